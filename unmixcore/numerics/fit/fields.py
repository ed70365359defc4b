"""A coherent field from noisy measurements in each pixel, with its error.

Planes are fitted under ever smaller windows, down to the single pixel. At each scale the field
takes up the share of the new detail that is not noise, judged from the pixels around. So it is
smooth where the data are faint or the field is, and keeps a steep gradient where they show one.
"""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.numerics.compiled import inline, kernel
from unmixcore.numerics.model.sky import Sky
from unmixcore.numerics.model.windows import UNKNOWN, Shape, plane_fits, window_sums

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
    local = _estimates(sky, measured, information)
    variance = _take_up(field, *local, sky.overlaps, sky.areas, sky.places, sky.padded)
    variance = variance + 1 / (information.sum() / sky.beam_area + 1 / UNKNOWN)
    if information.any():  # empty sky gets nothing more extreme than what was seen
        seen = field[information > 0]
        field = np.clip(field, seen.min(), seen.max())
    return Field(field.astype(float) * unit, variance.astype(float) * (ADAPTATION * unit) ** 2)


def varies(sky: Sky, measured: Floats, information: Floats, sigma: float, from_zero: bool) -> bool:
    """Whether, at any scale, the field departs from a constant, or zero, by more than its noise.

    It must do so by `sigma` standard deviations, and by as much as a fit would add in noise.
    """
    mean = 0.0 if from_zero else information @ measured / (information.sum() + 1 / UNKNOWN)
    seen = information > 0
    if not seen.any():
        return False
    values, variance = (own[:, seen] for own in _estimates(sky, measured, information))
    samples = np.maximum(seen.sum() / sky.areas, 1)
    excess = np.mean((values - mean) ** 2 / variance, axis=1, dtype=float) - 1
    return bool(np.any(excess > np.maximum(sigma * np.sqrt(2 / samples) + sigma**2 / samples, 1)))


def _estimates(sky: Sky, measured: Floats, information: Floats) -> Field:
    """(scale, pixel) arrays, from the widest window down to the pixel alone."""
    measured, information = (np.ascontiguousarray(v, np.float32) for v in (measured, information))
    out, wider = np.empty((2, len(sky.areas), len(measured)), np.float32), None
    for n, scale in enumerate(reversed(sky.scales)):
        plane = plane_fits(measured, information, sky.places, sky.padded, scale)
        # A Gaussian window's squares sum to half of what it does itself.
        np.divide(0.5 * sky.redundancy(scale), plane[1], out=plane[1])
        overlap = sky.overlap(scale, 2 * scale)
        _unbend(plane, plane if wider is None else wider, overlap, out[0, n], out[1, n])
        wider = plane
    out[:, -1] = measured, 1 / (information + 1 / UNKNOWN)
    return Field(*out)


@kernel
def _unbend(plane: Floats, wider: Floats, overlap: float, values: Floats, variance: Floats) -> None:
    """Take off the bias from the field's curvature, which a window twice as wide has more of."""
    share, grown, cross = np.float32(UNBENDING), np.float32(1 + UNBENDING), np.float32(2 * overlap)
    for p in range(len(values)):
        ours, theirs = grown * np.sqrt(plane[1, p]), share * np.sqrt(min(wider[1, p], plane[1, p]))
        values[p] = grown * plane[0, p] - share * wider[0, p]
        variance[p] = ours * ours + theirs * theirs - cross * ours * theirs


@kernel
def _take_up(
    field: Floats, values: Floats, variance: Floats, overlaps: Floats, areas: Floats,
    places: Integers, shape: Shape,
) -> Floats:  # fmt: skip
    """Add to `field` its share of each scale's detail. Returns its variance."""
    zero, one, pixels = np.float32(0), np.float32(1), len(field)
    own = np.zeros((4, pixels), np.float32)
    noise, bias, common, scatter = own[0], own[1], own[2], own[3]  # all are variances
    parts = np.empty_like(values)  # the noise that the field has taken up from each scale
    excess = np.empty((2, pixels), np.float32)
    for s in range(len(values)):
        common[:] = 0
        for earlier in range(s):
            for p in range(pixels):
                common[p] += overlaps[s, earlier] * parts[earlier, p]
        for p in range(pixels):
            common[p] *= np.sqrt(variance[s, p])
            scatter[p] = max(
                variance[s, p] - common[p] - common[p] + noise[p], np.float32(1e-3) * noise[p]
            )
            excess[0, p] = (values[s, p] - field[p]) ** 2 - scatter[p]
        # The true detail's variance about each pixel leans on the whole field's, by two samples.
        overall, most = _weigh(excess[0], scatter, excess[1])
        area = areas[s] + (s < len(values) - 1)
        near = window_sums(excess, places, shape, 2 * (area / (4 * np.pi) + 0.5) ** 0.5)
        prior = np.float32(area) * most
        for p in range(pixels):
            detail = max((near[0, p] + prior * overall) / (near[1, p] + prior), bias[p])
            share = min(max((detail + noise[p] - common[p]) / (detail + scatter[p]), zero), one)
            rest = one - share
            noise[p] = (
                rest * (rest * noise[p] + (share + share) * common[p])
                + share * share * variance[s, p]
            )
            bias[p], scatter[p] = detail * rest * rest, share
        for p in range(pixels):
            field[p] += scatter[p] * (values[s, p] - field[p])
            parts[s, p] = scatter[p] * np.sqrt(variance[s, p])
        for earlier in range(s):
            for p in range(pixels):
                parts[earlier, p] *= one - scatter[p]
    return noise + bias


@inline
def _weigh(excess: Floats, noise: Floats, weights: Floats) -> tuple[np.float32, np.float32]:
    """Weigh each pixel's `excess` by how well it can tell detail of the field's size from noise.

    Returns the weighted mean, and the greatest weight.
    """
    least, overall, found, most = noise[0], np.float32(1), np.float32(0), np.float32(0)
    for p in range(len(noise)):
        least = min(least, noise[p])
    for _ in range(3):
        total = weight = np.float32(0)
        for p in range(len(noise)):
            weights[p] = (overall / (overall + noise[p])) ** 2
            total, weight = total + weights[p] * excess[p], weight + weights[p]
        found, most = max(total / weight, np.float32(0)), (overall / (overall + least)) ** 2
        overall = found + np.float32(1e-3) * least
    for p in range(len(noise)):
        excess[p] *= weights[p]
    return found, most
