"""Split the scatter of a matrix into a level per pixel and a level per channel."""

import numpy as np
from scipy import ndimage

from unmixcore.numerics.arrays import Floats, Mask, every_nth

CACHED = 1 << 16  # values worked on at a time
CAP = 3.5  # in standard deviations; costs a Gaussian a thousandth of its variance


def curvature(spectra: Floats) -> Floats:
    """Second differences along channels, with unit variance for unit white noise."""
    bent = np.empty(spectra.shape, spectra.dtype)
    # Rows are run together, and their ends mended afterwards. Short runs stay in the cache.
    values, out = spectra.reshape(-1), bent.reshape(-1)
    for first in range(1, values.size - 1, CACHED):
        window = values[first - 1 : first + CACHED + 1]
        inner = out[first : first + len(window) - 2]
        np.add(window[:-2], window[2:], out=inner)
        inner *= -0.5
        inner += window[1:-1]
        inner *= 1.5**-0.5
    bent[:, 0] = (spectra[:, 0] - spectra[:, 1]) * 2**-0.5
    bent[:, -1] = (spectra[:, -1] - spectra[:, -2]) * 2**-0.5
    return bent


def pixel_scale(
    bent: Floats, valid: Mask | None, correlation: float, margin: float = 1.0
) -> Floats:
    """Each pixel's level from its curvature, less channels that were interpolated and have none."""
    level = rough_scale(bent.T, None if valid is None else valid.T)
    straight = level < 0.2 * ndimage.maximum_filter1d(level, 5)
    if straight.mean() > 0.3:
        bent, valid = bent[:, ~straight], None if valid is None else valid[:, ~straight]
    return row_scale(bent, margin * rough_scale(bent, valid), valid, correlation)


def rough_scale(values: Floats, valid: Mask | None = None) -> Floats:
    """Each row's standard deviation, from a median over a few columns that leaves out gaps."""
    some = every_nth(values.shape[1], 64)
    size = np.abs(values[:, some])
    size = np.sort(size if valid is None else np.where(valid[:, some], size, np.nan), axis=1)
    known = np.isfinite(size).sum(axis=1)
    scale = 1.4826 * size[np.arange(len(size)), known // 2]
    return floored(np.where((scale > 0) & (known >= min(8, size.shape[1] // 2)), scale, np.nan))


def row_scale(values: Floats, guess: Floats, valid: Mask | None, correlation: float) -> Floats:
    """Each row's standard deviation, with outliers capped relative to `guess`.

    Rows are drawn together as far as their differences could be chance, so even noise comes
    out even. `correlation` is the number of values that make one independent sample.
    """
    counts = np.full(len(values), values.shape[1]) if valid is None else valid.sum(axis=1)
    variance, caps = np.zeros(len(values)), (CAP * guess).astype(values.dtype)[:, None]
    for rows, columns in _blocks(values):
        capped = np.abs(values[rows, columns])
        np.fmin(capped, caps[rows], out=capped)
        if valid is not None:
            capped *= valid[rows, columns]
        variance[rows] += np.einsum("ij,ij->i", capped, capped)
    variance /= np.maximum(counts, 1)
    scale = floored(np.where(variance > 0, np.sqrt(variance, dtype=np.float64), np.nan))
    return shrunk(scale, correlation / (2 * np.maximum(counts, 1)))


def shrunk(scale: Floats, chance: Floats) -> Floats:
    """Scales drawn towards their median, given the chance variance of their logarithms."""
    offset = np.log(scale / np.median(scale))
    real = max((1.4826 * np.median(np.abs(offset))) ** 2 - np.median(chance), 0)
    trust = np.maximum(real / (real + chance), 1 - np.exp(-((offset**2 / (12 * chance)) ** 2)))
    return np.median(scale) * np.exp(trust * offset)


def floored(scale: Floats) -> Floats:
    """Scales with unknown ones set to the median, and none so small that it rules a fit."""
    known = scale[np.isfinite(scale)]
    if not known.size:
        return np.full(len(scale), 1e-12)
    middle, high = np.percentile(known, [50, 75])
    return np.maximum(np.where(np.isfinite(scale), scale, middle), max(0.02 * high, 1e-12))


def _blocks(values: Floats) -> list[tuple[slice, slice]]:
    """Pieces of a matrix that fit the cache, cut across whichever axis is slower in memory."""
    axis = int(np.argmax(values.strides))
    step = max(CACHED * values.shape[axis] // values.size, 1)
    parts = [slice(first, first + step) for first in range(0, values.shape[axis], step)]
    return [(slice(None), part) if axis else (part, slice(None)) for part in parts]
