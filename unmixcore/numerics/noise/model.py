"""Estimate noise and signal together, each from what the other leaves over.

The noise has a level in each pixel times a level in each channel, may follow the signal, and has
one correlation along the spectrum and another across the sky.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from unmixcore.numerics.arrays import Floats, Integers, energy, every_nth
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.lowrank import LowRank, leading_svd
from unmixcore.numerics.noise import count, levels, measure, scatter, shot, spikes
from unmixcore.numerics.noise.correlation import beam_area
from unmixcore.numerics.noise.gaps import blend, bridged, fill_model
from unmixcore.numerics.noise.levels import Levels, whiten
from unmixcore.numerics.noise.measure import Measured

MOST_TURNS = 6
PRECISION = 1e-5  # of the signal's RMS; float32 arithmetic cannot tell smaller noise from none
SETTLED = 0.1  # change in the levels that would move no eigenvalue across the edge
POOR = 0.1  # weight below which a voxel starts as a gap


class NoiseModel(NamedTuple):
    pixel: Floats  # standard deviation in a typical channel
    channel: Floats  # relative level, with median one
    steady: Floats  # the same without the shot noise
    knee: float  # the signal that doubles the variance; see `shot`
    gain: float  # the variance that each unit of signal adds
    photon: float  # the value of one, if the data are counts
    correlation: Floats  # between channels, from lag zero on
    beam_area: float
    roughness: float  # variance of the noise's curvature over its own; one if it is white
    edge: float  # largest squared singular value of the whitened noise
    rank: int  # terms that stand above it
    terms: LowRank  # of the whitened data, with gaps and spikes filled in
    energy: float  # sum of squares of the same
    spikes: Integers  # flat positions of the voxels set aside


def estimate_noise(data: Floats, sigma: Floats | None, layout: Layout, terms: int) -> NoiseModel:
    """Model the noise of (pixel, channel) `data`, which has NaN in its gaps.

    A given `sigma` says which voxels are worse than their pixel and channel. The levels are
    always measured, since pipelines' uncertainties are often off by a factor.
    """
    fit = _Fit(levels.dithered(data), sigma, layout, terms)
    for turn in range(MOST_TURNS):
        noise = fit.separate()
        lone = spikes.lone_terms(fit.terms, int(np.sum(fit.terms.power > noise.edge)))
        if turn == MOST_TURNS - 1 or not (fit.set_aside(lone) or fit.revise(noise)):
            break
    level, (scores, basis, power) = float(np.sqrt(noise.variance)), fit.terms
    return NoiseModel(
        fit.pixel * level,
        fit.channel,
        fit.channel if np.isinf(fit.knee) else fit.channel / fit.voxels.channel,
        fit.knee,
        fit.gain(level),
        0.0,
        noise.correlation,
        noise.beam_area,
        noise.roughness,
        noise.edge / noise.variance,
        count.significant(power, noise.edge),
        LowRank(scores / level, basis, power / noise.variance),
        energy(fit.whitened) / noise.variance,
        fit.spikes,
    )


class _Fit:
    """The current guess at the levels, the gaps' values, and how many terms are signal."""

    pixel: Floats
    channel: Floats
    whitened: Floats
    terms: LowRank

    def __init__(self, data: Floats, sigma: Floats | None, layout: Layout, terms: int) -> None:
        self.data, self.sigma, self.layout, self.size = data, sigma, layout, terms
        self.some, self.knee, signal = measure.some_rows(data), np.inf, None
        if sigma is not None:
            signal = shot.beside(data)
            self.knee = shot.fit_knee(sigma[self.some] ** 2, signal[self.some], 0, 1)
        self.voxels = shot.voxel_noise(data, sigma, signal, self.knee)
        self.start: Floats | None = None  # the last basis; None starts afresh
        self.spikes, self.rank, self.edge = np.zeros(0, int), 0, 0.0
        weights = self.voxels.weights
        self.filled = data if weights is None else np.where(weights > POOR, data, np.nan)
        lone = self._first_levels(self.filled)
        if weights is not None:
            self.filled = bridged(data, weights > POOR)
        self.set_aside(lone)

    def separate(self) -> Measured:
        """Take the strong terms off the whitened data, and measure the rest."""
        self.whitened, fresh = whiten(self.filled, self.pixel, self.channel), self.start is None
        self.terms = leading_svd(self.whitened, self.size, self.start, 2 if fresh else 1)
        if fresh:
            self.edge = measure.first_edge(self.whitened, self.terms, self.beam_area)
            self.rank = self._strong(self.edge)
        if (weights := self.voxels.weights) is not None:
            observed = whiten(np.nan_to_num(self.data), self.pixel, self.channel)
            model, self.rank = fill_model(
                observed, weights, self.terms.basis[: self.rank], self.edge
            )
            self.whitened = blend(observed, model, weights)
            self.filled = whiten(self.whitened, 1 / self.pixel, 1 / self.channel)
            self.terms = leading_svd(self.whitened, self.size, self.terms.basis, 1)
        self.start = self.terms.basis
        return self._past_slow_signal(self._measure(self.rank))

    def revise(self, noise: Measured) -> bool:
        """Count the strong terms again, and even out what they leave. False if nothing changes."""
        self.edge, self.rank = noise.edge, self._strong(noise.edge)
        self.beam_area = noise.beam_area
        if noise.variance <= self._smallest**2:  # no noise to speak of: levels would follow signal
            uneven = bool(np.ptp(self.pixel) or np.ptp(self.channel))
            if uneven:
                self.pixel = np.full_like(self.pixel, self.floor)
                self.channel, self.start = np.ones_like(self.channel), None
            return uneven
        may_follow = self.sigma is None and noise.rank and noise.beam_area < shot.WIDEST_BEAM
        if may_follow and self._follow_signal(noise):
            noise = self._measure(noise.rank)
        pixels, channels = measure.corrections(noise, self.channel)
        pixel, channel = self._evened(
            pixels._replace(level=pixels.level * self.pixel * np.sqrt(noise.variance)),
            channels._replace(level=channels.level * self.channel),
        )
        moves = np.log(pixel / self.pixel), np.log(channel / self.channel)
        if max(np.percentile(np.abs(move - np.median(move)), 99) for move in moves) < SETTLED:
            return abs(self.rank - noise.rank) > noise.rank // 10  # one among many matters little
        self.start = self.terms.basis * self.channel / channel
        self.pixel, self.channel, self.edge = pixel, channel, noise.edge / noise.variance
        return True

    def set_aside(self, voxels: tuple[Integers, Integers]) -> bool:
        """Treat spikes as gaps. False if there are none."""
        if not voxels[0].size:
            return False
        self.spikes = np.union1d(self.spikes, np.ravel_multi_index(voxels, self.data.shape))
        self.filled, self.start = bridged(self.filled, self._without_spikes() > 0), None
        return True

    def gain(self, level: float) -> float:
        """From the variance in the brightest voxels, where shot noise rules."""
        if np.isinf(self.knee) or self.voxels.relative is None or self.voxels.weights is None:
            return 0.0
        signal, weights = self.filled[self.some], self.voxels.weights[self.some]
        bright = (signal >= np.percentile(signal, 99)) & (weights > 0)
        variance = (level * np.outer(self.pixel[self.some], self.channel))[bright] ** 2
        variance *= self.voxels.relative[self.some][bright] / weights[bright]
        return float(np.median(variance / (self.knee + signal[bright]))) if bright.any() else 0.0

    def _past_slow_signal(self, noise: Measured) -> Measured:
        """Correlation along the spectrum may be signal. If so, it goes when a few more terms do."""
        while noise.rank and noise.length > 2:
            room = min(self.size, len(self.data) / noise.beam_area, self.data.shape[1]) / 2
            if (rank := min(noise.rank + 3, int(room))) <= noise.rank:
                break
            ahead = self._measure(rank)
            if noise.length < measure.SLOW and count.SURE * ahead.edge > noise.edge:
                break
            if self._strong(ahead.edge) < rank:
                return self._measure(max(self._strong(ahead.edge), noise.rank))
            noise = ahead
        return noise

    def _without_spikes(self) -> Floats:
        weights = np.ones_like(self.data) if self.voxels.weights is None else self.voxels.weights
        weights.flat[self.spikes] = 0
        self.voxels = self.voxels._replace(weights=weights)
        return weights

    def _first_levels(self, data: Floats) -> tuple[Integers, Integers]:
        """Levels before any model exists. Returns the spikes that stand out from them."""
        bent = scatter.curvature(data)
        valid = np.isfinite(bent) if np.isnan(bent.sum()) else None
        pixels = levels.pixel_levels(bent, valid)
        power = np.mean(np.nan_to_num(data[self.some]) ** 2, axis=1)
        shining = power > (count.SURE * pixels.level[self.some]) ** 2
        self.floor = PRECISION * float(np.sqrt(np.mean(power * shining))) + 1e-12
        level = np.maximum(pixels.level, self.floor)
        bent /= level[:, None].astype(bent.dtype)
        self.beam_area = beam_area(bent, self.layout)
        some = every_nth(len(bent), levels.PIXELS_PER_CHANNEL)
        bends, counts = scatter.row_scale(bent[some].T, None if valid is None else valid[some].T)
        bends = levels.evened(Levels(bends, levels.SHARED * self.beam_area / (2 * counts)))
        bends = np.maximum(bends, ndimage.uniform_filter1d(bends, 5) / 1.5)  # if interpolated
        # Narrow lines bend every spectrum, and rough maps differ between pixels; few do both.
        steps = levels.channel_levels(data, level, valid, self.beam_area)
        channel = np.minimum(bends, np.maximum(levels.evened(steps), min(bends.min(), 1)))
        self.pixel, self.channel = self._evened(pixels, steps._replace(level=channel))
        if self.sigma is not None:
            given = self.voxels.pixel * np.median(level / self.voxels.pixel)
            channel = self.voxels.channel / np.median(self.voxels.channel)
            self.pixel, self.channel = levels.normalised(
                np.asarray(given), np.asarray(channel), self.floor
            )
        bent /= bends.astype(bent.dtype)
        if self.voxels.relative is not None:
            bent /= np.sqrt(np.maximum(self.voxels.relative, 1))
        return spikes.lone_peaks(data, level, bent)

    def _evened(self, pixels: Levels, channels: Levels) -> tuple[Floats, Floats]:
        """Measured levels, drawn towards those that the uncertainties or the shot noise give."""
        pixel, channel = self.voxels.pixel, self.voxels.channel
        pixels = pixels._replace(level=pixels.level / pixel)
        channel = channel * levels.evened(channels._replace(level=channels.level / channel))
        pixel = pixel * levels.evened_on_sky(pixels, self.layout, self.beam_area)
        return levels.normalised(pixel, channel / np.median(channel), self.floor)

    def _measure(self, rank: int) -> Measured:
        strong = self.terms.first(rank)
        return measure.measure(self.whitened, strong, self.voxels, self.layout, self._smallest)

    def _follow_signal(self, noise: Measured) -> bool:
        """See whether the noise grows with the signal. True if its pattern was drawn anew."""
        scores, basis, _ = noise.terms
        # Further terms take up misfit, which follows the signal too, but little shot noise.
        many = max(min(2 * noise.rank, min(self.data.shape) // 3), noise.rank)
        left = (
            self.whitened[self.some] - self.terms.scores[self.some, :many] @ self.terms.basis[:many]
        )
        squares = scatter.curvature(left) ** 2
        if self.voxels.weights is not None:
            weights = self.voxels.weights[self.some]
            squares /= np.where(weights > 0, weights, np.nan)
        leverage = min(many / len(scores), measure.ALONE)
        signal = whiten(scores[self.some] @ basis, 1 / self.pixel[self.some], 1 / self.channel)
        knee = shot.fit_knee(squares, signal, leverage, noise.beam_area)
        if np.isinf(knee) and np.isinf(self.knee):
            return False
        signal = whiten(scores @ basis, 1 / self.pixel, 1 / self.channel)
        self.knee, self.voxels = knee, shot.voxel_noise(self.data, None, signal, knee)
        if self.spikes.size:
            self._without_spikes()
        return True

    def _strong(self, edge: float) -> int:
        """How many terms are signal beyond doubt."""
        power = self.terms.power
        cliff = count.last_cliff(power, min(self.data.shape))
        return max(count.significant(power, count.SURE * edge), cliff)

    @property
    def _smallest(self) -> float:
        return float(self.floor / np.median(self.pixel))
