"""Estimate noise and signal together, each from what the other leaves over.

Noise is modelled as a level per pixel times a level per channel, with a stationary
correlation along the spectrum and another across the sky.
"""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics import count, scales, spikes
from unmixcore.numerics.arrays import Floats, Integers, Mask, every_nth
from unmixcore.numerics.correlation import (
    beam_area,
    channel_covariance,
    correlation_length,
    robust_variance,
)
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.lowrank import LowRank, leading_svd, weighted_model

MOST_TURNS = 8
PRECISION = 1e-5  # of the data's RMS; float32 arithmetic cannot tell smaller noise from none


class NoiseModel(NamedTuple):
    pixel: Floats  # standard deviation in a typical channel
    channel: Floats  # relative level, with median one
    correlation: Floats  # between channels, from lag zero on
    beam_area: float
    edge: float  # largest squared singular value of the whitened noise
    terms: LowRank  # of the whitened data, with gaps and spikes filled in
    energy: float  # sum of squares of the same
    spikes: Integers  # flat positions of the voxels set aside


class _Leftover(NamedTuple):
    """What the first `rank` terms leave of the whitened data, and the noise that it shows."""

    rank: int
    residual: Floats
    bent: Floats
    valid: Mask | None
    correlation: Floats
    variance: float
    beam_area: float

    @property
    def edge(self) -> float:
        length = correlation_length(self.correlation)
        return self.variance * count.noise_edge(self.residual.shape, length, self.beam_area)


def estimate_noise(data: Floats, sigma: Floats | None, layout: Layout, rank: int) -> NoiseModel:
    """Model the noise of (pixel, channel) `data`, which has NaN in its gaps.

    A given `sigma` says which voxels are worse than their pixel and channel. The levels are
    always measured, since pipelines' uncertainties are often off by a factor.
    """
    pixel, channel, lone = _first_levels(data, sigma, layout)
    floor = PRECISION * np.sqrt(np.nanmean(data[every_nth(len(data), 500)] ** 2)) + 1e-12
    pixel = np.maximum(pixel, floor)
    weights, spiked = _set_aside(lone, data, voxel_weights(data, sigma), np.zeros(0, int))
    filled = data if weights is None else _bridged(data, weights > 0)
    start, strong, levelled = None, 0, False
    for turn in range(MOST_TURNS):
        whitened = whiten(filled, pixel, channel)
        terms = leading_svd(whitened, rank, start, 2 if start is None else 1)
        if start is None:
            strong = _first_rank(whitened, terms, layout)
        if weights is not None and strong:
            model = weighted_model(whitened, weights, terms.basis[:strong], 2)
            whitened = blend(whiten(data, pixel, channel), model, weights)
            filled = whiten(whitened, 1 / pixel, 1 / channel)
            terms = leading_svd(whitened, rank, terms.basis, 1)
        left = _leftover(whitened, terms, strong, weights, layout, floor / np.median(pixel))
        lone = spikes.lone_terms(terms, int(np.sum(terms.power > left.edge)))
        start, strong = terms.basis, _strong_rank(terms, left.edge)
        steady = strong == left.rank or turn > 2
        if turn == MOST_TURNS - 1:
            break
        if lone[0].size:
            weights, spiked = _set_aside(lone, data, weights, spiked)
            filled, start = _bridged(filled, weights > 0), None
        elif steady:
            by_pixel, by_channel = _corrections(left, terms)
            change = max(np.std(np.log(by_pixel)), np.abs(np.log(by_channel)).max())
            if change < (0.15 if levelled else 0.02):
                break
            pixel = np.maximum(scales.floored(pixel * by_pixel * np.sqrt(left.variance)), floor)
            channel = scales.floored(channel * by_channel)
            start, levelled = terms.basis / by_channel, True
    level, typical = float(np.sqrt(left.variance)), np.median(channel)
    return NoiseModel(
        pixel * typical * level,
        channel / typical,
        left.correlation,
        left.beam_area,
        left.edge / left.variance,
        LowRank(terms.scores / level, terms.basis, terms.power / left.variance),
        float(np.einsum("ij,ij->i", whitened, whitened).sum(dtype=np.float64) / left.variance),
        spiked,
    )


def whiten(data: Floats, pixel: Floats, channel: Floats) -> Floats:
    whitened = data * (1 / pixel).astype(data.dtype)[:, None]
    whitened *= (1 / channel).astype(data.dtype)
    return whitened


def blend(whitened: Floats, model: Floats, weights: Floats) -> Floats:
    """Data drawn towards a model until no voxel is noisier than one. Gaps take the model."""
    return model + np.where(weights > 0, np.sqrt(weights) * (whitened - model), 0)


def voxel_weights(data: Floats, sigma: Floats | None) -> Floats | None:
    """Weights from 0 (a gap) to 1 (as good as its pixel and channel); None if all are 1."""
    valid = np.isfinite(data)
    if sigma is None:
        return None if valid.all() else valid.astype(data.dtype)
    relative = whiten(sigma, *_separable(sigma))
    return np.where(valid, 1 / np.fmax(relative, 1) ** 2, 0).astype(data.dtype)


def _separable(values: Floats) -> tuple[Floats, Floats]:
    pixel = scales.rough_scale(values)
    channel = scales.rough_scale((values / pixel[:, None].astype(values.dtype)).T)
    return pixel, channel / 1.4826


