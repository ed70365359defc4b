"""What some terms leave of whitened data, and what that says about the noise."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from unmixcore.numerics.arrays import Floats, Mask, every_nth
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.lowrank import LowRank
from unmixcore.numerics.noise import levels, shot
from unmixcore.numerics.noise.correlation import (
    beam_area,
    channel_covariance,
    correlation_length,
    quiet_channels,
)
from unmixcore.numerics.noise.count import SLOW, noise_edge
from unmixcore.numerics.noise.levels import Levels
from unmixcore.numerics.noise.scatter import curvature, robust_variance

FIRST_RANK = 8  # terms taken off before the noise is first measured
SOME_VOXELS = 200_000  # enough to measure a variance to under 1%
ALONE = 0.7  # leverage past which a pixel or channel fits itself, and its residual says nothing
LOUD = 0.5  # of the mean variance; quieter voxels hold mostly what the terms spill from louder ones


class Measured(NamedTuple):
    terms: LowRank  # those taken off
    left: Floats  # scaled so that all voxels have the same noise
    bent: Floats  # its curvature, which holds the noise but little of any signal
    valid: Mask | None
    variance: float
    correlation: Floats
    beam_area: float
    roughness: float

    @property
    def rank(self) -> int:
        return len(self.terms.power)

    @property
    def length(self) -> float:
        return correlation_length(self.correlation)

    @property
    def edge(self) -> float:
        return self.variance * noise_edge(self.left.shape, self.length, self.beam_area)


def some_rows(data: Floats) -> slice:
    """Enough rows of `data`, evenly spread, to measure a variance."""
    return every_nth(len(data), max(SOME_VOXELS // data.shape[1], 32))


def first_edge(whitened: Floats, terms: LowRank, area: float) -> float:
    """A noise edge, found before any signal is removed, that bright signal hardly raises.

    The noise's shape along the spectrum comes from what many terms leave over, and its level
    from curvature, as does the beam's `area`.
    """
    some, many = some_rows(whitened), min(FIRST_RANK, min(whitened.shape) // 4)
    rest = whitened[some] - terms.scores[some, :many] @ terms.basis[:many]
    covariance = channel_covariance(rest)
    gain = robust_variance(curvature(whitened[some])) / (robust_variance(curvature(rest)) or 1)
    length = correlation_length(covariance / covariance[0])
    return gain * covariance[0] * noise_edge(whitened.shape, length, area)


def measure(
    whitened: Floats, terms: LowRank, voxels: shot.Voxels, layout: Layout, floor: float
) -> Measured:
    """The noise that `terms` leave of (pixel, channel) `whitened` data; at least `floor`."""
    left, some = terms.scores @ terms.basis, some_rows(whitened)
    np.subtract(whitened, left, out=left)
    valid = None if voxels.weights is None else voxels.weights > 0
    if voxels.relative is not None and valid is not None:
        left /= np.sqrt(np.maximum(voxels.relative, LOUD))
        valid &= voxels.relative > LOUD
    bent = curvature(left)
    quiet = quiet_channels(left[some], bent[some])
    rows = np.where(quiet if valid is None else quiet & valid[some], left[some], np.nan)
    covariance, area = channel_covariance(rows), beam_area(bent, layout)
    correlation = covariance / covariance[0]
    # Each term absorbs one independent sample's worth of every pixel and channel that it covers.
    covering = np.sum(terms.basis[:, quiet] ** 2) * min(correlation_length(correlation), SLOW)
    absorbed = np.array([len(terms.power) * area / len(left), covering / quiet.sum()])
    variance = float(covariance[0] / np.prod(1 - np.minimum(absorbed, ALONE)))
    rough, whole = robust_variance(curvature(rows)[:, 1:-1]), robust_variance(rows)
    roughness = rough / whole if rough and whole else 1.0
    return Measured(terms, left, bent, valid, max(variance, floor**2), correlation, area, roughness)


def corrections(noise: Measured, channel: Floats) -> tuple[Levels, Levels]:
    """Factors for the pixels' and channels' levels, allowing for what the terms absorbed."""
    scores, basis, power = noise.terms
    by_pixel = scores**2 @ (noise.beam_area / np.maximum(power, 1e-30))
    by_channel = (basis**2).sum(axis=0) * min(noise.length, SLOW)

    def restored(seen: Levels, leverage: Floats) -> Floats:
        level = seen.level / np.sqrt(1 - np.minimum(leverage, ALONE))
        return np.where(leverage > ALONE, 1, level / np.median(level))

    pixels = levels.pixel_levels(noise.bent, noise.valid)
    pixels = pixels._replace(level=restored(pixels, by_pixel))
    channels = levels.channel_levels(noise.left, pixels.level, noise.valid, noise.beam_area)
    factor = restored(channels, by_channel)
    # An unresolved line has a term to itself. Its neighbours show its noise.
    around = ndimage.median_filter(factor * channel, 21, mode="mirror") / channel
    return pixels, channels._replace(level=np.where(by_channel > ALONE, around, factor))
