"""NMF of unclipped data by hierarchical alternating least squares (Cichocki & Phan 2009)."""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, unit_rows
from unmixcore.numerics.compiled import inline, kernel
from unmixcore.numerics.nnls import solve_gram

STALLED = 3e-4  # of the error, gained in ten iterations


class Refined(NamedTuple):
    spectra: Floats  # non-negative unit rows
    unclipped: Floats  # each spectrum's best fit beside the others, were it allowed below zero
    sigma: Floats  # of those, for unit noise
    error: float  # sum of squares, within the given terms


def refine(
    scores: Floats, basis: Floats, start: Floats, known: int, enough: float, limit: int = 400
) -> Refined:
    """Improve (source, channel) `start` as a fit to `scores @ basis`, until the error is `enough`.

    Rows of `basis` are orthonormal, and the first `known` spectra stay. A start that is good
    enough comes back untouched: past that point NMF only trades the geometry for noise.
    """
    spectra, basis, images = (
        np.array(values, float, order="C") for values in (unit_rows(start), basis, scores.T)
    )
    maps = np.array(solve_gram(spectra @ spectra.T, scores @ (basis @ spectra.T)).T, order="C")
    limit = limit if known < len(spectra) else 0
    error = _alternate(images, basis, spectra, maps, known, float(enough), limit)
    cross, gram = maps @ scores @ basis, maps @ maps.T
    weight = np.maximum(np.diag(gram), 1e-6)[:, None]
    return Refined(spectra, spectra + (cross - gram @ spectra) / weight, weight**-0.5, error)


def positive_part(spectra: Floats) -> Floats:
    """Spectra cut at zero. One that would vanish is turned over first."""
    return np.maximum(np.where(spectra.max(axis=1, keepdims=True) > 0, spectra, -spectra), 0)


@kernel
def _alternate(
    images: Floats,
    basis: Floats,
    spectra: Floats,
    maps: Floats,
    known: int,
    enough: float,
    limit: int,
) -> float:
    """Update `spectra` and `maps` in place, and give the error that is left."""
    size, terms = len(spectra), len(basis)
    gram, other = np.empty((size, size)), np.empty((size, size))
    of_spectra, of_maps = np.empty(spectra.shape), np.empty(maps.shape)
    trial = np.empty(max(spectra.shape[1], maps.shape[1]))
    energy, error, earlier = 0.0, 0.0, np.inf
    for term in range(terms):
        energy += _dot(images[term], images[term])
    for iteration in range(limit + 1):
        _project(maps, images, basis, gram, of_spectra)
        error = energy
        for k in range(size):
            error -= 2 * _dot(of_spectra[k], spectra[k])
            for j in range(size):
                error += gram[k, j] * _dot(spectra[k], spectra[j])
        if error <= enough or iteration == limit:
            break
        if iteration % 10 == 0:
            if earlier - error < STALLED * error:
                break
            earlier = error
        _sweep(spectra, of_spectra, gram, known, trial)
        for k in range(size):
            length = np.sqrt(_dot(spectra[k], spectra[k]))
            for n in range(spectra.shape[1]):
                spectra[k, n] /= length
            for n in range(maps.shape[1]):
                maps[k, n] *= length
        _project(spectra, basis, images, other, of_maps)
        _sweep(maps, of_maps, other, 0, trial)
    return error


@inline
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for n in range(len(first)):
        total += first[n] * second[n]
    return total


@kernel
def _project(factor: Floats, near: Floats, far: Floats, gram: Floats, cross: Floats) -> None:
    """Set `cross` to `factor @ near.T @ far`, and `gram` to `factor @ factor.T`."""
    for k in range(len(factor)):
        for j in range(k + 1):
            gram[k, j] = gram[j, k] = _dot(factor[k], factor[j])
        row = cross[k]
        for n in range(len(row)):
            row[n] = 0
        for term in range(len(near)):
            share, values = _dot(factor[k], near[term]), far[term]
            for n in range(len(row)):
                row[n] += share * values[n]


@kernel
def _sweep(factor: Floats, cross: Floats, gram: Floats, first: int, trial: Floats) -> None:
    """Replace each row from `first` on by its best non-negative value, three times over."""
    length = factor.shape[1]
    for _ in range(3):
        for k in range(first, len(factor)):
            if gram[k, k] <= 0:
                continue
            row, target, total = factor[k], cross[k], 0.0
            for n in range(length):
                trial[n] = row[n] + target[n] / gram[k, k]
            for j in range(len(factor)):
                share, values = gram[k, j] / gram[k, k], factor[j]
                for n in range(length):
                    trial[n] -= share * values[n]
            for n in range(length):
                trial[n] = trial[n] if trial[n] > 0 else 0.0
                total += trial[n]
            for n in range(length):  # a row that would vanish fades, so that it can return
                row[n] = trial[n] if total > 0 else 1e-3 * row[n]
