"""Array types and the small helpers that every kernel shares."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


def row_norms(rows: Floats) -> Floats:
    return np.sqrt(np.einsum("...i,...i->...", rows, rows))


def energy(rows: Floats) -> float:
    """The sum of squares, accurate also for large float32 arrays."""
    return float(np.einsum("ij,ij->i", rows, rows).sum(dtype=np.float64))


def unit_rows(rows: Floats) -> Floats:
    """Rows scaled to length one. A row of zeros stays as it is."""
    norms = row_norms(rows)[..., None]
    return rows / np.where(norms > 0, norms, 1)


def unit_area(spectra: Floats, widths: Floats) -> Floats:
    """Spectra scaled to integrate to one over channels of the given widths."""
    return spectra / (spectra @ widths)[..., None]


def spectral_angle(a: Floats, b: Floats) -> Floats:
    """Angle in radians between matching rows of `a` and `b`, whatever their scale."""
    chord = row_norms(unit_rows(a) - unit_rows(b))  # unlike arccos, exact for small angles
    return 2 * np.arcsin(np.minimum(chord / 2, 1))


def median(values: Floats) -> float:
    """Of numbers without NaN. NumPy's looks for those, and takes five times as long."""
    ordered = np.partition(values, half := values.size // 2, axis=None)
    return float(ordered[half] if values.size % 2 else (ordered[half] + ordered[:half].max()) / 2)


def every_nth(size: int, most: int) -> slice:
    """An even selection of at most `most` out of `size` items."""
    return slice(None, None, max(1, -(-size // most)))


def reduce_runs(
    combine: np.ufunc, values: NDArray[Any], length: int, axis: int, dtype: DTypeLike | None = None
) -> NDArray[Any]:
    """Each run of `length` along an axis as one value. `reduceat` is slow for short runs."""
    lines = values.swapaxes(axis, 0)
    combined = np.array(lines[::length], dtype, order="K")
    for first in range(1, min(length, len(lines))):
        some = combined[: len(lines[first::length])]
        combine(some, lines[first::length], out=some)
    return combined.swapaxes(axis, 0)
