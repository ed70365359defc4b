"""Estimate noise and signal together, each from what the other leaves over.

Noise is modelled as a level per pixel times a level per channel, with a stationary
correlation along the spectrum and another across the sky.
"""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics import count, scales, spikes
from unmixcore.numerics.arrays import Floats, Integers, Mask, every_nth
from unmixcore.numerics.correlation import beam_area, correlation_length
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.leftover import corrections, first_edge, has_emission, leftover
from unmixcore.numerics.lowrank import LowRank, leading_svd, weighted_model

MOST_TURNS = 8
PRECISION = 1e-5  # of the data's RMS; float32 arithmetic cannot tell smaller noise from none


class NoiseModel(NamedTuple):
    pixel: Floats  # standard deviation in a typical channel
    channel: Floats  # relative level, with median one
    correlation: Floats  # between channels, from lag zero on
    beam_area: float
    edge: float  # largest squared singular value of the whitened noise
    rank: int  # terms that are signal
    terms: LowRank  # of the whitened data, with gaps and spikes filled in
    energy: float  # sum of squares of the same
    spikes: Integers  # flat positions of the voxels set aside


def estimate_noise(data: Floats, sigma: Floats | None, layout: Layout, rank: int) -> NoiseModel:
    """Model the noise of (pixel, channel) `data`, which has NaN in its gaps.

    A given `sigma` says which voxels are worse than their pixel and channel. The levels are
    always measured, since pipelines' uncertainties are often off by a factor.
    """
    floor = PRECISION * np.sqrt(np.nanmean(data[every_nth(len(data), 500)] ** 2)) + 1e-12
    pixel, channel, area, lone = _first_levels(data, sigma, layout, floor)
    weights, spiked = _set_aside(lone, data, voxel_weights(data, sigma), np.zeros(0, int))
    filled = data if weights is None else _bridged(data, weights > 0)
    start, strong, least, levelled = None, 0, 0, False
    for turn in range(MOST_TURNS):
        whitened = whiten(filled, pixel, channel)
        valid, smallest = None if weights is None else weights > 0, floor / np.median(pixel)
        terms = leading_svd(whitened, rank, start, 2 if start is None else 1)
        if start is None:
            strong = _strong_rank(terms, first_edge(whitened, terms, area))
            emission = strong or has_emission(
                whitened, leftover(whitened, terms, 1, valid, layout, smallest)
            )
            least = int(bool(emission) and not strong)
            strong = max(strong, least)
        if weights is not None and strong:
            model = weighted_model(whitened, weights, terms.basis[:strong], 2)
            whitened = blend(whiten(data, pixel, channel), model, weights)
            filled = whiten(whitened, 1 / pixel, 1 / channel)
            terms = leading_svd(whitened, rank, terms.basis, 1)
        left = leftover(whitened, terms, strong, valid, layout, smallest)
        lone = spikes.lone_terms(terms, int(np.sum(terms.power > left.edge)))
        start, strong = terms.basis, max(_strong_rank(terms, left.edge), least)
        if strong and (length := correlation_length(left.correlation)) > 2:
            # Correlation may be signal. If so, it goes when a few more terms do.
            ahead = leftover(whitened, terms, min(strong + 3, rank // 2), valid, layout, smallest)
            if length > 5 or correlation_length(ahead.correlation) < 0.8 * length:
                strong = max(strong, min(_strong_rank(terms, ahead.edge), ahead.rank))
        if turn == MOST_TURNS - 1:
            break
        if lone[0].size:
            weights, spiked = _set_aside(lone, data, weights, spiked)
            filled, start = _bridged(filled, weights > 0), None
        elif strong == left.rank or turn > 2:
            by_pixel, by_channel = corrections(left, terms)
            change = max(np.std(np.log(by_pixel)), np.abs(np.log(by_channel)).max())
            if change < (0.15 if levelled else 0.03) or left.variance <= smallest**2:
                break
            pixel = pixel * by_pixel * np.sqrt(left.variance)
            pixel, channel = _normalised(pixel, channel * by_channel, floor)
            start, levelled = terms.basis / by_channel, True
    level = float(np.sqrt(left.variance))
    return NoiseModel(
        pixel * level,
        channel,
        left.correlation,
        left.beam_area,
        left.edge / left.variance,
        max(count.significant(terms.power, left.edge), least),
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
    data: Floats, sigma: Floats | None, layout: Layout, floor: float
) -> tuple[Floats, Floats, float, tuple[Integers, Integers]]:
    """Levels from differences between neighbours, the beam area, and the spikes."""
    bent = scales.curvature(data)
    gaps = np.isfinite(bent) if np.isnan(bent.sum()) else None
    pixel = np.maximum(scales.row_scale(bent, scales.rough_scale(bent), gaps, 2.5), floor)
    bent /= pixel[:, None].astype(data.dtype)
    area = beam_area(bent, layout)
    some = every_nth(len(data), int(2000 * area))
    across, seen = bent[some].T, None if gaps is None else gaps[some].T
    channel = scales.row_scale(across, scales.rough_scale(across), seen, 2 * area)
    bent /= channel.astype(data.dtype)
    pixel, channel = _normalised(pixel, channel, floor)
    # A narrow line bends every spectrum, but cancels between neighbouring pixels.
    first, second = (side[every_nth(len(side), 256)] for side in layout.neighbours())
    if len(first) >= 32:
        step = scales.rough_scale(((data[first] - data[second]) / pixel[first, None]).T)
        channel = np.minimum(
            channel, np.maximum(2 * step * np.median(channel / step), np.median(channel))
        )
    lone = spikes.lone_peaks(data, pixel, bent)
    if sigma is not None:
        given_pixel, given_channel = _separable(sigma)
        pixel = given_pixel * np.median(pixel / given_pixel)
        channel = given_channel * np.median(channel / given_channel)
    return *_normalised(pixel, channel, floor), area, lone


def _normalised(pixel: Floats, channel: Floats, floor: float) -> tuple[Floats, Floats]:
    """The same noise with a median channel level of one, and no level too small to be real."""
    channel = scales.floored(channel)
    typical = np.median(channel)
    return np.maximum(scales.floored(pixel * typical), floor), np.minimum(channel / typical, 1e6)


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


def _strong_rank(terms: LowRank, edge: float) -> int:
    """How many terms are signal beyond doubt."""
    dimensions = min(len(terms.scores), terms.basis.shape[1])
    return max(count.significant(terms.power, 3 * edge), count.last_cliff(terms.power, dimensions))
