"""Smooth a stack of images to a wider beam, and take their values at other places.

Both are one filter in Fourier space and one sparse product, since a cubic spline's coefficients
are a filter of the image too. Gaps are left out of each mean, and the rest weighed up.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from unmixcore.numerics.arrays import Floats, every_nth

FWHM = np.sqrt(8 * np.log(2))  # of a Gaussian, in standard deviations
AIRY_FWHM = 1.029  # of a round aperture's image, in wavelengths over the aperture
MARGIN = 4  # pixels of padding, over which a spline's ringing dies away
REACH = 4.0  # standard deviations of a kernel, beyond which nothing wraps around
SKY_PIXELS = 1000  # whose median is far steadier than a pixel
LEAST_WEIGHT = 0.5  # of a kernel on data; a straight edge gives that where the data end


class Smoothing(NamedTuple):
    """For each image a Gaussian, and the change from one round aperture's image to a smaller's."""

    covariance: Floats  # (image, 2, 2), in pixels along y and x
    cutoff: Floats | None = None  # in cycles per pixel
    new_cutoff: float = 0.0

    def of(self, images: slice) -> "Smoothing":
        cutoff = None if self.cutoff is None else self.cutoff[images]
        return Smoothing(self.covariance[images], cutoff, self.new_cutoff)

    @property
    def reach(self) -> int:
        """In pixels. An aperture's third dark ring lies at about three over its cutoff."""
        rings = 3 / self.new_cutoff if self.new_cutoff else 0
        return int(np.ceil(REACH * np.sqrt(self.covariance.max()) + rings))

    @property
    def gaussian(self) -> "Smoothing":
        """About as wide, but without an aperture's faint rings, which reach past any edge."""
        if self.cutoff is None:
            return self
        added = (AIRY_FWHM / FWHM) ** 2 * (self.new_cutoff**-2 - self.cutoff**-2)
        return Smoothing(self.covariance + added[:, None, None] * np.eye(2))

    def transfer(self, y: Floats, x: Floats) -> Floats:
        """At these frequencies, for each image, or once if they all have the same."""
        shapes = self.covariance[:1] if not np.ptp(self.covariance, 0).any() else self.covariance
        products = np.array(np.broadcast_arrays(y * y, y * x, y * x, x * x), np.float32)
        power = np.tensordot(shapes.reshape(-1, 4).astype(np.float32), products, 1)
        gaussian = np.exp(np.maximum(np.float32(-2 * np.pi**2) * power, -30))
        if self.cutoff is None:
            return gaussian
        radius: Floats = np.hypot(y, x).astype(np.float32)
        old = _aperture(np.divide(radius, self.cutoff[:, None, None], dtype=np.float32))
        return gaussian * _aperture(radius / np.float32(self.new_cutoff)) / np.maximum(old, 1e-6)


class Regridded(NamedTuple):
    """(image, place). The first two are NaN where too little of the kernel lies on data."""

    values: Floats
    sigma: Floats | None
    weight: Floats  # the share of the kernel that does


class Regridder:
    """For images of one `shape`, to (2, place) rows and columns in them."""

    def __init__(self, shape: tuple[int, ...], places: Floats, smoothing: Smoothing | None) -> None:
        pad = 2 * MARGIN + (smoothing.reach if smoothing else 0)
        self.size = tuple(fft.next_fast_len(length + pad, real=True) for length in shape)
        self.smoothing = smoothing
        self.matrix = _spline_matrix(places, shape, self.size)

    def __call__(self, images: Floats, sigma: Floats | None, which: slice) -> Regridded:
        """`images` are `which` of those that the smoothing is for, and have NaN in their gaps."""
        y, x = fft.fftfreq(self.size[0])[:, None], fft.rfftfreq(self.size[1])
        transfer = core = np.ones((1, len(y), len(x)), np.float32)
        if self.smoothing:
            transfer = (own := self.smoothing.of(which)).transfer(y, x)
            core = transfer if own.cutoff is None else own.gaussian.transfer(y, x)
        spline = (9 / ((2 + np.cos(2 * np.pi * y)) * (2 + np.cos(2 * np.pi * x)))).astype(
            np.float32
        )

        def filtered(planes: Floats, by: Floats) -> Floats:
            splines = fft.irfft2(fft.rfft2(planes, self.size) * (by * spline), self.size)
            return (self.matrix @ splines.reshape(len(splines), -1).T).T

        valid = ~np.isnan(images)
        weight = filtered(
            (valid[:1] if (valid == valid[:1]).all() else valid).astype(np.float32), core
        )
        with np.errstate(divide="ignore"):
            scale = np.where(weight > LEAST_WEIGHT, 1 / weight, np.nan)
        # In a gap, nearby pixels stand in under a kernel's core, and the sky under its rings.
        sky = np.float32(0) if core is transfer else _medians(images)
        values = (
            filtered(np.where(valid, images - np.reshape(sky, (-1, 1, 1)), 0), transfer) * scale
        )
        values += np.reshape(sky, (-1, 1))
        if sigma is not None:  # as if each pixel's noise were its own; the fit measures the level
            kept = np.mean(transfer**2, axis=(1, 2))[:, None]
            typical = filtered(np.where(valid, sigma, 0), core) * scale
            least = np.fmin.reduce(sigma, axis=(1, 2))[:, None]  # a spline can overshoot
            sigma = np.maximum(typical, least) * np.sqrt(kept * np.maximum(scale, 1))
        return Regridded(values, sigma, np.broadcast_to(weight, values.shape))


def _medians(images: Floats) -> Floats:
    some = images.reshape(len(images), -1)[:, every_nth(images[0].size, SKY_PIXELS)]
    return np.ma.median(np.ma.masked_invalid(some), axis=1).filled(0).astype(np.float32)


def _aperture(frequency: Floats) -> Floats:
    """The optical transfer function of a round aperture, at frequencies over its cutoff."""
    f = np.minimum(frequency, 1)
    return (np.arccos(f) - f * np.sqrt(1 - f * f)) * np.float32(2 / np.pi)


def _spline_matrix(
    places: Floats, shape: tuple[int, ...], size: tuple[int, ...]
) -> sparse.csr_array:
    """From a periodic image of `size` of cubic B-spline coefficients, to values at the places."""
    inside = ((places > -1) & (places < np.c_[[*shape]])).all(axis=0)
    below, t = np.divmod(np.where(inside, places, 0), 1)
    weights = (
        np.stack([(1 - t) ** 3, 4 - 3 * t**2 * (2 - t), 4 - 3 * (1 - t) ** 2 * (1 + t), t**3], -1)
        / 6
    )
    y, x = (below.astype(int)[..., None] + np.arange(-1, 3)) % np.reshape(size, (2, 1, 1))
    values = weights[0, :, :, None] * weights[1, :, None] * inside[:, None, None]
    columns = y[:, :, None] * size[1] + x[:, None]
    content = values.astype(np.float32).ravel(), columns.ravel(), 16 * np.arange(len(y) + 1)
    return sparse.csr_array(content, (len(y), size[0] * size[1]))
