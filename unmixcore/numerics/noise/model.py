"""Estimate noise and signal together, each from what the other leaves over.

Noise is modelled as a level per pixel times a level per channel, with a stationary
correlation along the spectrum and another across the sky.
"""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, Integers, Mask, energy, every_nth
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.lowrank import LowRank, leading_svd, weighted_model
from unmixcore.numerics.noise import count, spikes
from unmixcore.numerics.noise.correlation import correlation_length
from unmixcore.numerics.noise.measurement import (
    Leftover,
    corrections,
    first_edge,
    has_emission,
    leftover,
    roughness,
)
from unmixcore.numerics.noise.whitening import (
    blend,
    dithered,
    first_levels,
    normalised,
    voxel_weights,
    whiten,
)

MOST_TURNS = 8
PRECISION = 1e-5  # of the data's RMS; float32 arithmetic cannot tell smaller noise from none


class NoiseModel(NamedTuple):
    pixel: Floats  # standard deviation in a typical channel
    channel: Floats  # relative level, with median one
    correlation: Floats  # between channels, from lag zero on
    beam_area: float
    roughness: float
    edge: float  # largest squared singular value of the whitened noise
    rank: int  # terms that are signal
    terms: LowRank  # of the whitened data, with gaps and spikes filled in
    energy: float  # sum of squares of the same
    spikes: Integers  # flat positions of the voxels set aside


def estimate_noise(data: Floats, sigma: Floats | None, layout: Layout, terms: int) -> NoiseModel:
    """Model the noise of (pixel, channel) `data`, which has NaN in its gaps.

    A given `sigma` says which voxels are worse than their pixel and channel. The levels are
    always measured, since pipelines' uncertainties are often off by a factor.
    """
    fit = _Fit(dithered(data), sigma, layout, terms)
    for turn in range(MOST_TURNS):
        left = fit.separate()
        if turn == MOST_TURNS - 1:
            break
        if fit.set_aside(spikes.lone_terms(fit.terms, int(np.sum(fit.terms.power > left.edge)))):
            continue
        if (fit.recount(left) == left.rank or turn > 2) and not fit.relevel(left):
            break
    level, (scores, basis, power) = float(np.sqrt(left.variance)), fit.terms
    return NoiseModel(
        fit.pixel * level,
        fit.channel,
        left.correlation,
        left.beam_area,
        roughness(left, fit.channel),
        left.edge / left.variance,
        max(count.significant(power, left.edge), fit.least),
        LowRank(scores / level, basis, power / left.variance),
        energy(fit.whitened) / left.variance,
        fit.spikes,
    )


