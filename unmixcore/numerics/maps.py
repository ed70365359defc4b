"""Fit known spectra to a block of pixels, with gaps, weights and spikes."""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, Integers, Mask
from unmixcore.numerics.lowrank import weighted_grams
from unmixcore.numerics.nnls import solve_gram
from unmixcore.numerics.spikes import SPIKE_SIGMA

BLOCK_VOXELS = 1 << 19  # fitted at a time, so that every pass stays in the processor's cache
LEAST_COVERAGE = 0.02  # of a spectrum's sum of squares; with less, its abundance is unknown


class MapModel(NamedTuple):
    spectra: Floats  # (source, channel)
    weights: Floats  # per channel; zero leaves a channel out of the fit
    noise: Floats  # relative level per channel
    correlation: Floats  # of the noise between channels, from lag zero on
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
    sources, (channels, pixels) = len(model.spectra), data.shape
    fit = MapFit(*(np.full(shape, np.nan) for shape in [(sources, pixels)] * 2 + [pixels] * 2))
    step = max(BLOCK_VOXELS // channels, 64)
    solver = _Solver(model)
    for first in range(0, pixels, step):
        block = slice(first, first + step)
        errors = sigma[:, block] if sigma is not None and model.use_sigma else None
        for whole, part in zip(fit, _fit_block(solver, data[:, block], errors), strict=True):
            whole[..., block] = part
    return fit


class _Solver:
    """Abundances, and their error per unit of noise, which is NaN for an unseen source."""

    def __init__(self, model: MapModel) -> None:
        self.model = model
        root = np.sqrt(model.weights)
        frame, self.triangle = np.linalg.qr((model.spectra * root).T)
        self.projector = (frame.T * root).astype(np.float32)
        self.gram = self.triangle.T @ self.triangle
        self.spread = np.sqrt(np.abs(np.diag(model.covariance)))[:, None]

    def shared(self, data: Floats) -> tuple[Floats, Floats]:
        """For pixels that all have the model's weights, and so one Gram matrix."""
        abundance = solve_gram(self.gram, (self.projector @ self._floored(data)).T @ self.triangle)
        return abundance.T, np.repeat(self.spread, data.shape[1], axis=1)

    def weighted(self, data: Floats, weights: Floats) -> tuple[Floats, Floats]:
        spectra = self.model.spectra
        if not len(spectra):
            return self.shared(data)
        grams = weighted_grams(weights.T, spectra)
        abundance = solve_gram(grams, (spectra @ (weights * self._floored(data))).T).T
        ridge = 1e-10 * np.diag(np.diag(self.gram))
        variance = np.einsum("pkk->kp", np.linalg.inv(grams + ridge))
        growth = np.abs(variance / np.diag(np.linalg.inv(self.gram + ridge))[:, None])
        seen = np.einsum("pkk->kp", grams) >= LEAST_COVERAGE * np.diag(self.gram)[:, None]
        return abundance, np.where(seen, self.spread * np.sqrt(growth), np.nan)

    def _floored(self, data: Floats) -> Floats:
        return data if self.model.floor is None else np.maximum(data, np.float32(self.model.floor))


def _fit_block(solver: _Solver, data: Floats, sigma: Floats | None) -> MapFit:
    model, level = solver.model, solver.model.noise[:, None].astype(np.float32)
    counts, valid = np.full(data.shape[1], len(data)), None
    if np.isnan(data.sum(axis=0)).any():
        valid = ~np.isnan(data)
        data, counts = np.where(valid, data, 0), np.count_nonzero(valid, axis=0)

    def weights_of(pixels: Integers) -> Floats:
        weights = np.repeat(model.weights[:, None], len(pixels), axis=1)
        if sigma is not None:
            weights = _inverse_variance(sigma[:, pixels], model)
        return weights if valid is None else weights * valid[:, pixels]

    def residual_of(pixels: Integers | slice) -> Floats:
        residual = model.spectra.T.astype(np.float32) @ abundance[:, pixels].astype(np.float32)
        np.subtract(data[:, pixels], residual, out=residual)
        return residual if valid is None else residual * valid[:, pixels]

    abundance, spread = solver.shared(data)
    own = np.flatnonzero((counts > 0) & ((counts < len(data)) | (sigma is not None)))
    if own.size:
        abundance[:, own], spread[:, own] = solver.weighted(data[:, own], weights_of(own))
    residual = residual_of(slice(None))
    squares = np.einsum("cp,cp->p", residual, residual)

    if model.floor is None and len(data) >= 16:
        hit, spikes = _spikes(residual, level, counts)
        for _ in range(3 if hit.size else 0):  # a large spike hides smaller ones
            abundance[:, hit], spread[:, hit] = solver.weighted(
                data[:, hit], weights_of(hit) * ~spikes
            )
            again = residual_of(hit)
            squares[hit] = np.einsum("cp,cp->p", again, again)
            residual[:, hit] = again * ~spikes
            more, found = _spikes(residual[:, hit], level, counts[hit])
            if not more.size:
                break
            spikes[:, more] |= found
            hit, spikes = hit[more], spikes[:, more]

    with np.errstate(divide="ignore", invalid="ignore"):
        noise = _noise(residual, model.correlation) / np.sqrt(counts)
        residual /= level
        scatter = np.einsum("cp,cp->p", residual, residual) / np.maximum(counts - len(abundance), 1)
        traded = model.mixing**2  # flux that comes from other components, and that goes to them
        mixed = (traded.T + np.diag(traded.sum(axis=1))) @ abundance**2
        error = np.sqrt(spread**2 * scatter + mixed)
        unknown = np.isnan(spread) | (counts < min(2 * len(abundance), len(data) // 2 + 1))
        abundance[unknown] = error[unknown] = np.nan
        return MapFit(abundance, error, np.sqrt(squares / counts), noise)


def _inverse_variance(sigma: Floats, model: MapModel) -> Floats:
    """Weights from given uncertainties, scaled in each pixel to match the model's."""
    weights = np.where(
        np.isnan(sigma) | (model.weights[:, None] == 0), 0, 1 / sigma.astype(float) ** 2
    )
    typical = model.noise**2 @ weights / np.maximum(np.count_nonzero(weights, axis=0), 1)
    return weights / np.where(typical > 0, typical, 1)


def _noise(residual: Floats, correlation: Floats) -> Floats:
    """Root sum of squares of the noise alone, from curvature, which misfit hardly has."""
    bent = residual[2:] + residual[:-2]
    bent -= residual[1:-1]
    bent -= residual[1:-1]
    _, first, second = np.append(correlation, [0, 0])[:3]
    gain = max(6 - 8 * first + 2 * second, 0.02) * len(bent) / len(residual)
    return np.sqrt(np.einsum("cp,cp->p", bent, bent) / gain)


def _spikes(residual: Floats, level: Floats, counts: Integers) -> tuple[Integers, Mask]:
    """Pixels with a residual that towers over their scatter and its surroundings, and where."""
    size = np.abs(residual)
    size /= level
    limit = SPIKE_SIGMA * 1.25 * size.sum(axis=0) / np.maximum(counts, 1)
    hit = np.flatnonzero(size.max(axis=0) > limit)
    around = np.pad(size[:, hit], ((1, 1), (0, 0)))
    beside = np.minimum(around[:-2], around[2:])  # the lesser one: spikes can come in pairs
    spikes = (around[1:-1] > limit[hit]) & (around[1:-1] > 3 * beside)
    found = spikes.any(axis=0)
    return hit[found], spikes[:, found]
