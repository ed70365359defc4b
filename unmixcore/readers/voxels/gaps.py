"""Zeros and near-zeros that stand for no data: beyond a footprint, between chips, in lost channels.

Zeros are also what is left where a cube was clipped, masked to its emission, or coarsely rounded.
Those are values, and the spectra beside them tell the two apart.
"""

import math
from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, Mask, median

FALSE_ALARM = 1e-3  # that rounding gives a spectrum a run of zeros as long as a gap
LOWEST_LEVELS = 8  # which in rounded data are 1, 2, 3, ... times the first
DEPTH = 8  # channels in from an edge, over which a line rises well out of a mask's rim
# An edge is level if its value is this share of that further in, which allows a continuum's slope.
LEVEL = 0.75
# Half of the edges are level in noise, all in a continuum, and hardly any around masked emission.
LEAST_LEVEL = 1 / 3
# Spectral windows or orders that are joined differ in noise by up to about ten times.
BLANK_RATIO = 30


class Gaps(NamedTuple):
    shortest: int  # zeros in a row that are missing data; 0 if zeros are values
    share: float  # of the voxels, in pixels and channels that have other values too
    blank_channels: list[int]  # which are far fainter than the noise allows


def find_gaps(spectra: Floats, scale: float) -> Gaps:
    """From (channel, pixel) values, NaN where missing. `scale` is a typical bright one."""
    live = np.flatnonzero((np.abs(spectra) > 0).any(axis=1))
    spectra = spectra[live] / np.float64(scale)
    shortest = _beyond_chance(spectra)
    gaps = in_runs(spectra == 0, shortest)
    if gaps.any() and _fade_into(gaps, spectra):
        return Gaps(0, 0.0, [])
    blank = _blank_channels(np.where(spectra == 0, np.nan, spectra))
    return Gaps(shortest, float(gaps.mean()), live[blank].tolist())


def in_runs(zero: Mask, length: int) -> Mask:
    """Where at least `length` in a row are true, along the first axis."""
    run = zero.copy()
    for _ in range(length - 1):
        run[1:] &= run[:-1].copy()
        run[0] = False
    for _ in range(length - 1):
        run[:-1] |= run[1:].copy()
    return run


def _beyond_chance(spectra: Floats) -> int:
    """Rounding gives zero about as often as it gives the values next to zero."""
    sizes = np.abs(spectra[np.abs(spectra) > 0])
    level = least = sizes.min()
    for step in range(2, LOWEST_LEVELS + 1):
        level = sizes.min(where=sizes > level, initial=np.inf)
        if level < np.inf and abs(level / least - step) > 0.01:
            return 1
    repeats = np.count_nonzero(sizes == least)
    return math.ceil(math.log(FALSE_ALARM / len(spectra), repeats / (sizes.size + repeats)))


def _fade_into(gaps: Mask, spectra: Floats) -> bool:
    """Whether the data fade or break up towards the gaps, and so were cut for being faint."""
    depth, zero = min(DEPTH, max(len(spectra) // 4, 1)), spectra == 0
    usual, level, edges = _median(np.where(gaps, np.nan, spectra), 0), 0, 0
    for way in (slice(None), slice(None, None, -1)):
        gap, values = gaps[way], spectra[way]
        channel, pixel = np.nonzero(gap[: -depth - 1] & ~zero[way][1:-depth])
        inward = channel + 1 + np.arange(depth + 1)[:, None], pixel
        rim, inner = values[inward][[0, -1]]
        inner = np.minimum(inner, usual[pixel])  # a line may happen to lie near a true edge
        edges += int(np.isfinite(rim + inner).sum())
        level += int(((rim > LEVEL * inner) & ~gap[inward].any(axis=0)).sum())
    by_chance = edges / 2 - 3 * math.sqrt(edges) / 2  # the fewest that a true edge would show
    return level < min(LEAST_LEVEL * edges, by_chance)


def _blank_channels(spectra: Floats) -> Mask:
    """Runs of channels far below the noise, into which the spectra drop in one step."""
    sizes = _median(np.abs(spectra), 1)
    steps = np.abs(np.diff(spectra, axis=0))
    steps = steps[np.isfinite(steps)]
    noise = median(steps) if steps.size else 0
    blank = (BLANK_RATIO * sizes < noise) & (noise > np.finfo(np.float32).eps)
    ends = np.flatnonzero(np.diff(blank, prepend=False, append=False)).reshape(-1, 2)
    around = np.pad(sizes, 1, constant_values=np.inf)
    for first, stop in ends:
        outside, inside = around[[first, stop + 1]], sizes[[first, stop - 1]]
        blank[first:stop] = (outside > BLANK_RATIO * inside).all()
    return blank


def _median(values: Floats, axis: int) -> Floats:
    """NaN where all values are, of which NumPy's own would warn."""
    middle = np.count_nonzero(~np.isnan(values), axis, keepdims=True) // 2
    return np.take_along_axis(np.sort(values, axis), middle, axis).squeeze(axis)
