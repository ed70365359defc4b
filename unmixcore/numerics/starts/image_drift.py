"""A point source whose image moves or widens along the band, as by refraction or diffraction.

Each of its pixels then has another slope, and fixed spectra cut it into pieces that are not there.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from unmixcore.numerics.arrays import Floats, Integers, Mask, row_norms, unit_rows
from unmixcore.numerics.lowrank import LowRank

PARTS = 8  # of the band, in each of which the image is measured
CHANCE = 1e-3  # with which scatter may pass for a trend
NOTABLE = 0.05  # change in a pixel's share of the light from end to end; less makes no piece
COMPACT = 1 / 3  # of the field's side, which a point source's FWHM stays under
NOT_GAUSSIAN = 0.25  # RMS share of an image that a round Gaussian may miss; Airy's rings are less
REACH = 3.0  # standard deviations that hold the image
WINGS = 0.05  # of the power of an image's changes, which may lie beyond its reach
DEGREE = 5  # of the polynomial by which a pixel's share of the light changes along the band
FWHM = 2.355


class ImageDrift(NamedTuple):
    """Changes are from the first channel to the last, and zero unless they are significant."""

    y: float  # in the middle of the band
    x: float
    sigma: float
    drift: float  # in pixels
    growth: float  # the last width over the first, less one

    def holds(self, y: Integers, x: Integers) -> Mask:
        """Which of these pixels lie under the image."""
        widest = self.sigma * np.exp(abs(np.log1p(self.growth)) / 2)
        return np.hypot(y - self.y, x - self.x) <= REACH * widest + self.drift / 2


def image_drift(flux: Floats, y: Integers, x: Integers, peak: int) -> ImageDrift | None:
    """How the image around pixel `peak` of (pixel, channel) `flux` changes, if it surely does."""
    if flux.shape[1] < 3 * PARTS:
        return None
    offsets = np.column_stack([y - y[peak], x - x[peak]]).astype(float)
    distance, widest = row_norms(offsets), COMPACT * min(np.ptp(y), np.ptp(x)) / FWHM
    near = np.flatnonzero(distance <= REACH * widest)
    middle = _medians(flux[near, :: max(flux.shape[1] // 24, 1)])
    faded = distance[near][middle < np.nanmax(middle, initial=0) / 2]
    if not faded.size or not 0 < (sigma := faded.min() * 2 / FWHM) <= widest:
        return None
    near = np.flatnonzero(distance <= REACH * sigma + 1)
    fits = []
    for part in _parts(flux[near]):
        if (fit := _gaussian(_medians(part), offsets[near], sigma)) is None:
            return None
        fits.append(fit)
    places = (np.arange(PARTS) + 0.5) / PARTS - 0.5
    (slope, mean), scatter = np.polyfit(places, np.array(fits), 1, full=True)[:2]
    error = np.sqrt(scatter / (PARTS - 2) / (places @ places))
    sure = np.abs(slope) > -special.stdtrit(PARTS - 2, CHANCE / 6) * error
    sigma = float(np.exp(mean[2]))
    drift, growth = float(np.hypot(*slope[:2]) * sure[:2].any()), float(slope[2] * sure[2])
    if sigma > widest or max(drift / sigma, 2 * abs(growth)) < NOTABLE:
        return None
    return ImageDrift(y[peak] + mean[0], x[peak] + mean[1], sigma, drift, float(np.expm1(growth)))


def whole_spectrum(terms: LowRank, under: Mask, level: Floats, noise: float) -> Floats | None:
    """The direction among whitened `terms` of the sum of the pixels `under` an image, or None.

    It is None unless all terms lie under that image, and are that sum times a smooth curve.
    `level` is each pixel's noise, and `noise` the most power that noise gives a term.
    """
    power = np.maximum(np.sum(terms.scores[~under] ** 2, axis=0) - noise, 0)
    if power[1:].sum() > WINGS * terms.power[1:].sum():
        return None
    weights = level * under
    direction = unit_rows(weights @ terms.scores)
    spectrum = direction @ terms.basis
    curves = legendre.legvander(np.linspace(-1, 1, len(spectrum)), DEGREE) * spectrum[:, None]
    frame = np.linalg.qr(curves)[0]
    left = np.linalg.qr(terms.scores)[1] @ (terms.basis - terms.basis @ frame @ frame.T)
    # The sum has the noise of all its pixels, which the brightest term has not.
    blur = (
        len(spectrum) * np.sum(weights**2) * terms.power[0] / np.sum((weights @ terms.scores) ** 2)
    )
    return direction if np.linalg.norm(left, 2) ** 2 < noise + 2 * blur else None


def _parts(flux: Floats) -> list[Floats]:
    edges = np.round(np.linspace(0, flux.shape[1], PARTS + 1)).astype(int)
    return np.split(flux, edges[1:-1], axis=1)


def _medians(flux: Floats) -> Floats:
    """Of each row, in which lines hardly count. A row without data gives NaN."""
    known = np.isfinite(flux).sum(axis=1)
    return np.sort(flux, axis=1)[np.arange(len(flux)), known // 2].astype(float)


def _gaussian(image: Floats, offsets: Floats, sigma: float) -> Floats | None:
    """The y, x and log width of a round Gaussian on a flat sky, or None if that is a poor fit."""
    seen = np.isfinite(image)
    image, offsets, shape = image[seen], offsets[seen], np.array([0, 0, np.log(sigma)])
    if len(image) < 9:
        return None
    for _ in range(12):  # Gauss-Newton, with the height and the sky solved for each time
        scaled = (offsets - shape[:2]) / np.exp(shape[2])
        radius = np.sum(scaled**2, axis=1)
        bell = np.exp(-radius / 2)
        linear = np.column_stack([bell, np.ones_like(bell)])
        height, sky = np.linalg.lstsq(linear, image)[0]
        if height <= 0:
            return None
        left = image - height * bell - sky
        slopes = np.column_stack([scaled / np.exp(shape[2]), radius]) * bell[:, None]
        step = np.linalg.lstsq(np.hstack([slopes, linear]), left / height)[0][:3]
        shape += step / max(1, 2 * np.abs(step).max())
        if np.abs(step).max() < 1e-3:
            break
    return shape if left @ left < NOT_GAUSSIAN**2 * height**2 * (bell @ bell) else None
