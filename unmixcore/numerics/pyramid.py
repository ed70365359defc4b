"""Images at every scale (Burt & Adelson 1983), and the denoiser that rests on them.

Images are (..., y, x). `weights` are inverse variances, and zero in gaps.
"""

import itertools
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.compiled import kernel

# A band goes where its local power is under this many times the noise's, and above that loses the
# square of their ratio. Beside Wiener's filter, that drops more noise and spares strong signal.
NOISE_ALLOWANCE = 1.5
LONE_PEAK = 4.0  # standard deviations from which a cell stands without help from its neighbours


class Level(NamedTuple):
    images: Floats  # weighted means over cells of 2^n pixels
    weights: Floats
    variance: float  # of those means, where the weight is one
    detail_variance: float  # of what they hold beyond the next level

    @property
    def heights(self) -> Floats:
        """The images in units of their noise."""
        return self.images * np.sqrt(self.weights / self.variance)


def levels(images: Floats, weights: Floats, beam_area: float) -> Iterator[Level]:
    """The images, then ever smoother and smaller copies, down to a single cell."""
    images, weights = (np.asarray(values, np.float32) for values in (images, weights))
    for depth in itertools.count():
        yield Level(images, weights, *_variances(beam_area, depth))
        if max(images.shape[-2:]) == 1:
            return
        total, weights = _halved(images * weights), _halved(weights)
        images = total / (weights + np.float32(1e-37))


def denoised(images: Floats, weights: Floats, beam_area: float) -> Floats:
    """The images with only the detail that stands above their noise, scale by scale and place
    by place."""
    *finer, top = levels(images, weights, beam_area)
    clean = coarse = top.images
    for depth, level in reversed(list(enumerate(finer))):
        shape = level.images.shape
        detail = level.images - doubled(coarse, shape)
        power = detail * level.weights * detail / level.detail_variance + np.float32(1e-6)
        # The power is averaged over a few cells, or a few beams if those are larger.
        beams = max(round(np.log2(beam_area / (2 * np.pi)) / 2) - depth, 0)
        noise = np.minimum(NOISE_ALLOWANCE / _blurred(power, 1 + beams), LONE_PEAK**2 / power)
        loss = np.minimum(noise, 1) ** 2
        clean, coarse = doubled(clean, shape) + detail - detail * loss, level.images
    return clean


def bridged(images: Floats) -> Floats:
    """The images with each NaN replaced from the finest level that reaches it."""
    *finer, top = levels(np.nan_to_num(images), np.isfinite(images), 1)
    whole = top.images
    for level in reversed(finer):
        whole = np.where(level.weights > 0, level.images, doubled(whole, level.images.shape))
    return whole


def doubled(images: Floats, shape: tuple[int, ...]) -> Floats:
    """A level interpolated on to the grid of the one below it."""
    fine = np.empty((*images.shape[:-2], *shape[-2:]), np.float32)
    _double(_stack(images), _stack(fine))
    return fine


def _halved(images: Floats) -> Floats:
    coarse = np.empty((*images.shape[:-2], *((n + 1) // 2 for n in images.shape[-2:])), np.float32)
    _halve(_stack(images), _stack(coarse))
    return coarse


def _blurred(images: Floats, times: int) -> Floats:
    coarse = _halved(images) / _halved(np.ones(images.shape[-2:], np.float32))
    return doubled(_blurred(coarse, times - 1) if times > 1 else coarse, images.shape)


def _stack(images: Floats) -> Floats:
    return np.ascontiguousarray(images, np.float32).reshape(-1, *images.shape[-2:])


@lru_cache(256)
def _variances(beam_area: float, depth: int) -> tuple[float, float]:
    """Of unit noise at this depth, and of its detail. The noise has a Gaussian beam's power."""
    frequency = np.geomspace(1e-5, np.pi, 600)
    power = np.exp(-(frequency**2) * (beam_area - 1) / (4 * np.pi)) * np.gradient(frequency)
    passed = np.cos(np.minimum(np.outer(2 ** np.arange(depth + 1), frequency), np.pi) / 2) ** 4
    power *= np.prod(passed[:-1] ** 2, axis=0) / power.sum()
    whole, shared, smooth = (float(power @ passed[-1] ** n) ** 2 for n in (0, 2, 4))
    return whole, whole - 2 * shared + smooth


@kernel
def _halve(fine: Floats, coarse: Floats) -> None:
    """Every other pixel, under the weights 1 4 6 4 1, with zeros beyond the edges."""
    rows, columns = fine.shape[1:]
    line, taps = np.zeros(columns + 5, np.float32), (1, 4, 6, 4, 1)
    for n in range(len(fine)):
        for y in range(coarse.shape[1]):
            line[:] = 0
            for tap in range(5):
                row = 2 * y + tap - 2
                if 0 <= row < rows:
                    values, weight = fine[n, row], np.float32(taps[tap] / 256)
                    for x in range(columns):
                        line[x + 2] += weight * values[x]
            for x in range(coarse.shape[2]):
                outer, inner = line[2 * x] + line[2 * x + 4], line[2 * x + 1] + line[2 * x + 3]
                coarse[n, y, x] = outer + np.float32(4) * inner + np.float32(6) * line[2 * x + 2]


@kernel
def _double(coarse: Floats, fine: Floats) -> None:
    """The same weights the other way, with the edges' values beyond them."""
    rows, columns = coarse.shape[1:]
    line, eighth, half = np.empty(columns + 2, np.float32), np.float32(0.125), np.float32(0.5)
    for n in range(len(coarse)):
        for y in range(fine.shape[1]):
            here, below = coarse[n, y // 2], coarse[n, min(y // 2 + 1, rows - 1)]
            above = coarse[n, max(y // 2 - 1, 0)]
            a, b, c = np.float32(0), half, half
            if y % 2 == 0:
                a, b, c = eighth, np.float32(0.75), eighth
            for x in range(columns):
                line[x + 1] = a * above[x] + b * here[x] + c * below[x]
            line[0], line[-1] = line[1], line[-2]
            out = fine[n, y]
            for x in range(columns):
                out[2 * x] = eighth * (line[x] + line[x + 2]) + np.float32(0.75) * line[x + 1]
            for x in range(len(out) // 2):
                out[2 * x + 1] = half * (line[x + 1] + line[x + 2])
