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
from unmixcore.numerics.compiled import higher, inline, kernel
from unmixcore.numerics.noise.spikes import SPIKE_SIGMA, TOWERING

QUANTILES = (0.6, 0.9)  # of the patches' peaks: above zero at any scale, and below rare sources
BLOCK_PIXELS = 10000  # whole patches that are scanned together, and stay in the cache

_ROW = 3 * BLOCK_PIXELS + 4  # room for those and their cells; at a fixed length, loops vectorise
_NEIGHBOURS = np.array(
    [(-1, 0, 0), (1, 0, 0), *((0, y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x)]
)
_HIGH = 2 / 3 * SPIKE_SIGMA  # from which detection, too, flattens a lone voxel


class _Cells(NamedTuple):
    """A block's pixels and then its cells, from fine to coarse, as one list."""

    quarters: Integers  # (cell, 4) places in the list, or at the end of the row, which stays zero
    sizes: Floats  # of all in the list, in pixels
    members: Sequence[Integers]  # at each depth, the (member, y, x) places of the patches


def patch_peaks(left: Floats, gain: Floats, weight: Floats, patch: tuple[int, int]) -> Floats:
    """(scale, y, x) heights for the patches of (channel, y, x) `left`, which is zero in its gaps.

    The noise is even once it is multiplied by `gain`, by channel, and `weight`, by pixel.
    """
    left, gain, weight = (np.ascontiguousarray(v, np.float32) for v in (left, gain, weight))
    (_, rows, columns), patches = left.shape, BLOCK_PIXELS // (patch[0] * patch[1])
    across = min(-(-columns // patch[1]), patches)
    height, width = patches // across * patch[0], across * patch[1]

    def of_block(top: int, start: int) -> Floats:
        weights, stop = weight[top : top + height], min(start + width, columns)
        cells = _cells((len(weights), stop - start), patch)
        peaks = np.zeros((max(1 + (len(left) - 1).bit_length(), 3), len(cells.sizes)), np.float32)
        _climb(left, gain, weights, np.array([start, stop, top, *patch]), cells.quarters, peaks)
        peaks /= np.sqrt(np.outer(2 ** np.arange(len(peaks)), cells.sizes), dtype=np.float32)
        return np.concatenate([peaks.T[members].max(axis=0) for members in cells.members], -1)

    blocks = [[of_block(y, x) for x in range(0, columns, width)] for y in range(0, rows, height)]
    return np.moveaxis(np.vstack([np.hstack(row) for row in blocks]), -1, 0)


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


@lru_cache(maxsize=16)  # a cube's blocks have few shapes
def _cells(shape: tuple[int, ...], patch: tuple[int, int]) -> _Cells:
    places = np.arange(shape[0] * shape[1]).reshape(shape)
    owners = [np.arange(length) // side for length, side in zip(shape, patch, strict=True)]
    quarters, sizes, members = [], np.ones(places.size), [_members(places, owners)]
    for _ in range((max(patch) - 1).bit_length()):
        rows, columns = map(_pairs, owners)
        padded = np.pad(places, ((0, 1), (0, 1)), constant_values=-1)
        quarters.append(padded[rows[:, None, :, None], columns[None, :, None, :]].reshape(-1, 4))
        places = len(sizes) + np.arange(len(quarters[-1])).reshape(len(rows), len(columns))
        sizes = np.r_[sizes, np.r_[sizes, 0][quarters[-1]].sum(axis=1)]
        owners = [owners[0][rows[:, 0]], owners[1][columns[:, 0]]]
        members.append(_members(places, owners))
    return _Cells((np.concatenate(quarters) % _ROW).astype(np.uint32), sizes, members)


def _members(places: Integers, owners: Sequence[Integers]) -> Integers:
    """Each patch's places, from the patch of each row and column. Short ones repeat a place."""
    tables = []
    for owner in owners:
        counts = np.bincount(owner)
        tables.append(counts.cumsum() - np.minimum(np.arange(counts.max())[:, None] + 1, counts))
    table = places[tables[0][:, None, :, None], tables[1][None, :, None, :]]
    return table.reshape(-1, *table.shape[2:])


def _pairs(owners: Integers) -> Integers:
    """Rows two by two within each patch. One that is left over is paired with -1."""
    within = np.arange(len(owners)) - np.searchsorted(owners, owners)
    first = np.flatnonzero(within % 2 == 0)
    return np.column_stack([first, np.where(np.r_[within, 0][first + 1] > 0, first + 1, -1)])


@kernel
def _unless_lone(
    left: Floats, gain: Floats, weight: Floats, grid: Integers, channel: int, y: int, x: int
) -> float:
    """A voxel's value, or that of its second highest neighbour if it towers over that."""
    top, height, width = grid[2], grid[3], grid[4]
    value, first, second = left[channel, top + y, x] * gain[channel] * weight[y, x], 0.0, 0.0
    for place in range(len(_NEIGHBOURS)):
        c, row = channel + _NEIGHBOURS[place, 0], y + _NEIGHBOURS[place, 1]
        column = x + _NEIGHBOURS[place, 2]
        inside = (c >= 0) & (c < len(left)) & (row < len(weight)) & (column < left.shape[2])
        if inside & (row // height == y // height) & (column // width == x // width):
            beside = left[c, top + row, column] * gain[c] * weight[row, column]
            first, second = max(first, beside), max(second, min(first, beside))
            if value <= TOWERING * second:
                return float(value)
    return second


@inline
def _even_out(
    left: Floats, gain: Floats, weight: Floats, grid: Integers, channel: int, out: Floats
) -> None:
    """One channel of a block's pixels, with unit noise and without spikes."""
    columns, scale, limit = grid[1] - grid[0], gain[channel], np.float32(_HIGH)
    for y in range(len(weight)):
        row, any_high = out[y * columns : (y + 1) * columns], False
        values, weights = left[channel, grid[2] + y, grid[0] :], weight[y, grid[0] :]
        for x in range(len(row)):
            row[x] = values[x] * scale * weights[x]
            any_high |= row[x] > limit
        for x in range(len(row) if any_high else 0):
            if row[x] > limit:
                row[x] = _unless_lone(left, gain, weight, grid, channel, y, grid[0] + x)


@kernel
def _climb(
    left: Floats, gain: Floats, weight: Floats, grid: Integers, quarters: Integers, peaks: Floats
) -> None:
    """One pass over a block, four channels at a time.

    `grid` holds the block's first and last columns, its top, and a patch's height and width.
    The rows of `work` are those channels, the one before them, the sum of the two before them,
    and the peaks in runs of one, two and four. `sums` holds the last two of 4, 8, 16 ... channels.
    """
    size, pixels = min(peaks.shape[1], _ROW - 1), peaks.shape[1] - len(quarters)
    work, sums = np.zeros(9 * _ROW, np.float32), np.zeros((len(peaks), 2, size), np.float32)
    last = (len(left) - 1) // 4
    for group in range(last + 1):
        for k in range(4):
            now = work[k * _ROW : k * _ROW + pixels]
            if 4 * group + k < len(left):
                _even_out(left, gain, weight, grid, 4 * group + k, now)
            else:
                for n in range(len(now)):
                    now[n] = 0
        for n in range(len(quarters)):
            p, q, r, s = quarters[n, 0], quarters[n, 1], quarters[n, 2], quarters[n, 3]
            for k in range(4):
                at = np.uint64(k * _ROW)
                total = (work[at + p] + work[at + q]) + (work[at + r] + work[at + s])
                work[at + np.uint64(pixels + n)] = total
        fours = sums[0, group & 1]
        for n in range(size):
            a, b, c, d = work[n], work[_ROW + n], work[2 * _ROW + n], work[3 * _ROW + n]
            one = max(max(a, b), max(c, d))
            two = max(max(work[4 * _ROW + n] + a, a + b), max(b + c, c + d))
            four = (a + b) + max(work[5 * _ROW + n], c + d)
            work[4 * _ROW + n], work[5 * _ROW + n], fours[n] = d, c + d, (a + b) + (c + d)
            work[6 * _ROW + n] = higher(one, work[6 * _ROW + n])
            work[7 * _ROW + n] = higher(two, work[7 * _ROW + n])
            work[8 * _ROW + n] = higher(four, work[8 * _ROW + n])
        for depth in range(len(peaks) - 3):
            number, peak = group >> depth, peaks[depth + 3]
            now, before = sums[depth, number & 1], sums[depth, ~number & 1]
            above, partnered = sums[depth + 1, (number >> 1) & 1], np.float32(number & 1)
            for n in range(size):
                peak[n] = higher(now[n] + before[n], peak[n])
            if not partnered and group < last:
                break
            for n in range(size):
                above[n] = now[n] + partnered * before[n]
    for run in range(3):
        for n in range(size):
            peaks[run, n] = work[(6 + run) * _ROW + n]