def _first_levels(
    data: Floats, sigma: Floats | None, layout: Layout
) -> tuple[Floats, Floats, tuple[Integers, Integers]]:
    """Levels from differences between neighbours, and the spikes that they reveal."""
    bent = scales.curvature(data)
    valid = np.isfinite(bent)
    gaps = None if valid.all() else valid
    pixel = scales.row_scale(bent, scales.rough_scale(bent), gaps, 2.5)
    some = every_nth(len(data), 2000)
    across = (bent[some] / pixel[some, None].astype(data.dtype)).T
    channel = scales.row_scale(
        across, scales.rough_scale(across), None if gaps is None else gaps[some].T, 2.0
    )
    bent = whiten(bent, pixel, channel)
    # A narrow line bends every spectrum, but cancels between neighbouring pixels.
    first, second = (side[every_nth(len(side), 256)] for side in layout.neighbours())
    if len(first) >= 32:
        step = scales.rough_scale(((data[first] - data[second]) / pixel[first, None]).T)
        channel = np.minimum(channel, 2 * step * np.median(channel / step))
    lone = spikes.lone_peaks(whiten(data, pixel, np.full(len(channel), np.median(channel))), bent)
    if sigma is not None:
        given_pixel, given_channel = _separable(sigma)
        pixel = given_pixel * np.median(pixel / given_pixel)
        channel = given_channel * np.median(channel / given_channel)
    return pixel, channel, lone


def _set_aside(
    voxels: tuple[Integers, Integers], data: Floats, weights: Floats | None, spiked: Integers
) -> tuple[Floats | None, Integers]:
    if not voxels[0].size:
        return weights, spiked
    weights = np.ones_like(data) if weights is None else weights
    weights[voxels] = 0
    return weights, np.union1d(spiked, np.ravel_multi_index(voxels, data.shape))


def _bridged(data: Floats, valid: Mask) -> Floats:
    """Gaps filled from the nearest good channels of the same pixel, as a first guess."""
    position = np.arange(data.shape[1], dtype=np.int32)
    before = np.maximum.accumulate(np.where(valid, position, -1), axis=1)
    first = valid.argmax(axis=1)[:, None]
    return np.nan_to_num(np.take_along_axis(data, np.where(before < 0, first, before), axis=1))


def _first_rank(whitened: Floats, terms: LowRank, layout: Layout) -> int:
    """A first count, made before any signal is removed, that bright signal cannot fool.

    The noise's shape along the spectrum comes from what many terms leave over, and its level
    and beam from curvature, which signal hardly has.
    """
    some = every_nth(len(whitened), max(100_000 // whitened.shape[1], 16))
    many = min(8, min(whitened.shape) // 4)
    rest = whitened[some] - terms.scores[some, :many] @ terms.basis[:many]
    covariance = channel_covariance(rest)
    bent = scales.curvature(whitened)
    gain = robust_variance(bent[some]) / (robust_variance(scales.curvature(rest)) or 1)
    length = correlation_length(covariance / covariance[0])
    edge = gain * covariance[0] * count.noise_edge(whitened.shape, length, beam_area(bent, layout))
    return _strong_rank(terms, edge)


def _strong_rank(terms: LowRank, edge: float) -> int:
    """How many terms are signal beyond doubt."""
    dimensions = min(len(terms.scores), terms.basis.shape[1])
    return max(count.significant(terms.power, 3 * edge), count.last_cliff(terms.power, dimensions))


def _leftover(
    whitened: Floats,
    terms: LowRank,
    rank: int,
    weights: Floats | None,
    layout: Layout,
    floor: float,
) -> _Leftover:
    residual = terms.model(rank)
    np.subtract(whitened, residual, out=residual)
    bent = scales.curvature(residual)
    valid = None if weights is None else weights > 0
    covariance = channel_covariance(
        residual if valid is None else np.where(valid, residual, np.nan)
    )
    kept = max((1 - rank / residual.shape[0]) * (1 - rank / residual.shape[1]), 0.05)
    variance = max(float(covariance[0]) / kept, floor**2)
    correlation = covariance / covariance[0]
    return _Leftover(rank, residual, bent, valid, correlation, variance, beam_area(bent, layout))


def _corrections(left: _Leftover, terms: LowRank) -> tuple[Floats, Floats]:
    """Factors, with median one, that even out a residual over pixels and channels.

    Pixels are judged by curvature, so that a faint source is not taken for noise. Both
    allow for the share of the noise that the model absorbed.
    """

    def evened(values: Floats, valid: Mask | None, span: float, leverage: Floats) -> Floats:
        scale = scales.row_scale(values, 1.3 * scales.rough_scale(values), valid, span)
        scale = scale / np.sqrt(np.maximum(1 - leverage, 0.05))
        return scale / np.median(scale)

    length = correlation_length(left.correlation)
    leverage = (terms.scores[:, : left.rank] ** 2 / terms.power[: left.rank]).sum(axis=1)
    pixel = evened(left.bent, left.valid, 1.5 + min(length, 3), leverage)
    across = (left.residual * (1 / pixel).astype(left.residual.dtype)[:, None]).T
    valid = None if left.valid is None else left.valid.T
    return pixel, evened(across, valid, left.beam_area, (terms.basis[: left.rank] ** 2).sum(axis=0))
