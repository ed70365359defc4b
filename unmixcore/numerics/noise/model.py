"""Estimate noise and signal together, each from what the other leaves over.

The noise has a level in each pixel times a level in each channel, may follow the signal, and has
one correlation along the spectrum and another across the sky.
"""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, Integers, energy, row_norms
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.lowrank import LowRank, leading_svd
from unmixcore.numerics.noise import copies, count, levels, measure, scatter, shot, spikes, tails
from unmixcore.numerics.noise.first_guess import first_guess
from unmixcore.numerics.noise.gaps import blend, bridged, fill_model
from unmixcore.numerics.noise.levels import Levels, whiten
from unmixcore.numerics.noise.measure import Measured

MOST_TURNS = 6
SETTLED = 0.1  # change in the levels that would move no eigenvalue across the edge
AHEAD = 3  # terms by which the search for the noise's end looks ahead
FEWEST_BINS = 3  # as for pixels, fewer cannot tell noise from signal
POOR = 0.1  # weight below which a voxel starts as a gap


class NoiseModel(NamedTuple):
    pixel: Floats  # standard deviation in a typical channel
    channel: Floats  # relative level, with median one
    steady: Floats  # the same without the shot noise
    knee: float  # the signal that doubles the variance; see `shot`
    gain: float  # the variance that each unit of signal adds
    photon: float  # the value of one, if the data are counts
    floor: float  # smaller noise cannot be told from none
    correlation: Floats  # between channels, from lag zero on
    beam_area: float
    roughness: float  # variance of the noise's curvature over its own; one if it is white
    edge: float  # largest squared singular value of the whitened noise
    rank: int  # terms that stand above it
    terms: LowRank  # of the whitened data, with gaps and spikes filled in
    energy: float  # sum of squares of the same
    spikes: Integers  # flat positions of the voxels set aside
    bins: Integers  # of each pixel; see `copies`. The power, edge and energy count each bin once
    heavy_tails: bool = False  # see `tails`

    def of_pixels(self, pixels: Integers) -> "NoiseModel":
        """The model of these rows of the data, which may repeat."""
        spiked = np.zeros((len(self.pixel), len(self.channel)), bool)
        spiked.flat[self.spikes] = True
        return self._replace(
            pixel=self.pixel[pixels],
            terms=self.terms._replace(scores=self.terms.scores[pixels]),
            spikes=np.flatnonzero(spiked[pixels]),
            bins=self.bins[pixels],
        )

    def reversed(self) -> "NoiseModel":
        """The model of the same data with their channels in the opposite order."""
        pixel, channel = np.divmod(self.spikes, len(self.channel))
        return self._replace(
            channel=self.channel[::-1].copy(),
            steady=self.steady[::-1].copy(),
            terms=self.terms._replace(basis=self.terms.basis[:, ::-1].copy()),
            spikes=np.sort((pixel + 1) * len(self.channel) - 1 - channel),
        )


def estimate_noise(data: Floats, sigma: Floats | None, layout: Layout, terms: int) -> NoiseModel:
    """Model the noise of (pixel, channel) `data`, which has NaN in its gaps.

    A given `sigma` says which voxels are worse than their pixel and channel. The levels are
    always measured, since pipelines' uncertainties are often off by a factor.
    """
    bins = copies.bin_numbers(data)
    if not FEWEST_BINS <= bins.max() + 1 < len(bins):
        return _of_distinct(data, sigma, layout, terms)
    chosen = copies.representatives(bins, layout)
    model = _of_distinct(
        data[chosen],
        None if sigma is None else sigma[chosen],
        layout._replace(positions=layout.positions[chosen]),
        min(terms, len(chosen)),
    )
    original, size = copies.originals(bins, chosen), row_norms(np.nan_to_num(data)) + 1e-30
    model = model.of_pixels(original)
    return model._replace(pixel=model.pixel * size / size[chosen][original], bins=bins)


def _of_distinct(data: Floats, sigma: Floats | None, layout: Layout, terms: int) -> NoiseModel:
    fit = _Fit(levels.dithered(data), sigma, layout, terms)
    noise = fit.settle(MOST_TURNS)
    if heavy_tails := fit.set_aside_tails(noise):
        noise = fit.settle(2)  # the levels were robust to them already
    level, (scores, basis, power) = float(np.sqrt(noise.variance)), fit.terms
    return NoiseModel(
        pixel=fit.pixel * level,
        channel=fit.channel,
        steady=fit.channel if np.isinf(fit.knee) else fit.channel / fit.voxels.channel,
        knee=fit.knee,
        gain=fit.gain(level),
        photon=0.0,
        floor=fit.floor,
        correlation=noise.correlation,
        beam_area=noise.beam_area,
        roughness=noise.roughness,
        edge=noise.edge / noise.variance,
        rank=count.significant(power, noise.edge),
        terms=LowRank(scores / level, basis, power / noise.variance),
        energy=energy(fit.whitened) / noise.variance,
        spikes=fit.spikes,
        bins=np.arange(len(data)),
        heavy_tails=heavy_tails,
    )


