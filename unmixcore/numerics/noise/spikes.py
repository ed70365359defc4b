"""Find lone bad voxels without harming real narrow lines."""

import itertools

import numpy as np
from scipy import special

from unmixcore.numerics.arrays import Floats, Integers, Mask
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.lowrank import LowRank

SPIKE_SIGMA = 6.0  # which Gaussian noise passes once in 500 million voxels
CHANCE = 1e-3  # with which noise may pass for an unresolved line, or for heavy tails
CALM = 0.2  # of a jump, by which the channels around it may step; a line's flanks step by more
FEWEST = 16  # pixels and channels; in fewer, any term is made of a few voxels
TOWERING = 3.0  # times its neighbours, which nothing seen through an instrument can be


def find_spikes(data: Floats, level: Floats, curvature: Floats) -> tuple[Integers, Integers]:
    """Pixels and channels of voxels that jump out of an otherwise calm spectrum.

    `curvature` is the second difference along channels, in units of its own noise, and
    `level` is the noise of each pixel.
    """
    pixel, channel = np.divmod(
        np.flatnonzero((curvature > SPIKE_SIGMA) | (curvature < -SPIKE_SIGMA)), curvature.shape[1]
    )
    lone = is_calm(around(data, pixel, channel, 1) / level[pixel])
    pixel, channel = pixel[lone], channel[lone]
    scattered = ~_crowded(channel, data.shape[1])[channel]
    return pixel[scattered], channel[scattered]


def around(data: Floats, pixel: Integers, channel: Integers, lag: int) -> Floats:
    """(5, voxel) values from two lags before each voxel to two after, mirrored at the ends."""
    at = channel + lag * np.arange(-2, 3)[:, None]
    at = np.where((at < 0) | (at >= data.shape[1]), 2 * channel - at, at)
    return data[pixel, at % data.shape[1]]


def is_calm(values: Floats) -> Mask:
    """Whether the middle one of five rows of `values`, in sigma, jumps out of the others."""
    far_left, left, centre, right, far_right = values
    jump = np.abs(centre - (left + right) / 2)
    unrest = np.maximum(np.abs(left - far_left), np.abs(right - far_right))
    lone = (unrest < CALM * jump + 2) & (np.abs(left - right) < 2 * CALM * jump + 2)  # 2 sigma
    return lone & (jump > 2)  # or a line's flank would pass for calm


def spike_terms(terms: LowRank, rank: int) -> tuple[Integers, Integers]:
    """Voxels that make up a singular term nearly alone: two pixels, three channels at most."""
    voxels: list[tuple[int, int]] = []
    if min(len(terms.scores), terms.basis.shape[1]) >= FEWEST:
        for image, spectrum in zip(
            terms.scores.T[:rank] ** 2, terms.basis[:rank] ** 2, strict=True
        ):
            pixels = np.flatnonzero(image > 0.1 * image.max())
            channels = np.flatnonzero(spectrum > 0.05)
            if len(pixels) <= 2 and len(channels) <= 3 and spectrum[channels].sum() > 0.7:
                voxels += itertools.product(pixels, channels)
    pixel, channel = np.array(voxels, np.intp).reshape(-1, 2).T
    return pixel, channel


def clip_spikes(left: Floats, layout: Layout) -> None:
    """Lower the voxels of unit noise that tower over all but one of their neighbours."""
    high = np.flatnonzero(left > 2 / 3 * SPIKE_SIGMA)
    pixel, channel = np.divmod(high, left.shape[1])
    steps = np.add.outer(np.arange(-1, 2) * layout.shape[-1], np.arange(-1, 2)).ravel()
    wanted = layout.positions[pixel, None] + steps[steps != 0]
    found = np.minimum(np.searchsorted(layout.positions, wanted), len(left) - 1)
    on_sky = np.where(layout.positions[found] == wanted, left[found, channel[:, None]], 0)
    along = left[pixel[:, None], (channel[:, None] + (-1, 1)) % left.shape[1]]
    second = np.sort(np.hstack([on_sky, along]), axis=1)[:, -2]
    left.flat[high] = np.where(left.flat[high] > TOWERING * second, second, left.flat[high])


def _crowded(channel: Integers, channels: int) -> Mask:
    """Channels with more peaks than chance allows. They hold an unresolved line."""
    counts = np.bincount(channel, minlength=channels)
    rate = np.minimum(counts, 3 * np.median(counts) + 1).mean() + 0.02
    return (counts > 2) & (special.gammainc(counts, 1.5 * rate) < CHANCE / channels)
