"""Fit known spectra to a block of pixels, with gaps, weights and spikes."""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.lowrank import weighted_grams
from unmixcore.numerics.nnls import solve_gram
from unmixcore.numerics.spikes import SPIKE_SIGMA

LEAST_COVERAGE = 0.02  # of a spectrum's sum of squares; with less, its abundance is unknown


class MapModel(NamedTuple):
    spectra: Floats  # (source, channel)
    weights: Floats  # per channel; zero leaves a channel out of the fit
    noise: Floats  # relative level per channel
    correlation: float  # of the noise in neighbouring channels
    covariance: Floats  # of unconstrained abundances, where the noise level is one
    mixing: Floats  # see confidence.mixing_error
    floor: float | None  # the paper resets lower values to this; None treats noise as noise
    use_sigma: bool


class MapFit(NamedTuple):
    abundance: Floats  # (source, pixel)
    error: Floats
    residual_rms: Floats
    noise_rms: Floats


def fit_maps(model: MapModel, data: Floats, sigma: Floats | None = None) -> MapFit:
    """Abundances for (channel, pixel) `data` with NaN in its gaps. Empty pixels give NaN."""
    gaps = np.isnan(data) if np.isnan(data.sum()) else None
    counts = np.full(data.shape[1], len(data))
    if gaps is not None:
        data, counts = np.where(gaps, 0, data), counts - gaps.sum(axis=0)
    weights = _voxel_weights(model, gaps, sigma)
    fitted = data if model.floor is None else np.maximum(data, np.float32(model.floor))
    abundance, spread = _solve(model, fitted, weights)
    residual = _residual(model, data, abundance, gaps)
    squares = np.einsum("cp,cp->p", residual, residual)
    residual /= model.noise[:, None].astype(data.dtype)
    if model.floor is None and len(data) >= 16:
        for _ in range(3):
            hit, spikes = _spikes(residual, counts)
            if not hit.size:
                break
            if weights is None:
                weights = np.repeat(model.weights[:, None].astype(data.dtype), len(counts), axis=1)
            weights[:, hit] *= ~spikes
            abundance[:, hit], spread[:, hit] = _solve(model, data[:, hit], weights[:, hit])
            again = _residual(
                model, data[:, hit], abundance[:, hit], None if gaps is None else gaps[:, hit]
            )
            squares[hit] = np.einsum("cp,cp->p", again, again)
            residual[:, hit] = again * (weights[:, hit] > 0) / model.noise[:, None]

    with np.errstate(divide="ignore", invalid="ignore"):
        energy = np.einsum("cp,cp->p", residual, residual)
        smooth = np.einsum("cp,cp->p", residual[1:], residual[:-1])
        level = np.sqrt(energy / np.maximum(counts - len(abundance), 1))
        # Differences between channels see the noise but hardly any misfit.
        rough = np.sqrt(np.maximum(energy - smooth, 0) / counts / max(1 - model.correlation, 0.02))
        mixed = (model.mixing**2).T @ abundance**2 + (model.mixing**2).sum(axis=1)[
            :, None
        ] * abundance**2
        error = np.sqrt((spread * level) ** 2 + mixed)
        unknown = ~np.isfinite(spread) | (counts < min(2 * len(abundance), len(data)))
        abundance[unknown] = error[unknown] = np.nan
        return MapFit(
            abundance, error, np.sqrt(squares / counts), rough * np.sqrt(np.mean(model.noise**2))
        )


def _voxel_weights(model: MapModel, gaps: Mask | None, sigma: Floats | None) -> Floats | None:
    """Weights near `model.weights`, or None where all pixels have just those."""
    channel = model.weights[:, None].astype(np.float32)
    if sigma is None or not model.use_sigma:
        return None if gaps is None else channel * ~gaps
    weights = np.where(np.isnan(sigma) | (channel == 0), 0, 1 / np.maximum(sigma, 1e-15) ** 2)
    typical = (weights * model.noise[:, None] ** 2).sum(axis=0) / np.maximum(
        (weights > 0).sum(axis=0), 1
    )
    return (weights / np.where(typical > 0, typical, 1)).astype(np.float32)


def _solve(model: MapModel, data: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
    """Abundances and their error per unit of noise, which is infinite for an unseen source."""
    sources, pixels = len(model.spectra), data.shape[1]
    spread = np.repeat(np.sqrt(np.diag(model.covariance))[:, None], pixels, axis=1)
    if not sources:
        return spread.copy(), spread
    root = np.sqrt(model.weights)
    frame, triangle = np.linalg.qr((model.spectra * root).T)
    gram = triangle.T @ triangle
    if weights is None:
        projected = (frame.T * root).astype(data.dtype) @ data
        return solve_gram(gram, projected.T @ triangle).T, spread
    grams = weighted_grams(weights.T.astype(np.float64), model.spectra)
    abundance = solve_gram(grams, (model.spectra @ (weights * data)).T).T
    ridge = 1e-10 * np.diag(np.diag(gram))
    growth = (
        np.einsum("pkk->kp", np.linalg.inv(grams + ridge))
        / np.diag(np.linalg.inv(gram + ridge))[:, None]
    )
    seen = np.einsum("pkk->kp", grams) >= LEAST_COVERAGE * np.diag(gram)[:, None]
    return abundance, np.where(seen, spread * np.sqrt(np.abs(growth)), np.inf)


def _residual(model: MapModel, data: Floats, abundance: Floats, gaps: Mask | None) -> Floats:
    residual = model.spectra.T.astype(data.dtype) @ abundance.astype(data.dtype)
    np.subtract(data, residual, out=residual)
    if gaps is not None:
        residual *= ~gaps
    return residual


def _spikes(residual: Floats, counts: Floats) -> tuple[Floats, Mask]:
    """Pixels with a residual that towers over their scatter and its surroundings, and where."""
    size = np.abs(residual)
    limit = SPIKE_SIGMA * 1.25 * size.sum(axis=0) / np.maximum(counts, 1)
    hit = np.flatnonzero(size.max(axis=0) > limit)
    size = size[:, hit]
    around = np.pad(size, ((2, 2), (0, 0)))
    beside = np.minimum(around[1:-3], around[3:-1])  # the lesser one: spikes can come in pairs
    spikes = (size > limit[hit]) & (size > 3 * beside)
    found = spikes.any(axis=0)
    return hit[found], spikes[:, found]
