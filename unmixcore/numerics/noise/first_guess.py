"""The noise's levels before any model of the signal exists, and the spikes that stand out."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from unmixcore.numerics.arrays import Floats, Integers, every_nth
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.noise import levels, scatter, spikes
from unmixcore.numerics.noise.correlation import beam_area
from unmixcore.numerics.noise.count import SURE
from unmixcore.numerics.noise.levels import Levels
from unmixcore.numerics.noise.measure import some_rows
from unmixcore.numerics.noise.shot import Voxels

PRECISION = 1e-5  # of the signal's RMS; float32 arithmetic cannot tell smaller noise from none
DIP = 1.5  # times less curvature than its neighbours' mean, which only interpolation gives


class Guess(NamedTuple):
    pixel: Floats
    channel: Floats
    floor: float  # smaller noise cannot be told from none
    beam_area: float
    spikes: tuple[Integers, Integers]


def first_guess(data: Floats, voxels: Voxels, layout: Layout) -> Guess:
    """The levels, from differences between neighbours in (pixel, channel) `data` with NaN gaps."""
    bent, some = scatter.curvature(data), some_rows(data)
    valid = np.isfinite(bent) if np.isnan(bent.sum()) else None
    pixels = levels.pixel_levels(bent, valid)
    power = np.mean(np.nan_to_num(data[some]) ** 2, axis=1)
    shining = power > (SURE * pixels.level[some]) ** 2
    floor = PRECISION * float(np.sqrt(np.mean(power * shining))) + 1e-12
    level = np.maximum(pixels.level, floor)
    bent /= level[:, None].astype(bent.dtype)
    area = beam_area(bent, layout)

    some = every_nth(len(bent), levels.PIXELS_PER_CHANNEL)
    bends, counts = scatter.row_scale(bent[some].T, None if valid is None else valid[some].T)
    bends = levels.shrunk(Levels(bends, levels.SHARED * area / (2 * counts)))
    bends = np.maximum(bends, ndimage.uniform_filter1d(bends, 5) / DIP)
    bent /= bends.astype(bent.dtype)
    pixel: Floats
    channel: Floats
    if voxels.relative is not None:  # the uncertainties give the levels, but for a factor
        bent /= np.sqrt(np.maximum(voxels.relative, 1))
        pixel = voxels.pixel * np.median(level / voxels.pixel)
        channel = voxels.channel / np.median(voxels.channel)
    else:
        # Narrow lines bend every spectrum, and rough maps differ between pixels; few do both.
        steps = levels.channel_levels(data, level, valid, area)
        least = np.minimum(bends, np.maximum(levels.shrunk(steps), min(bends.min(), 1)))
        pixel = levels.shrunk_on_sky(pixels, layout, area)
        channel = levels.shrunk(steps._replace(level=least))
    lone = spikes.find_spikes(data, level, bent)
    return Guess(*levels.normalised(pixel, channel, floor), floor, area, lone)
