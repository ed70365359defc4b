"""Denoise pixels with their neighbours, and spectra with their own channels."""

import numpy as np
from scipy import ndimage, special

from unmixcore.numerics.arrays import Floats, Mask, row_norms
from unmixcore.numerics.layout import Layout, gaussian_kernel

WIDTHS = (1.5, 3.0, 6.0)  # standard deviations, in pixels
LINE_SIGMA = 3.5  # above which a channel is taken to hold a line
STRAY = 1e-5  # chance that a pixel of noise passes for signal: under one in a sample
CLIPPING_ROUNDS = 8


def has_signal(points: Floats) -> Mask:
    """Points too long to be unit noise."""
    return row_norms(points) ** 2 > special.chdtri(points.shape[-1], STRAY)


def smoothed_views(
    points: Floats, size: int, layout: Layout, beam_area: float
) -> dict[float, Floats]:
    """The points and smoothed copies of them, all with unit noise, by smoothing width.

    A sum of mixtures is a mixture of the same spectra, so every view lies in the same cone,
    and a compact source that smoothing dilutes is still whole in the first. Widths are added
    while the faintest direction of the first `size` gains from them, and is either noisy or hardly
    blurred. On shuffled pixels none gains.
    """
    views, ones = {0.0: points}, np.ones((len(points), 1))
    faintest = np.zeros(points.shape[1])
    faintest[:size] = np.linalg.eigh(points[:, :size].T @ points[:, :size])[1][:, 0]
    power, ideal = np.mean((points @ faintest) ** 2), 1.0
    for width in WIDTHS:
        kernel = gaussian_kernel(width)
        area = layout.convolve(ones, kernel**2)
        footprint = 4 * area  # pixels per independent sample of the smoothed image
        noise = np.sqrt(area * footprint * beam_area / (footprint + beam_area - 1))
        view = layout.convolve(points, kernel) / noise
        gain = np.mean((view @ faintest) ** 2) / (power or 1)
        ideal_gain = np.mean((layout.convolve(ones, kernel) / noise) ** 2) / ideal
        if gain < 1.5 or (len(views) > 1 and power > 100 and gain < 0.9 * ideal_gain):
            break
        views[width], power, ideal = view, power * gain, ideal * ideal_gain
    return views


def denoised_wings(spectra: Floats, sigma: Floats, channel_length: float) -> Floats:
    """Non-negative spectra whose faint channels are averaged before they are cut at zero.

    Cutting each noisy channel at zero would add a false pedestal, and so a false flux. Channels
    that show nothing at any width, and lie farther from a line than half its own, are empty.
    `sigma` is each spectrum's noise, which is correlated over `channel_length` channels.
    """
    # Negative values are noise for sure, so they show if `sigma` is somewhat too low.
    below = np.minimum(spectra / sigma, 0)
    seen = np.sum(below**2, axis=1, keepdims=True) / np.maximum(
        np.sum(below < 0, axis=1, keepdims=True), 1
    )
    sigma = sigma * np.clip(np.sqrt(seen), 1, 1.5)
    raw = level = spectra / sigma
    faint, noise = np.ones(level.shape, bool), np.ones(level.shape)
    for window in (*(3**n for n in range(1, 9) if 3**n < level.shape[1]), 2 * level.shape[1] + 1):
        faint &= ~ndimage.maximum_filter1d(level > LINE_SIGMA * noise, 3)
        mean, count = _mean_among(raw, faint, window)
        level, noise = np.where(faint, mean, level), np.sqrt(np.minimum(channel_length / count, 1))
    faint &= level < LINE_SIGMA * noise
    # Averaging spreads a weak line into channels that then count as empty, so its flux is put back.
    weak = ~faint & (level != raw)
    lost = np.sum(raw - level, axis=1, where=weak, keepdims=True)
    level = level + weak * lost / np.maximum(weak.sum(axis=1, keepdims=True), 1)
    wings = np.zeros_like(faint)
    for width in 2 ** np.arange(1, 9) + 1:
        wings |= ndimage.maximum_filter1d(ndimage.minimum_filter1d(~faint, width), 2 * width + 1)
    wings &= faint
    around = _mean_among(raw, wings, level.shape[1] // 4 | 1)[0] * wings
    mean = np.maximum(np.where(faint, around, level), 0)
    # A channel keeps as much of its own detail as cannot take it below zero.
    return np.maximum(mean + (raw - mean) * np.minimum(mean / LINE_SIGMA, 1), 0) * sigma


def _mean_among(values: Floats, chosen: Mask, window: int) -> tuple[Floats, Floats]:
    """Running means over the chosen channels alone, and how many each is of."""
    count, total = (
        window * ndimage.uniform_filter1d(v, window, mode="constant")
        for v in (1.0 * chosen, values * chosen)
    )
    return total / np.maximum(count, 1), np.maximum(count, 1)


def without_baselines(spectra: Floats, sigma: Floats, baselines: Floats) -> Floats:
    """Spectra less the trace of the `baselines` that their empty channels show.

    Pixels' baselines average out of a spectrum only as their noise does. Whatever stands far
    higher is the source's own, such as a continuum.
    """
    if not len(baselines):
        return spectra
    level, reach = spectra / sigma, np.sqrt(1 + np.sum(baselines**2, axis=0))
    for own in level:
        empty = low = ~ndimage.maximum_filter1d(own > 2 * LINE_SIGMA * reach, 9)
        for _ in range(CLIPPING_ROUNDS):  # the fit sinks as lines are left out of it
            shapes = baselines[:, empty]
            amounts = np.linalg.solve(shapes @ shapes.T + np.eye(len(shapes)), shapes @ own[empty])
            left = own - amounts @ baselines
            limit = max(LINE_SIGMA, np.sqrt(np.sum(left[empty] ** 2) / max(empty.sum(), 1)))
            empty = low & ~ndimage.maximum_filter1d(left > limit, 9)
        own[:] = left
    return level * sigma
