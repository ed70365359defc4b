"""A coherent field from noisy measurements in each pixel, with its error.

Planes are fitted under ever smaller windows, down to the single pixel. At each scale the field
takes up the share of the new detail that is not noise, judged from the pixels around. So it is
smooth where the data are faint or the field is, and keeps a steep gradient where they show one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.model.sky import Sky

UNKNOWN = 1e12  # a variance that stands for no measurement
ADAPTATION = 1.2  # errors take each share as given, and without this factor cover only 60%
UNBENDING = 0.25  # Richardson's 1/3 cancels a parabola's bias, but overshoots on a rotation curve


class Field(NamedTuple):
    values: Floats
    variance: Floats


def smooth(sky: Sky, measured: Floats, information: Floats, unit: float) -> Field:
    """The field behind `measured`, whose inverse variance is `information`.

    `unit` is the size of a large difference, such as a line's width.
    """
    measured, information = (measured / unit).astype("f4"), (information * unit**2).astype("f4")
    weights = information / (1 + information)
    field = np.full_like(measured, weights @ measured / (weights.sum() + 1 / UNKNOWN))
    noise, bias = np.zeros_like(field), np.zeros_like(field)  # variances of the field so far
    parts: list[tuple[float, Floats]] = []  # the noise that it has taken up from each scale
    for scale, local in _estimates(sky, measured, information):
        deviation = np.sqrt(local.variance)
        common = deviation * sum(sky.overlap(scale, other) * part for other, part in parts)
        detail, scatter = (
            local.values - field,
            np.maximum(local.variance - 2 * common + noise, 1e-3 * noise),
        )
        bias = np.maximum(_detail_variance(sky, detail, scatter, scale), bias)
        share = np.clip((bias + noise - common) / (bias + scatter), 0, 1)
        rest = 1 - share
        field += share * detail
        noise = rest**2 * noise + 2 * rest * share * common + share**2 * local.variance
        bias *= rest**2
        parts = [*((other, rest * part) for other, part in parts), (scale, share * deviation)]
    variance = noise + bias + 1 / (information.sum() / sky.beam_area + 1 / UNKNOWN)
    if information.any():  # empty sky gets nothing more extreme than what was seen
        field = np.clip(field, field[information > 0].min(), field[information > 0].max())
    return Field(field.astype(float) * unit, variance.astype(float) * (ADAPTATION * unit) ** 2)


def varies(sky: Sky, measured: Floats, information: Floats, sigma: float, from_zero: bool) -> bool:
    """Whether, at any scale, the field departs from a constant, or zero, by more than its noise.

    It must do so by `sigma` standard deviations, and by as much as a fit would add in noise.
    """
    mean = 0.0 if from_zero else information @ measured / (information.sum() + 1 / UNKNOWN)
    seen = information > 0
    for scale, local in _estimates(sky, measured, information):
        samples = max(seen.sum() / (max(4 * np.pi * scale**2, 1) + sky.beam_area - 1), 1)
        if seen.any():
            excess = np.mean((local.values[seen] - mean) ** 2 / local.variance[seen]) - 1
            if excess > max(sigma * np.sqrt(2 / samples) + sigma**2 / samples, 1):
                return True
    return False


def _estimates(sky: Sky, measured: Floats, information: Floats) -> Iterator[tuple[float, Field]]:
    images = sky.images(np.array([information, information * measured]))
    wider = None
    for scale in reversed(sky.scales):
        plane = _planes(sky, images, scale)
        yield scale, _unbent(plane, wider or plane, sky.overlap(scale, 2 * scale))
        wider = plane
    yield 0.0, Field(measured, 1 / (information + 1 / UNKNOWN))


def _unbent(plane: Field, wider: Field, overlap: float) -> Field:
    """Less the bias from the field's curvature, which a window twice as wide has more of."""
    theirs = UNBENDING**2 * np.minimum(wider.variance, plane.variance)
    ours = (1 + UNBENDING) ** 2 * plane.variance
    values = plane.values + UNBENDING * (plane.values - wider.values)
    return Field(values, ours + theirs - 2 * overlap * np.sqrt(ours) * np.sqrt(theirs))


def _planes(sky: Sky, images: Floats, scale: float) -> Field:
    """The centre of a plane fitted about each pixel, from information and its product with data."""
    level, tilted = sky.along(-2, images, scale), sky.along(-2, images, scale, 1)
    total, value = sky.along(-1, level, scale)
    x, value_x = sky.along(-1, level, scale, 1)
    y, value_y = sky.along(-1, tilted, scale)
    total += 1 / UNKNOWN
    ridge = 0.02 * total  # keeps the slopes finite beside a lone pixel or row
    xx, xy = sky.along(-1, level[0], scale, 2) + ridge, sky.along(-1, tilted[0], scale, 1)
    yy = sky.along(-1, sky.along(-2, images[0], scale, 2), scale) + ridge
    determinant = xx * yy - xy * xy
    lever_x, lever_y = (yy * x - xy * y) / determinant, (xx * y - xy * x) / determinant
    weight = total - lever_x * x - lever_y * y
    centre = (value - lever_x * value_x - lever_y * value_y) / weight
    # A Gaussian window's squares sum to half of what it does itself.
    return Field(sky.pixels(centre), sky.pixels(0.5 * sky.redundancy(scale) / weight))


def _detail_variance(sky: Sky, detail: Floats, noise: Floats, scale: float) -> Floats:
    """The variance of the true detail about each pixel, leaning on the whole field's."""
    excess, overall = detail**2 - noise, 1.0
    for _ in range(3):  # each pixel counts as far as it can tell detail of that size from noise
        weights = (overall / (overall + noise)) ** 2
        found = max(float(weights @ excess / weights.sum()), 0.0)
        overall = found + 1e-3 * float(noise.min())
    window = 2 * (scale**2 + sky.beam_area / (4 * np.pi) + 0.5) ** 0.5
    prior = (4 * np.pi * scale**2 + sky.beam_area) * weights.max()  # two samples' worth
    total, weight = sky.sums(np.array([weights * excess, weights]), window)
    return np.maximum((total + prior * found) / (weight + prior), 0)