class _Fit:
    """The current guess at the levels, the gaps' values, and how many terms are signal."""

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
        good = data if weights is None else np.where(weights > POOR, data, np.nan)
        self.pixel, self.channel, self.floor, self.beam_area, lone = first_guess(
            good, self.voxels, layout
        )
        self.filled = data if weights is None else bridged(data, weights > POOR)
        self.set_aside(lone)

    def settle(self, turns: int) -> Measured:
        """Measure the signal and the noise in turn, until neither changes."""
        for _ in range(turns - 1):
            noise = self.separate()
            lone = spikes.spike_terms(self.terms, int(np.sum(self.terms.power > noise.edge)))
            if not (self.flatten(noise) or self.set_aside(lone) or self.revise(noise)):
                return noise
        return self.separate()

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

    def flatten(self, noise: Measured) -> bool:
        """Without noise to speak of, levels only follow the signal. False if they are even."""
        if noise.variance > self._smallest**2 or not (np.ptp(self.pixel) or np.ptp(self.channel)):
            return False
        self.pixel, self.channel = np.full_like(self.pixel, self.floor), np.ones_like(self.channel)
        self.start = None
        return True

    def revise(self, noise: Measured) -> bool:
        """Count the strong terms again, and even out what they leave. False if nothing changes."""
        self.edge, self.rank = noise.edge, self._strong(noise.edge)
        self.beam_area = noise.beam_area
        if noise.variance <= self._smallest**2:
            return False
        may_follow = self.sigma is None and noise.rank and noise.beam_area < shot.WIDEST_BEAM
        if may_follow and self._follow_signal(noise):
            noise = self._measure(noise.rank)
        pixels, channels = measure.corrections(noise, self.channel)
        pixel, channel = self._shrunk(
            pixels._replace(level=pixels.level * self.pixel * np.sqrt(noise.variance)),
            channels._replace(level=channels.level * self.channel),
        )
        moves = np.log(pixel / self.pixel), np.log(channel / self.channel)
        if max(np.percentile(np.abs(move - np.median(move)), 99) for move in moves) < SETTLED:
            return abs(self.rank - noise.rank) > noise.rank // 10  # one among many matters little
        self.start = self.terms.basis * self.channel / channel
        self.pixel, self.channel, self.edge = pixel, channel, noise.edge / noise.variance
        return True

    def set_aside(self, voxels: tuple[Integers, ...]) -> bool:
        """Treat spikes as gaps. False if there are none."""
        if not voxels[0].size:
            return False
        self.spikes = np.union1d(self.spikes, np.ravel_multi_index(voxels, self.data.shape))
        self.filled, self.start = bridged(self.filled, self._without_spikes() > 0), None
        return True

    def set_aside_tails(self, noise: Measured) -> bool:
        """Treat outliers as gaps, if the noise has heavy tails. False if it has not."""
        seen, sigma = self.whitened, float(np.sqrt(noise.variance))
        if self.voxels.relative is not None:
            seen = seen / np.sqrt(np.maximum(self.voxels.relative, 1))
        # Troughs in a line's channels are its sidelobes, or absorption.
        signal = noise.terms.power @ noise.terms.basis**2
        empty = signal < tails.EMPTY * noise.variance * len(seen)
        grid = tails.independent_lag(noise.length), self.layout, noise.beam_area
        if not tails.has_heavy_tails(seen, sigma, empty, *grid):
            return False
        self.set_aside(tails.outliers(seen / sigma, *grid))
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
            if (rank := min(noise.rank + AHEAD, int(room))) <= noise.rank:
                break
            ahead = self._measure(rank)
            if noise.length < count.SLOW and count.SURE * ahead.edge > noise.edge:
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

    def _shrunk(self, pixels: Levels, channels: Levels) -> tuple[Floats, Floats]:
        """Measured levels, drawn towards those that the uncertainties or the shot noise give."""
        pixel, channel = self.voxels.pixel, self.voxels.channel
        pixels = pixels._replace(level=pixels.level / pixel)
        channel = channel * levels.shrunk(channels._replace(level=channels.level / channel))
        pixel = pixel * levels.shrunk_on_sky(pixels, self.layout, self.beam_area)
        return levels.normalised(pixel, channel / np.median(channel), self.floor)

    def _measure(self, rank: int) -> Measured:
        strong = self.terms.first(rank)
        return measure.measure(self.whitened, strong, self.voxels, self.layout, self._smallest)

    def _follow_signal(self, noise: Measured) -> bool:
        """See whether the noise grows with the signal. True if its pattern was drawn anew."""
        scores, basis, _ = noise.terms
        # Further terms take up misfit, which follows the signal too, but little shot noise.
        many = max(min(2 * noise.rank, min(self.data.shape) // 3), noise.rank)
        model = self.terms.scores[self.some, :many] @ self.terms.basis[:many]
        squares = scatter.curvature(self.whitened[self.some] - model) ** 2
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
        gap = count.last_eigengap(power, min(self.data.shape))
        return max(count.significant(power, count.SURE * edge), gap)

    @property
    def _smallest(self) -> float:
        return float(self.floor / np.median(self.pixel))
