"""Fit known spectra to a block of pixels, with gaps, weights and spikes."""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, Integers, Mask
from unmixcore.numerics.lowrank import weighted_grams
from unmixcore.numerics.nnls import solve_gram
from unmixcore.numerics.noise.spikes import SPIKE_SIGMA
from unmixcore.numerics.residual_sums import Residuals, residual_sums

BATCH_VOXELS = 1 << 19  # of pixels with weights of their own, fitted at a time
LEAST_COVERAGE = 0.02  # of a spectrum's sum of squares; with less, its abundance is unknown


class MapModel(NamedTuple):
    spectra: Floats  # (source, channel)
    weights: Floats  # per channel; zero leaves a channel out of the fit
    noise: Floats  # relative level per channel
    roughness: float  # variance of the noise's curvature over its own; one if it is white
    covariance: Floats  # of unconstrained abundances, where the noise level is one
    mixing: Floats  # see confidence.mixing_error
    floor: float | None  # the paper resets lower values to this; None treats noise as noise
    to_noise: bool  # whether the spectra fit down to the noise, so that its weights apply


class MapFit(NamedTuple):
    abundance: Floats  # (source, pixel)
    error: Floats
    residual_rms: Floats
    noise_rms: Floats


def fit_maps(model: MapModel, data: Floats, sigma: Floats | None = None) -> MapFit:
    """Abundances for (channel, pixel) `data` with NaN in its gaps. Empty pixels give NaN."""
    solver, channels = _Solver(model), len(data)
    sigma = sigma if model.to_noise else None
    abundance, spread = solver.shared(data)
    for own in _batches(np.isnan(spread.sum(axis=0)) | (sigma is not None), channels):
        given = None if sigma is None else sigma[:, own]
        abundance[:, own], spread[:, own] = solver.weighted(data[:, own], given)
    sums = residual_sums(data, model.spectra, abundance, model.noise)
    squares, counts = sums.squares.copy(), sums.channels.copy()

    if model.floor is None and channels >= 16:
        for hit in _batches(sums.white_peak > _spike_limit(sums), channels):
            given = None if sigma is None else sigma[:, hit]
            cleaned = data[:, hit]
            for _ in range(3):  # a large spike hides smaller ones
                if not _blank_spikes(model, cleaned, abundance[:, hit]):
                    break
                abundance[:, hit], spread[:, hit] = solver.weighted(cleaned, given)
            squares[hit] = residual_sums(
                data[:, hit], model.spectra, abundance[:, hit], model.noise
            ).squares
            for whole, part in zip(
                sums,
                residual_sums(cleaned, model.spectra, abundance[:, hit], model.noise),
                strict=True,
            ):
                whole[hit] = part

    traded = model.mixing**2  # flux that comes from other components, and that goes to them
    mixed = (traded.T + np.diag(traded.sum(axis=1))) @ abundance**2
    scatter = sums.white_squares / np.maximum(sums.channels - len(abundance), 1)
    error = np.sqrt(spread**2 * scatter + mixed)
    unknown = np.isnan(spread) | (counts < min(2 * len(abundance), channels // 2 + 1))
    abundance[unknown] = error[unknown] = np.nan
    counts[counts == 0] = np.nan
    # Curvature holds the noise, but hardly any misfit.
    gain = 6 * model.roughness * (channels - 2) / channels
    return MapFit(
        abundance, error, np.sqrt(squares / counts), np.sqrt(sums.bent_squares / gain / counts)
    )


class _Solver:
    """Abundances, and their error per unit of noise, which is NaN where they are unknown."""

    def __init__(self, model: MapModel) -> None:
        self.model = model
        root = np.sqrt(model.weights)
        frame, self.triangle = np.linalg.qr((model.spectra * root).T)
        self.projector = (frame.T * root).astype(np.float32)
        self.gram = self.triangle.T @ self.triangle
        self.spread = np.sqrt(np.abs(np.diag(model.covariance)))[:, None]

    def shared(self, data: Floats) -> tuple[Floats, Floats]:
        """With the model's weights, and so one Gram matrix. Pixels with gaps stay unknown."""
        targets = (self.projector @ self._floored(data)).T @ self.triangle
        abundance = solve_gram(self.gram, np.nan_to_num(targets)).T
        return abundance, np.where(np.isnan(targets.T), np.nan, self.spread)

    def weighted(self, data: Floats, sigma: Floats | None) -> tuple[Floats, Floats]:
        """With a Gram matrix for each pixel."""
        spectra, valid = self.model.spectra, ~np.isnan(data)
        if not len(spectra):
            return self.shared(data)
        weights = valid * self.model.weights[:, None]
        if sigma is not None:  # scaled in each pixel to match the model's
            weights = np.where(weights > 0, 1 / sigma.astype(float) ** 2, 0)
            typical = (
                self.model.noise**2 @ weights / np.maximum(np.count_nonzero(weights, axis=0), 1)
            )
            weights /= np.where(typical > 0, typical, 1)
        grams = weighted_grams(weights.T, spectra)
        abundance = solve_gram(
            grams, (spectra @ np.where(valid, weights * self._floored(data), 0)).T
        ).T
        ridge = 1e-10 * np.diag(np.diag(self.gram))
        variance = np.einsum("pkk->kp", np.linalg.inv(grams + ridge))
        growth = np.abs(variance / np.diag(np.linalg.inv(self.gram + ridge))[:, None])
        seen = np.einsum("pkk->kp", grams) >= LEAST_COVERAGE * np.diag(self.gram)[:, None]
        return abundance, np.where(seen, self.spread * np.sqrt(growth), np.nan)

    def _floored(self, data: Floats) -> Floats:
        return data if self.model.floor is None else np.maximum(data, np.float32(self.model.floor))


def _batches(chosen: Mask, channels: int) -> list[Integers]:
    pixels, step = np.flatnonzero(chosen), max(BATCH_VOXELS // channels, 1)
    return [pixels[first : first + step] for first in range(0, len(pixels), step)]


def _spike_limit(sums: Residuals) -> Floats:
    return SPIKE_SIGMA * 1.25 * sums.white_total / np.maximum(sums.channels, 1)


def _blank_spikes(model: MapModel, data: Floats, abundance: Floats) -> bool:
    """Blank the voxels whose residual towers over their pixel's scatter and their neighbours."""
    fitted = model.spectra.T @ abundance
    misfit = np.abs(data - fitted)
    size = np.nan_to_num(misfit) / model.noise[:, None]
    limit = _spike_limit(residual_sums(data, model.spectra, abundance, model.noise))
    around = np.pad(size, ((1, 1), (0, 0)))
    beside = np.minimum(around[:-2], around[2:])  # the lesser one: spikes can come in pairs
    spikes = (size > limit) & (size > 3 * beside)
    if not model.to_noise:  # misfit in a narrow line can look the same, but is smaller than it
        spikes &= misfit > fitted
    data[spikes] = np.nan
    return bool(spikes.any())
