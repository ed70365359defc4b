"""Choose the patches of a large cube from which its spectra are estimated."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from unmixcore.numerics.arrays import Floats, Integers, Mask
from unmixcore.numerics.patch_ratings import Ratings, gapless_median, within_chance
from unmixcore.numerics.peak_scan import surprise

CHANCE_PEAKS = 3.0  # that noise may bring in; detection allows a thousandth as many
DARK = 7.0  # times the noise, which the brightness of empty sky does not reach
BEAMS_IN_PATCH = 4  # at the least, in a cube that is not grossly oversampled


def choose_patches(ratings: Ratings, channels: int, count: int, seed: int) -> Integers:
    """Up to `count` flat positions in the grid of patches.

    Up to a third hold compact sources, or adjoin them. Up to half of the others stand out in some
    other way, as where rare pure pixels lie. The rest are drawn at random, with odds that follow
    signal to noise.
    """
    filled = np.flatnonzero(np.isfinite(ratings.strength))
    if len(filled) <= count:
        return filled
    strength, novelty, leaning = (
        values.reshape(*values.shape[:-2], ratings.strength.size)[..., filled]
        for values in (ratings.strength, ratings.novelty, ratings.leaning)
    )
    sources = _around_peaks(ratings, channels, count // 3)
    extreme = _best(leaning, 3).transpose(2, 1, 0).ravel()
    special = np.r_[_best(strength, 1), _best(novelty, max(count // 10, 2)), extreme]
    special = _first_of_each(special)[: max((count - len(sources)) // 2, 1)]
    luck = np.random.default_rng(seed).gumbel(size=len(filled))
    drawn = _best(2 * np.log(np.clip(strength, 1, 100)) + luck, count)
    return np.sort(_first_of_each(np.r_[sources, filled[special], filled[drawn]])[:count])


def _around_peaks(ratings: Ratings, channels: int, most: int) -> Integers:
    """The patches with a peak that noise seldom makes, and then those into which it may reach."""
    filled = np.isfinite(ratings.strength)
    around = sliding_window_view(np.pad(ratings.noise[0], 1, constant_values=np.nan), (3, 3))
    usual = gapless_median(around.reshape(*filled.shape, -1))
    noise = within_chance(usual, ratings.noise, BEAMS_IN_PATCH * channels)
    peaks = ratings.peaks * (ratings.noise[0] / noise)
    # What the pilot cannot fit of extended emission would outshine any source on empty sky.
    block = np.ones((3, 3), bool)
    extended = ndimage.binary_dilation(
        ndimage.binary_erosion(ratings.brightness > DARK, block, border_value=1), block, 2
    )
    skies = (filled & ~extended, filled)
    orders = [_whole_sources(peaks, sky, most) for sky in skies if sky.any()]
    turns = np.concatenate([np.arange(len(order)) for order in orders])
    order = _first_of_each(np.concatenate(orders)[np.argsort(turns, kind="stable")])
    return order[filled.flat[order]][:most]


def _whole_sources(peaks: Floats, sky: Mask, most: int) -> Integers:
    """Summits first, so that the surroundings of a bright one cannot crowd out a faint one."""
    height = np.zeros(sky.shape)
    height[sky] = np.maximum(surprise(peaks[:, sky]) + np.log(CHANCE_PEAKS), 0)
    nearby = ndimage.maximum_filter(height, 3)
    summits = np.where(height == nearby, height, 0).ravel()
    claims = (height + nearby).ravel()
    first, then = _best(summits, most // 2), _best(claims, most)
    return _first_of_each(np.r_[first[summits[first] > 0], then[claims[then] > 0]])


def _best(values: Floats, number: int) -> Integers:
    return np.argsort(-values, axis=-1, kind="stable")[..., :number]


def _first_of_each(values: Integers) -> Integers:
    return values[np.sort(np.unique(values, return_index=True)[1])]
