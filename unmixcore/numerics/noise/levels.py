"""The noise's level in each pixel and in each channel.

Signal must not be booked as noise, so each is judged by differences in which signal is weak:
pixels by their curvature along the spectrum, and channels by the steps between pixels.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from unmixcore.numerics.arrays import Floats, Mask, every_nth
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.noise import scatter
from unmixcore.numerics.pyramid import LONE_PEAK

# Differences share their terms with their neighbours, so it takes this many to make one sample.
SHARED = 2.5
INTERPOLATED = 0.2  # of its neighbours' curvature, below which a channel was made from them
PIXELS_PER_CHANNEL = 4000  # independent ones, which give a channel's level to about 1%


class Levels(NamedTuple):
    level: Floats
    chance: Floats  # variance of its logarithm


def whiten(data: Floats, pixel: Floats, channel: Floats) -> Floats:
    """(pixel, channel) `data` divided by each pixel's and each channel's level."""
    whitened = data * (1 / pixel).astype(data.dtype)[:, None]
    whitened *= (1 / channel).astype(data.dtype)
    return whitened


def pixel_levels(bent: Floats, valid: Mask | None) -> Levels:
    """Each pixel's noise, from the `valid` ones of its (pixel, channel) second differences."""
    typical = scatter.rough_scale(bent.T, None if valid is None else valid.T)
    straight = typical < INTERPOLATED * ndimage.maximum_filter1d(typical, 5)
    if straight.mean() > 0.3:  # enough to pull a median down
        bent, valid = bent[:, ~straight], None if valid is None else valid[:, ~straight]
    level, counts = scatter.row_scale(bent, valid)
    return Levels(level, SHARED / (2 * counts))


def channel_levels(values: Floats, pixel: Floats, valid: Mask | None, beam_area: float) -> Levels:
    """Each channel's noise, from the steps between pixels whose own levels are `pixel`."""
    second = np.arange(1, len(values))[every_nth(len(values) - 1, PIXELS_PER_CHANNEL)]
    steps = values[second] - values[second - 1]
    steps /= np.hypot(pixel[second], pixel[second - 1])[:, None].astype(values.dtype)
    seen = None if valid is None else (valid[second] & valid[second - 1]).T
    level, counts = scatter.row_scale(steps.T, seen)
    return Levels(level, max(SHARED, beam_area * len(second) / len(values)) / (2 * counts))


def shrunk(levels: Levels) -> Floats:
    """Levels over their median, drawn towards one as far as their differences could be chance."""
    offset, chance = np.log(levels.level / np.median(levels.level)), levels.chance
    real = max((scatter.SIGMA_PER_MEDIAN * np.median(np.abs(offset))) ** 2 - np.median(chance), 0)
    alone = 1 - (LONE_PEAK**2 * chance / (offset**2 + 1e-30)) ** 2
    return np.exp(offset * np.maximum(real / (real + chance), alone))


def shrunk_on_sky(levels: Levels, layout: Layout, beam_area: float) -> Floats:
    """Pixels' levels, less their differences from their neighbours' that could be chance."""
    typical, spread = np.median(levels.level), np.sqrt(np.median(levels.chance))
    offsets = (np.log(levels.level / typical) / spread).astype(np.float32)[:, None]
    for area in sorted({1, round(beam_area)}):  # chance has both the pixels' grain and the beam's
        offsets = layout.denoised(offsets, area)
    # Smoothing ends at a patch's border, so patches as wholes are drawn together like channels.
    patch = np.unique(layout.positions // np.prod(layout.shape[1:]), return_inverse=True)[1]
    sizes = np.bincount(patch)
    means = spread * np.bincount(patch, offsets[:, 0]) / sizes
    kept = shrunk(Levels(np.exp(means), spread**2 * np.minimum(beam_area / sizes, 1)))
    return typical * np.exp(spread * offsets[:, 0] - means[patch] + np.median(means)) * kept[patch]


def normalised(pixel: Floats, channel: Floats, floor: float) -> tuple[Floats, Floats]:
    """The same noise with a median channel level of one, and no level too small to be real."""
    channel = scatter.floored(channel, usual=75)
    typical = np.median(channel)
    return np.maximum(scatter.floored(pixel * typical), floor), np.minimum(channel / typical, 1e6)


def dithered(data: Floats) -> Floats:
    """Coarsely rounded data, spread over their rounding step. Medians fail where values tie."""
    some = data[every_nth(len(data), max(20_000 // data.shape[1], 1))]
    values, counts = np.unique(some[~np.isnan(some)], return_counts=True)
    if len(values) < 2 or counts.max() < 0.1 * counts.sum() or len(values) > counts.sum() / 20:
        return data
    jitter = np.random.default_rng(0).random(data.shape, np.float32) - 0.5
    return data + jitter * np.median(np.diff(values)[:3])
