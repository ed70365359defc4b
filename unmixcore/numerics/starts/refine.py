"""NMF of unclipped data by hierarchical alternating least squares (Cichocki & Phan 2009)."""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, row_norms, unit_rows
from unmixcore.numerics.nnls import solve_gram


class Refined(NamedTuple):
    spectra: Floats
    unclipped: Floats  # each spectrum's best fit beside the others, were it allowed below zero
    sigma: Floats  # of those, for unit noise
    error: float  # sum of squares, within the given terms
    iterations: int


def refine(
    scores: Floats, basis: Floats, start: Floats, known: int, enough: float, limit: int = 400
) -> Refined:
    """Improve `start` as a fit to `scores @ basis`, until the error is down to `enough`.

    Rows of `basis` are orthonormal, and the first `known` spectra stay. A start that is good
    enough comes back untouched: past that point NMF only trades the geometry for noise.
    """
    spectra = unit_rows(start)
    energy = float(np.sum(scores**2))
    maps = solve_gram(spectra @ spectra.T, scores @ (basis @ spectra.T)).T.copy()
    errors: list[float] = []
    for iteration in range(limit + 1):
        cross, gram = maps @ scores @ basis, maps @ maps.T
        errors.append(energy - 2 * np.sum(cross * spectra) + np.sum(gram * (spectra @ spectra.T)))
        stalled = iteration >= 10 and errors[-11] - errors[-1] < 3e-4 * errors[-1]
        if errors[-1] <= enough or stalled or iteration == limit or known == len(spectra):
            break
        for _ in range(3):
            _sweep(spectra, cross, gram, known)
        lengths = row_norms(spectra)[:, None]
        spectra /= lengths
        maps *= lengths
        cross, gram = spectra @ basis.T @ scores.T, spectra @ spectra.T
        for _ in range(2):
            _sweep(maps, cross, gram, 0)
    weight = np.maximum(np.diag(gram), 1e-6)[:, None]
    unclipped = spectra + (cross - gram @ spectra) / weight
    return Refined(spectra, unclipped, weight**-0.5, float(errors[-1]), iteration)


def split_start(scores: Floats, basis: Floats, sources: int) -> Floats:
    """The stronger sign of each singular vector: NNDSVD (Boutsidis & Gallopoulos 2008)."""
    maps, spectra = scores.T[:sources], basis[:sources]
    strength = [
        row_norms(np.maximum(sign * maps, 0)) * row_norms(np.maximum(sign * spectra, 0))
        for sign in (1, -1)
    ]
    return positive_part(np.where((strength[0] >= strength[1])[:, None], spectra, -spectra))


def positive_part(spectra: Floats) -> Floats:
    """Spectra cut at zero. One that would vanish is turned over first."""
    return np.maximum(np.where(spectra.max(axis=1, keepdims=True) > 0, spectra, -spectra), 0)


def _sweep(factor: Floats, cross: Floats, gram: Floats, first: int) -> None:
    for row in range(first, len(factor)):
        if gram[row, row] > 0:
            best = np.maximum(factor[row] + (cross[row] - gram[row] @ factor) / gram[row, row], 0)
            if best.any():
                factor[row] = best
            else:
                factor[row] *= 1e-3  # fade, so that the row keeps its shape and can return
