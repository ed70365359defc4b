"""What a sample of a cube's values says that its header does not: scale, fill and counts."""

import math
from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, Integers

# Marks of "no data" that writers use without declaring them. Huge ones need no listing.
CUSTOMARY_FILLS = (-99999.0, -32768.0, -32767.0, -9999.0, -999.0, -99.0, 9999.0, 99999.0)
# How far beyond all other values of its sign a repeated value must lie to be such a mark.
# Emission has a long bright tail, while negative values are noise, which has none.
GAP_ABOVE, GAP_BELOW = 100, 10
SMALLEST_FILL = 99
# Values that do not repeat, such as fill that was regridded, need a gap that no detector spans.
JUNK_GAP, SMALLEST_JUNK = 1e6, 1e9
# The chance that a cube's faintest exposed pixels leave one empty, below which none is believed.
FALSE_ALARM = 1e-3
# Only the ends of the range must be exact, and sorting all values took a tenth of a small run.
ENOUGH, TAIL = 50_000, 0.01


class ValueStatistics(NamedTuple):
    scale: float  # a typical bright value, as a power of two
    ceiling: float | None  # values at least this large in size are missing
    fills: list[float]  # marks of "no data" that were seen
    possible_fills: list[float]  # those, and the customary ones that the data cannot reach
    gain: float  # what one photon adds to a voxel; 0 unless the data are counts
    zeros_are_counts: bool  # a pixel without a count was observed


def value_statistics(spectra: Floats, pixels: int) -> ValueStatistics:
    """From (channel, pixel) values, NaN where missing, of a cube that has `pixels` in all."""
    levels, repeats = _levels(spectra[np.isfinite(spectra) & (spectra != 0)])
    ceiling = _ceiling(levels)
    junk, fills = [], []
    if ceiling:
        real = np.abs(levels) < ceiling
        junk = levels[~real & (repeats > 1)][:1].tolist()
        levels, repeats = levels[real], repeats[real]
    while (end := _filled_end(levels, repeats)) is not None:
        fills.append(float(levels[end]))
        levels, repeats = np.delete(levels, end), np.delete(repeats, end)
    possible = sorted({*fills, *(fill for fill in CUSTOMARY_FILLS if _is_beyond(fill, levels))})

    scale = 2.0 ** round(math.log2(_bright_size(levels, repeats)))
    gain = _gain(levels)
    observed = False
    if gain:
        totals = np.sum(spectra, 0, float, where=(spectra > 0) & (spectra <= levels[-1])) / gain
        # Sky that fades to nothing leaves pixels with a few counts. A detector's edge does not.
        observed = bool(totals[totals > 0].min() < math.log(pixels / FALSE_ALARM))
    return ValueStatistics(scale, ceiling, junk + fills, possible, gain, observed)


def _levels(values: Floats) -> tuple[Floats, Integers]:
    """Distinct values, and how often each comes: all near either end, and a sample between."""
    step = max(len(values) // ENOUGH, 1)
    some, repeats = np.unique(values[::step], return_counts=True)
    edge = int(TAIL * len(some))
    ends, exact = np.unique(
        values[(values <= some[edge]) | (values >= some[-1 - edge])], return_counts=True
    )
    middle, at = slice(edge + 1, -1 - edge), np.searchsorted(ends, some[edge], "right")
    return np.insert(ends, at, some[middle]), np.insert(exact, at, step * repeats[middle])


def _ceiling(levels: Floats) -> float | None:
    if max(-levels[0], levels[-1]) < SMALLEST_JUNK:
        return None
    sizes = np.unique(np.abs(levels))
    gaps = np.flatnonzero((sizes[1:] / JUNK_GAP > sizes[:-1]) & (sizes[1:] >= SMALLEST_JUNK))
    gaps = gaps[gaps >= len(sizes) // 100]  # a few stray tiny values are not the data
    return float(sizes[gaps[0] + 1]) / math.sqrt(JUNK_GAP) if gaps.size else None


def _bright_size(levels: Floats, repeats: Integers) -> float:
    """The 99.9th percentile of the values' sizes, which lies near an end of the sorted levels."""
    total = int(repeats.sum())
    rank = total - int(0.999 * (total - 1))  # from the top
    ends = np.r_[:rank, -rank:0] if 2 * rank < len(levels) else np.arange(len(levels))
    return float(np.sort(np.repeat(np.abs(levels[ends]), repeats[ends]))[-rank])


def _filled_end(levels: Floats, repeats: Integers) -> int | None:
    """Whether the lowest or the highest level marks missing data."""
    if len(levels) < 3:
        return None
    for end, others in ((0, levels[1:]), (-1, levels[:-1])):
        value = float(levels[end])
        if (repeats[end] > 1 or value in CUSTOMARY_FILLS) and _is_beyond(value, others):
            return end
    return None


def _is_beyond(value: float, levels: Floats) -> bool:
    if value > 0:
        return value >= max(GAP_ABOVE * float(np.abs(levels[[0, -1]]).max()), SMALLEST_FILL)
    return value <= min(GAP_BELOW * float(levels[0]), -SMALLEST_FILL)


def _gain(levels: Floats) -> float:
    """The step of data that are whole multiples of one: counts, or counts times a gain."""
    if levels[0] < 0:
        return 0.0
    for step in (float(levels[0]), 1.0):
        counts = levels.astype(float) / step
        # Beyond this every float32 is whole, within the rounding that is allowed.
        if counts[-1] < 2**20 and np.allclose(counts, np.round(counts), 2**-22, 0):
            return step
    return 0.0
