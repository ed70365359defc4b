"""Compare spectra whose zero of velocity is a matter of convention."""

import numpy as np
from scipy import fft

from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.model import kernels
from unmixcore.numerics.model.grid import Grid

FINENESS = 64  # lags tried to a knot


def aligned(reference: Floats, spectrum: Floats, coordinate: Floats) -> Floats:
    """`spectrum` at the Doppler shift that brings it closest to `reference`.

    Channels that either lacks are NaN. `coordinate` is each channel's Doppler coordinate.
    """
    both = np.flatnonzero(np.isfinite(reference + spectrum))
    if len(both) < 3 or not spectrum[both].max() > 0:
        return spectrum
    both = both[np.argsort(coordinate[both])]
    grid = Grid(coordinate[both])
    first, second = (fft.rfft(grid.on_knots(s[both]), grid.length) for s in (reference, spectrum))
    overlap = fft.irfft(first * second.conj(), FINENESS * grid.length)
    lag = (np.argmax(overlap) / FINENESS + grid.length / 2) % grid.length - grid.length / 2
    result = np.full(len(spectrum), np.nan)
    result[both] = kernels.shifted(grid, spectrum[both], np.array([lag]), np.zeros(1), 1.0)[0]
    return result


def shift_difference(first: Floats, second: Floats, weights: Floats) -> float:
    """The weighted RMS difference between two fields, apart from a constant."""
    both = np.isfinite(first + second + weights)
    if not weights[both].any():
        return np.nan
    difference, weights = (first - second)[both], weights[both]
    difference = difference - np.average(difference, weights=weights)
    return float(np.sqrt(np.average(difference**2, weights=weights)))
