"""Images at every scale (Burt & Adelson 1983), and the denoiser that rests on them.

Images are (..., y, x). `weights` are inverse variances, and zero in gaps.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from unmixcore.numerics.arrays import Floats

# Of the local power in a band, this many times the noise's is written off. One would be Wiener's
# filter, and up to two does no harm to strong signal; between them, most noise goes entirely.
NOISE_ALLOWANCE = 1.5
WINDOW = 1.5  # standard deviation, in independent cells, of the patch that gives the local power
LONE_PEAK = 4.0  # standard deviations from which a cell stands without help from its neighbours


class Level(NamedTuple):
    images: Floats  # weighted means over cells of 2^n pixels
    weights: Floats
    variance: float  # of those means, where the weight is one
    detail_variance: float  # of what they hold beyond the next level


def levels(images: Floats, weights: Floats, beam_area: float) -> Iterator[Level]:
    """The images, then ever smoother and smaller copies, down to a single cell."""
    frequency = np.geomspace(1e-5, np.pi, 600)
    # The noise's power along one axis: that of a Gaussian beam, or flat for an area of one.
    power = np.exp(-(frequency**2) * (beam_area - 1) / (4 * np.pi)) * np.gradient(frequency)
    power /= power.sum()
    step = 1
    while True:
        passed = np.cos(np.minimum(frequency * step, np.pi) / 2) ** 8
        whole, shared, smooth = (float(power @ passed**n) ** 2 for n in range(3))
        yield Level(images, weights, whole, whole - 2 * shared + smooth)
        if max(images.shape[-2:]) == 1:
            return
        total, weights = _halved(images * weights), _halved(weights)
        images = total / np.where(weights > 0, weights, 1)
        power, step = power * passed, 2 * step


def denoised(images: Floats, weights: Floats, beam_area: float) -> Floats:
    """The images with only the detail that stands above their noise, scale by scale and place
    by place."""
    *finer, top = levels(images, weights, beam_area)
    clean = coarse = top.images
    for depth, level in reversed(list(enumerate(finer))):
        detail = level.images - doubled(coarse, level.images.shape)
        power = detail**2 * (level.weights / level.detail_variance) + 1e-12
        cell = max(np.sqrt(beam_area / (2 * np.pi)) / 2**depth, 1)
        around = ndimage.gaussian_filter(power, WINDOW * cell, axes=(-2, -1), truncate=2.5)
        loss = np.minimum(NOISE_ALLOWANCE / around, (LONE_PEAK**2 / power) ** 2)
        clean = doubled(clean, level.images.shape) + detail * np.maximum(1 - loss, 0)
        coarse = level.images
    return clean


def doubled(images: Floats, shape: tuple[int, ...]) -> Floats:
    """A level interpolated on to the grid of the one below it."""
    for axis in (-2, -1):
        rows = images.swapaxes(axis, 0)
        padded = np.concatenate([rows[:1], rows, rows[-1:]])
        fine = np.empty_like(rows, shape=(2 * len(rows), *rows.shape[1:]))
        fine[::2] = (padded[:-2] + padded[2:]) / 8 + 0.75 * rows
        fine[1::2] = (rows + padded[2:]) / 2
        images = fine[: shape[axis]].swapaxes(axis, 0)
    return images


def _halved(images: Floats) -> Floats:
    for axis in (-2, -1):
        rows = images.swapaxes(axis, 0)
        if len(rows) > 1:
            edge = np.zeros_like(rows[:2])
            padded = np.concatenate([edge, rows, edge])
            a, b, c, d, e = (padded[n : n + len(rows) : 2] for n in range(5))
            images = ((a + e) / 16 + (b + d) / 4 + 0.375 * c).swapaxes(axis, 0)
    return images
