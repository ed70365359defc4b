"""The scatter of a matrix's rows, measured so that signal and outliers hardly count."""

import numpy as np

from unmixcore.numerics.arrays import Floats, Mask, every_nth, median

CACHED = 1 << 16  # values worked on at a time
CAP = 4.5  # in standard deviations; it spares Gaussian noise even if the first guess is low
SIGMA_PER_MEDIAN = 1.4826  # of a Gaussian's absolute values
QUIETEST = 0.02  # of the usual levels; anything quieter is dead, and would rule every fit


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


def rough_scale(values: Floats, valid: Mask | None = None) -> Floats:
    """Each row's standard deviation, from a median over a few columns that leaves out gaps."""
    some = every_nth(values.shape[1], 64)
    size = np.abs(values[:, some])
    size = np.sort(size if valid is None else np.where(valid[:, some], size, np.nan), axis=1)
    known = np.isfinite(size).sum(axis=1)
    scale = SIGMA_PER_MEDIAN * size[np.arange(len(size)), known // 2]
    return floored(np.where((scale > 0) & (known >= min(8, size.shape[1] // 2)), scale, np.nan))


def row_scale(values: Floats, valid: Mask | None) -> tuple[Floats, Floats]:
    """Each row's standard deviation with outliers capped, and how many values it rests on."""
    counts = np.full(len(values), values.shape[1]) if valid is None else valid.sum(axis=1)
    caps = (CAP * rough_scale(values, valid)).astype(values.dtype)[:, None]
    variance = np.zeros(len(values))
    for rows, columns in _blocks(values):
        capped = np.abs(values[rows, columns])
        np.fmin(capped, caps[rows], out=capped)
        if valid is not None:
            capped *= valid[rows, columns]
        variance[rows] += np.einsum("ij,ij->i", capped, capped)
    variance /= np.maximum(counts, 1)
    return floored(np.where(variance > 0, np.sqrt(variance), np.nan)), np.maximum(counts, 1.0)


def robust_variance(values: Floats, cap: float = 3.0) -> float:
    """Variance about zero, with NaN left out and outliers capped at `cap` standard deviations."""
    size = np.abs(values).ravel()
    if not np.isfinite(size.max(initial=0)):
        size = size[np.isfinite(size)]
    if not size.size:
        return 0.0
    cap *= SIGMA_PER_MEDIAN * median(size[every_nth(size.size, 20_000)]) or np.inf
    return float(np.square(np.minimum(size, cap, out=size), out=size).mean())


def floored(scale: Floats, usual: float = 10) -> Floats:
    """Scales with unknown ones set to the median, and none far below the percentile `usual`."""
    known = scale[np.isfinite(scale)]
    if not known.size:
        return np.full(len(scale), 1e-12)
    middle, low = np.percentile(known, [50, usual])
    return np.maximum(np.where(np.isfinite(scale), scale, middle), max(QUIETEST * low, 1e-12))


def _blocks(values: Floats) -> list[tuple[slice, slice]]:
    """Pieces of a matrix that fit the cache, cut across whichever axis is slower in memory."""
    axis = int(np.argmax(values.strides))
    step = max(CACHED * values.shape[axis] // values.size, 1)
    parts = [slice(first, first + step) for first in range(0, values.shape[axis], step)]
    return [(slice(None), part) if axis else (part, slice(None)) for part in parts]
