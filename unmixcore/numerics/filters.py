"""Filters along one spectrum. A fit calls them thousands of times, and SciPy's setup would rule."""

import numpy as np

from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.compiled import kernel

TRUNCATE = 4.0  # sigma, as in SciPy


def smoothed(values: Floats, sigma: float, mirrored: bool = True) -> Floats:
    """`scipy.ndimage.gaussian_filter1d`, with zeros beyond the ends unless they are `mirrored`."""
    return _smoothed(np.ascontiguousarray(values, np.float64), float(sigma), mirrored)


@kernel
def _smoothed(values: Floats, sigma: float, mirrored: bool) -> Floats:
    size, half = len(values), int(TRUNCATE * sigma + 0.5)
    taps, padded = np.empty(2 * half + 1), np.zeros(size + 2 * half)
    for n in range(len(taps)):
        taps[n] = np.exp(-0.5 * ((n - half) / sigma) ** 2) if half else 1.0
    for n in range(len(padded)):
        if half <= n < half + size:
            padded[n] = values[n - half]
        elif mirrored:
            at = (n - half) % (2 * size)
            padded[n] = values[min(at, 2 * size - 1 - at)]
    out, area = np.zeros(size), taps.sum()
    for n in range(len(taps)):
        tap, moved = taps[n] / area, padded[n:]
        for m in range(size):
            out[m] += tap * moved[m]
    return out


@kernel
def reaching(stretches: Mask, peaks: Mask) -> Mask:
    """Those of the `stretches` that hold one of the `peaks`."""
    found = np.zeros(len(stretches), np.bool_)
    for n in range(len(found)):
        found[n] = stretches[n] and (peaks[n] or (n > 0 and found[n - 1]))
    for n in range(len(found) - 2, -1, -1):
        found[n] |= stretches[n] and found[n + 1]
    return found
