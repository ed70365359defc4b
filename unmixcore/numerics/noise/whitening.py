"""Whitening: first noise levels, before any model exists, and weights from uncertainties."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from unmixcore.numerics.arrays import Floats, Integers, every_nth
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.noise import scatter, spikes
from unmixcore.numerics.noise.correlation import beam_area


class Levels(NamedTuple):
    pixel: Floats
    channel: Floats
    beam_area: float
    spikes: tuple[Integers, Integers]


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
    pixel = scatter.rough_scale(values)
    channel = scatter.rough_scale((values / pixel[:, None].astype(values.dtype)).T)
    return pixel, channel / 1.4826


def dithered(data: Floats) -> Floats:
    """Coarsely rounded data, spread over their rounding step. Medians fail where values tie."""
    some = data[every_nth(len(data), max(20_000 // data.shape[1], 1))]
    values, counts = np.unique(some[~np.isnan(some)], return_counts=True)
    if len(values) < 2 or counts.max() < 0.1 * counts.sum() or len(values) > counts.sum() / 20:
        return data
    jitter = np.random.default_rng(0).random(data.shape, np.float32) - 0.5
    return data + jitter * np.median(np.diff(values)[:3])


def first_levels(data: Floats, sigma: Floats | None, layout: Layout, floor: float) -> Levels:
    """Levels from differences between neighbours, the beam area, and the spikes."""
    bent = scatter.curvature(data)
    gaps = np.isfinite(bent) if np.isnan(bent.sum()) else None
    pixel = np.maximum(scatter.pixel_scale(bent, gaps, 2.5), floor)
    bent /= pixel[:, None].astype(data.dtype)
    area = beam_area(bent, layout)
    some = every_nth(len(data), int(2000 * area))
    across, seen = bent[some].T, None if gaps is None else gaps[some].T
    channel = scatter.row_scale(across, scatter.rough_scale(across), seen, 2 * area)
    channel = np.maximum(channel, ndimage.uniform_filter1d(channel, 5) / 1.5)  # if interpolated
    bent /= channel.astype(data.dtype)
    pixel, channel = normalised(pixel, channel, floor)
    # A narrow line bends every spectrum, but cancels between neighbouring pixels.
    first, second = (side[every_nth(len(side), 500)] for side in layout.neighbours())
    if len(first) >= 32:
        steps = ((data[first] - data[second]) / pixel[first, None].astype(data.dtype)).T
        step = scatter.row_scale(steps, scatter.rough_scale(steps), np.isfinite(steps), 2.0)
        ceiling = np.maximum(1.2 * step * np.median(channel / step), np.median(channel))
        channel = np.minimum(channel, ceiling)
    lone = spikes.lone_peaks(data, pixel, bent)
    if sigma is not None:
        given_pixel, given_channel = _separable(sigma)
        pixel = given_pixel * np.median(pixel / given_pixel)
        channel = given_channel * np.median(channel / given_channel)
    return Levels(*normalised(pixel, channel, floor), area, lone)


def normalised(pixel: Floats, channel: Floats, floor: float) -> tuple[Floats, Floats]:
    """The same noise with a median channel level of one, and no level too small to be real."""
    channel = scatter.floored(channel)
    typical = np.median(channel)
    return np.maximum(scatter.floored(pixel * typical), floor), np.minimum(channel / typical, 1e6)