class _Fit:
    """The current guess at the levels, the gaps' values, and how many terms are signal."""

    whitened: Floats
    terms: LowRank

    def __init__(self, data: Floats, sigma: Floats | None, layout: Layout, terms: int) -> None:
        self.data, self.layout, self.size = data, layout, terms
        self.floor = PRECISION * np.sqrt(np.nanmean(data[every_nth(len(data), 500)] ** 2)) + 1e-12
        self.pixel, self.channel, self.beam_area, lone = first_levels(
            data, sigma, layout, self.floor
        )
        self.weights, self.spikes = voxel_weights(data, sigma), np.zeros(0, int)
        self.filled, self.levelled = data, False
        self.start: Floats | None = None  # the last basis; None starts afresh
        self.strong = self.least = 0
        self.edge = 0.0
        if not self.set_aside(lone) and self.weights is not None:
            self.filled = _bridged(data, self.weights > 0)

    def separate(self) -> Leftover:
        """Take the strong terms off the whitened data."""
        self.whitened = whiten(self.filled, self.pixel, self.channel)
        self.terms = leading_svd(
            self.whitened, self.size, self.start, 2 if self.start is None else 1
        )
        if self.start is None:
            self.edge = first_edge(self.whitened, self.terms, self.beam_area)
            self.strong = self._strong(self.edge)
            self.least = int(not self.strong and has_emission(self.whitened, self._leftover(1)))
            self.strong += self.least
        if self.weights is not None:
            self._fill(self.weights)
        self.start = self.terms.basis
        left = self._leftover(self.strong)
        self.edge = left.edge
        return left

    def recount(self, left: Leftover) -> int:
        self.strong = max(self._strong(left.edge), self.least)
        if self.strong and (length := correlation_length(left.correlation)) > 2:
            # Correlation may be signal. If so, it goes when a few more terms do.
            ahead = self._leftover(min(self.strong + 3, self.size // 2))
            if length > 5 or correlation_length(ahead.correlation) < 0.8 * length:
                self.strong = max(self.strong, min(self._strong(ahead.edge), ahead.rank))
        return self.strong

    def relevel(self, left: Leftover) -> bool:
        """Even out what is left. False if it is even already."""
        if left.variance <= self._smallest**2:  # no noise to speak of: levels would follow signal
            uneven = bool(np.ptp(self.pixel) or np.ptp(self.channel))
            if uneven:
                self.pixel, self.channel = (
                    np.full_like(self.pixel, self.floor),
                    np.ones_like(self.channel),
                )
                self.start = None
            return uneven
        by_pixel, by_channel = corrections(left, self.terms, self.channel)
        change = max(np.std(np.log(by_pixel)), np.abs(np.log(by_channel)).max())
        if change < (0.15 if self.levelled else 0.03):
            return False
        pixel = self.pixel * by_pixel * np.sqrt(left.variance)
        self.pixel, self.channel = normalised(pixel, self.channel * by_channel, self.floor)
        self.start, self.edge, self.levelled = (
            self.terms.basis / by_channel,
            left.edge / left.variance,
            True,
        )
        return True

    def set_aside(self, voxels: tuple[Integers, Integers]) -> bool:
        """Treat spikes as gaps. False if there are none."""
        if not voxels[0].size:
            return False
        self.weights = np.ones_like(self.data) if self.weights is None else self.weights
        self.weights[voxels] = 0
        self.spikes = np.union1d(self.spikes, np.ravel_multi_index(voxels, self.data.shape))
        self.filled, self.start = _bridged(self.filled, self.weights > 0), None
        return True

    def _fill(self, weights: Floats) -> None:
        """Fill the gaps from the fewest terms that the observed voxels need.

        A poor first filling looks like a term of its own, which would then sustain itself.
        """
        observed, root = whiten(self.data, self.pixel, self.channel), np.sqrt(weights)

        def fitted(basis: Floats, rounds: int) -> tuple[Floats, float]:
            model = (
                weighted_model(self.whitened, weights, basis, rounds) if len(basis) else 0 * root
            )
            return model, energy(root * (self.whitened - model))

        self.whitened = np.where(weights > 0, observed, 0)
        model, error = fitted(self.terms.basis[: self.strong], 3)
        while self.strong > self.least and weights.mean() < 0.995:
            simpler, worse = fitted(self.terms.basis[: self.strong - 1], 6)
            if worse - error > 2 * self.edge:
                break
            model, error, self.strong = simpler, worse, self.strong - 1
        self.whitened = blend(observed, model, weights)
        self.filled = whiten(self.whitened, 1 / self.pixel, 1 / self.channel)
        self.terms = leading_svd(self.whitened, self.size, self.terms.basis, 1)

    def _leftover(self, rank: int) -> Leftover:
        valid = None if self.weights is None else self.weights > 0
        return leftover(self.whitened, self.terms, rank, valid, self.layout, self._smallest)

    def _strong(self, edge: float) -> int:
        """How many terms are signal beyond doubt."""
        power = self.terms.power
        return max(
            count.significant(power, 3 * edge), count.last_cliff(power, min(self.data.shape))
        )

    @property
    def _smallest(self) -> float:
        return float(self.floor / np.median(self.pixel))


def _bridged(data: Floats, valid: Mask) -> Floats:
    """Gaps filled from the nearest good channels of the same pixel, as a first guess."""
    position = np.arange(data.shape[1], dtype=np.int32)
    before = np.maximum.accumulate(np.where(valid, position, -1), axis=1)
    first = valid.argmax(axis=1)[:, None]
    return np.nan_to_num(np.take_along_axis(data, np.where(before < 0, first, before), axis=1))
