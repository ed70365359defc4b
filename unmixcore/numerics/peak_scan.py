"""The highest peak in each patch of a cube, at every scale that detection will look at.

The scales are those of `detection.scales`: cells of 1, 2, 4 ... pixels square within a patch, and
runs of 1, 2, 4 ... channels. This only has to rank patches, but for every voxel of the cube.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.numerics.compiled import inline, kernel
from unmixcore.numerics.noise.spikes import SPIKE_SIGMA, TOWERING

QUANTILES = (0.6, 0.9)  # of the patches' peaks: above zero at any scale, and below rare sources

_HIGH = 2 / 3 * SPIKE_SIGMA  # from which detection, too, flattens a lone voxel


class _Cells(NamedTuple):
    """A tile's pixels and then its cells, from fine to coarse, as one list that ends in a blank."""

    quarters: Integers  # (cell, 4) places in the list
    sizes: Floats  # of all in the list, in pixels
    patches: Sequence[tuple[Integers, Integers]]  # by depth, the patch of each row and column


def patch_peaks(left: Floats, gain: Floats, weight: Floats, patch: tuple[int, int]) -> Floats:
    """(scale, y, x) heights for the patches of (channel, y, x) `left`, which is zero in its gaps.

    The noise is even once it is multiplied by `gain`, by channel, and `weight`, by pixel.
    """
    cells, runs = _cells(left.shape[1:], patch), 1 + (len(left) - 1).bit_length()
    peaks = np.zeros((runs, len(cells.sizes)), np.float32)
    arrays = (left.reshape(len(left), -1), gain, weight.ravel())
    _climb(
        *(np.ascontiguousarray(array, np.float32) for array in arrays),
        np.array([left.shape[2], *patch]), cells.quarters, peaks,
    )  # fmt: skip
    peaks /= np.sqrt(np.outer(2 ** np.arange(runs), cells.sizes), dtype=np.float32)
    heights, first = [], 0
    for rows, columns in cells.patches:
        part = peaks[:, first : (first := first + len(rows) * len(columns))]
        part = part.reshape(runs, len(rows), len(columns))
        for axis, owners in enumerate((rows, columns), 1):
            part = np.maximum.reduceat(part, np.flatnonzero(np.diff(owners, prepend=-1)), axis)
        heights.append(part)
    return np.concatenate(heights)


def surprise(heights: Floats) -> Floats:
    """From (scale, patch) `heights`, minus the log of the chance that noise has a patch so high.

    The beam and the channels' correlation need not be known. At each scale, the heights are taken
    for the largest of so many Gaussian draws of such a width as most patches show.
    """
    draws = np.geomspace(1, 1e7, 200)
    low, high = special.ndtri(np.power.outer(QUANTILES, 1 / draws))
    least = np.zeros(heights.shape[1])
    for row in heights:
        below, above = np.quantile(row, QUANTILES)
        if above > 0:
            number = np.interp(below / above, low / high, draws)
            width = above / np.interp(number, draws, high)
            least = np.minimum(least, np.log(number) + special.log_ndtr(-row / width))
    return -least - np.log(heights.size)


@lru_cache(maxsize=4)  # a cube's tiles have four shapes at most
def _cells(shape: tuple[int, ...], patch: tuple[int, int]) -> _Cells:
    places = np.arange(shape[0] * shape[1]).reshape(shape)
    owners = [np.arange(length) // side for length, side in zip(shape, patch, strict=True)]
    quarters, sizes, patches = [], np.ones(places.size), [(owners[0], owners[1])]
    for _ in range((max(patch) - 1).bit_length()):
        rows, columns = map(_pairs, owners)
        padded = np.pad(places, ((0, 1), (0, 1)), constant_values=-1)
        quarters.append(padded[rows[:, None, :, None], columns[None, :, None, :]].reshape(-1, 4))
        places = len(sizes) + np.arange(len(quarters[-1])).reshape(len(rows), len(columns))
        sizes = np.r_[sizes, np.r_[sizes, 0][quarters[-1]].sum(axis=1)]
        owners = [owners[0][rows[:, 0]], owners[1][columns[:, 0]]]
        patches.append((owners[0], owners[1]))
    table = np.concatenate(quarters) % (len(sizes) + 1)
    return _Cells(table.astype(np.uint32), sizes, patches)


def _pairs(owners: Integers) -> Integers:
    """Rows two by two within each patch. One that is left over is paired with -1."""
    within = np.arange(len(owners)) - np.searchsorted(owners, owners)
    first = np.flatnonzero(within % 2 == 0)
    return np.column_stack([first, np.where(np.r_[within, 0][first + 1] > 0, first + 1, -1)])


@inline
def _unless_lone(
    left: Floats, gain: Floats, weight: Floats, grid: Integers, channel: int, pixel: int
) -> float:
    """A voxel's value, or its second highest neighbour's if it towers over that."""
    columns, height, width = grid[0], grid[1], grid[2]
    y, x = pixel // columns, pixel % columns
    top, start = y - y % height, x - x % width
    value, first, second = left[channel, pixel] * gain[channel] * weight[pixel], 0.0, 0.0
    for c in range(max(channel - 1, 0), min(channel + 2, len(left))):
        reach = int(c == channel)
        for row in range(max(y - reach, top), min(y + reach + 1, top + height)):
            for column in range(max(x - reach, start), min(x + reach + 1, start + width, columns)):
                other = row * columns + column
                if other < len(weight) and (other != pixel or c != channel):
                    beside = left[c, other] * gain[c] * weight[other]
                    first, second = max(first, beside), max(second, min(first, beside))
        if value <= TOWERING * second:
            return float(value)
    return second


@kernel
def _climb(
    left: Floats, gain: Floats, weight: Floats, grid: Integers, quarters: Integers, peaks: Floats
) -> None:
    """One pass over the channels. `blocks` holds the last two sums of 1, 2, 4 ... of them."""
    pixels, size, limit = len(weight), peaks.shape[1], np.float32(_HIGH)
    blocks = np.zeros((len(peaks) + 1, 2, size + 1), np.float32)
    for channel in range(len(left)):
        now, values, scale, peak = blocks[0, channel & 1], left[channel], gain[channel], peaks[0]
        for first in range(0, pixels, 256):
            some, given = now[first : min(first + 256, pixels)], values[first : first + 256]
            weights, any_high = weight[first : first + 256], False
            for n in range(len(some)):
                some[n] = given[n] * scale * weights[n]
                any_high |= some[n] > limit
            for n in range(len(some) if any_high else 0):
                if some[n] > limit:
                    some[n] = _unless_lone(left, gain, weight, grid, channel, first + n)
        coarse = now[pixels:]
        for n in range(len(quarters)):
            upper = now[quarters[n, 0]] + now[quarters[n, 1]]
            coarse[n] = upper + (now[quarters[n, 2]] + now[quarters[n, 3]])
        for n in range(size):
            peak[n] = now[n] if now[n] > peak[n] else peak[n]
        for depth in range(len(peaks) - 1):
            number, peak = channel >> depth, peaks[depth + 1]
            now, before = blocks[depth, number & 1], blocks[depth, ~number & 1]
            for n in range(size):
                both = now[n] + before[n]
                peak[n] = both if both > peak[n] else peak[n]
            above = blocks[depth + 1, (number >> 1) & 1]
            if number & 1:
                for n in range(size):
                    above[n] = now[n] + before[n]
            elif channel == len(left) - 1:  # the last block has no partner
                for n in range(size):
                    above[n] = now[n]
            else:
                break
