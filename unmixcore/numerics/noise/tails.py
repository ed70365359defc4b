"""Noise whose tails are heavier than a Gaussian's.

A beam spreads an outlier until it looks like a point source with an unresolved line. But sources
are not negative: where narrow troughs are too deep for chance, peaks of their shape are noise too.
"""

import numpy as np
from scipy import ndimage, special

from unmixcore.numerics.arrays import Floats, Integers, Mask
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.noise.count import SLOW
from unmixcore.numerics.noise.scatter import robust_variance
from unmixcore.numerics.noise.spikes import CALM, CHANCE, around, is_calm

OUTLIER_SIGMA = 3.5  # of curvature; an outlier that bends less stays under detection's threshold
FEWEST = 3  # troughs, each in a place and channel of its own; one or two may be absorbers
LEVEL_ERROR = 1.1  # by which the noise's level may be too low
EMPTY = 0.1  # of a channel's noise power, up to which its signal is too weak to leave troughs
DEEPEST = 12  # troughs whose depths give the tail's slope


def independent_lag(channel_length: float) -> int:
    """How many channels from its peak an outlier has faded: one, or two after Hanning smoothing."""
    return int(np.ceil(min(channel_length, SLOW) / 1.5))


def has_heavy_tails(
    whitened: Floats, sigma: float, empty: Mask, lag: int, layout: Layout, beam_area: float
) -> bool:
    """Whether (pixel, channel) data with noise `sigma` have more narrow troughs than chance gives.

    Only the `empty` channels are looked at. Those that are `lag` apart have independent noise.
    """
    deepest = -np.sort(whitened.min(axis=0)[empty])[: 4 * DEEPEST] / sigma
    if not _beyond_chance(deepest, whitened.size):  # however narrow and far apart
        return False
    pixel, channel = whitened.argmin(axis=0), np.arange(whitened.shape[1])
    before, depth, after = -around(whitened, pixel, channel, lag)[1:-1] / sigma
    depth = np.where(empty & (np.maximum(before, after) < depth / 2), depth, 0)
    places = np.column_stack(np.unravel_index(layout.positions[pixel], layout.shape))
    places[:, 0] *= sum(layout.shape)  # patches lie far apart
    troughs: list[int] = []
    for n in np.argsort(-depth)[: 4 * DEEPEST]:
        apart = np.sum((places[troughs] - places[n]) ** 2, axis=1) > beam_area
        troughs += [n] * bool(np.all(apart & (np.abs(channel[troughs] - n) > lag)))
    return _beyond_chance(depth[troughs], whitened.size)


def outliers(whitened: Floats, lag: int, layout: Layout, beam_area: float) -> tuple[Integers, ...]:
    """Pixels and channels of the narrow peaks and troughs on empty sky, with their footprints.

    A channel that holds more peaks than the troughs' rate explains has a line, and keeps them.
    """
    channels = whitened.shape[1]
    taps = np.zeros(2 * lag + 1)
    taps[::lag] = -0.5, 1, -0.5
    bent = ndimage.correlate1d(whitened, taps, mode="mirror")
    beside = np.abs(whitened - bent)
    bent /= np.sqrt(robust_variance(bent)) or 1
    bent[beside > OUTLIER_SIGMA + CALM * np.abs(whitened)] = 0  # emission bends as it likes
    pixel, channel = np.nonzero(np.abs(bent) > OUTLIER_SIGMA)
    calm = is_calm(around(whitened, pixel, channel, lag))
    pixel, channel = pixel[calm], channel[calm]

    in_plane = np.zeros((3, 3, 3, 3), bool)
    in_plane[1, 1] = True
    found, rate = np.zeros(whitened.shape, bool), None
    for sign in (-1, 1):
        islands = layout.columns(ndimage.label(layout.images(sign * bent > 1), in_plane)[0])
        seeds = sign * bent[pixel, channel] > 0
        beams = np.ceil(np.bincount(channel[seeds], minlength=channels) / beam_area)
        rate = rate or float(np.minimum(beams, 3 * np.median(beams) + 1).mean()) + 1 / channels
        seeds &= (special.gammainc(beams + 1e-9, 2 * rate) > CHANCE / channels)[channel]
        found |= np.isin(islands, islands[pixel[seeds], channel[seeds]])
    return np.nonzero(ndimage.maximum_filter1d(found, 2 * lag - 1))


def tail_height(heights: Floats, chance: float) -> float:
    """The height that peaks pass with this `chance`, if they have the tail of the troughs.

    `heights` are (place, channel). The deepest troughs give the tail's power law (Hill 1975).
    """
    depths = np.sort(-heights.min(axis=0))[-DEEPEST - 1 :]
    depths = depths[depths > 0]
    if len(depths) < FEWEST:
        return 0.0
    return float(depths[0] * (len(depths) / chance) ** np.mean(np.log(depths[1:] / depths[0])))


def _beyond_chance(depths: Floats, voxels: int) -> bool:
    """Whether so many voxels of Gaussian noise seldom give these falling `depths`."""
    expected = voxels * special.ndtr(-depths / LEVEL_ERROR)
    return bool(
        np.any(special.gammainc(1 + np.arange(len(depths)), expected)[FEWEST - 1 :] < CHANCE)
    )
