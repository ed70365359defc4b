"""Binned cubes, in which one spectrum is copied over many pixels, noise and all."""

import numpy as np

from unmixcore.numerics.arrays import Floats, Integers, every_nth, unit_rows
from unmixcore.numerics.layout import Layout

COMPARED = 48  # channels; in so many, two draws of noise never agree
ROUNDING = 1e-3  # of the noise, by which float32 copies differ at a signal to noise of thousands
PROJECTIONS = 6  # each lets strangers pass for copies about once in a thousand times
ROUGH = 0.2  # share of channels at which curvature changes sign, even in oversampled noise


def bin_numbers(data: Floats) -> Integers:
    """The bin of each pixel of (pixel, channel) `data`, counted from zero in order of appearance.

    Pixels share a bin if their noise is the same but for a positive factor. Spectra that are alike
    because they have no noise, or few photons, are bins of their own. Gaps are NaN.
    """
    alone = np.arange(len(data))
    if data.shape[1] < 4 or not _has_parallel_rows(data):
        return alone
    at = np.arange(data.shape[1] - 3)[every_nth(data.shape[1] - 3, COMPARED)]
    first, second, third, fourth = (data.take(at + n, axis=1) for n in range(4))
    bent = (first - second) - (second - third)
    turning = bent * ((second - third) - (third - fourth)) < 0  # as noise does, and lines seldom
    turns, seen = turning.sum(axis=1), np.isfinite(bent).sum(axis=1)
    is_noisy = (turns > np.maximum(ROUGH * seen, 2)) & (2 * np.sum(bent == 0, axis=1) < seen)
    noisy = np.flatnonzero(is_noisy)
    size = np.sort(np.where(turning, np.abs(bent), np.inf), axis=1)[noisy, turns[noisy] // 2]
    # Squashed, so that lines count for no more than the noise between them.
    pattern = np.nan_to_num(np.tanh(bent[noisy] / size[:, None]))
    directions = np.random.default_rng(0).standard_normal((bent.shape[1], PROJECTIONS), np.float32)
    group = np.zeros(len(noisy), int)
    for values in (pattern @ directions).T:
        order = np.lexsort((values, group))
        parted = (np.diff(values[order]) > ROUNDING) | (np.diff(group[order]) > 0)
        group[order] = np.cumsum(np.r_[False, parted])[: len(order)]
        if parted.all():
            return alone
    leader = alone.copy()
    leader[noisy] = noisy[np.unique(group, return_index=True)[1]][group]
    return np.unique(leader, return_inverse=True)[1]


def representatives(bins: Integers, layout: Layout) -> Integers:
    """The pixel nearest the middle of each bin, in the order of the pixels."""
    if bins.max() + 1 == len(bins):
        return np.arange(len(bins))
    places, sizes = np.unravel_index(layout.positions, layout.shape), np.bincount(bins)
    distance = np.sum([(v - (np.bincount(bins, v) / sizes)[bins]) ** 2 for v in places], axis=0)
    return np.sort(np.lexsort((distance, bins))[np.cumsum(sizes) - sizes])


def originals(bins: Integers, chosen: Integers) -> Integers:
    """For each pixel, the place among the `chosen` representatives of its own."""
    return np.argsort(bins[chosen])[bins]


def _has_parallel_rows(data: Floats) -> bool:
    """A quick test, in a few random projections, that most cubes fail."""
    directions = np.random.default_rng(0).standard_normal((data.shape[1], PROJECTIONS), np.float32)
    seen: Floats = data @ directions
    gaps = np.isnan(seen[:, 0])
    seen[gaps] = np.nan_to_num(data[gaps]) @ directions
    seen = unit_rows(seen)
    return bool((np.abs(np.diff(seen[np.argsort(seen[:, 0])], axis=0)).max(axis=1) < 1e-5).any())
