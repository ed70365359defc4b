"""Fit known spectra to a block of pixels, with gaps, weights, baselines and spikes."""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, Integers, Mask
from unmixcore.numerics.fit.still_pixels import PixelFit, Solution
from unmixcore.numerics.noise.spikes import SPIKE_SIGMA, TOWERING
from unmixcore.numerics.residual_sums import Residuals, residual_sums

BATCH_VOXELS = 1 << 19  # of pixels with weights of their own, fitted at a time
FEWEST_FOR_SPIKES = 16  # channels; fewer cannot show a pixel's scatter beside a spike
MEAN_TO_SIGMA = 1.25  # of a Gaussian's absolute values


class Shot(NamedTuple):
    """Noise whose variance goes as `steady + rising * signal`, channel by channel."""

    steady: Floats
    rising: Floats
    photon: float  # the value of one, if the data are counts


class MapModel(NamedTuple):
    fit: PixelFit
    calm: Floats  # per channel: weights that give the noise's variance from the squared curvature
    floor: float | None = None  # the paper resets lower values to this; None treats noise as noise
    to_noise: bool = True  # whether the spectra fit down to the noise, so that its weights apply
    shot: Shot | None = None
    variation: float = 0.0  # RMS share by which the spectra change from place to place
    largest_baseline: float = np.inf


class MapFit(NamedTuple):
    abundance: Floats  # (source, pixel)
    unclipped: Floats
    error: Floats  # of those, from the pixel's own scatter
    baselines: Floats
    residual_rms: Floats  # of data minus emission
    noise_rms: Floats


def fit_maps(model: MapModel, data: Floats, sigma: Floats | None = None) -> MapFit:
    """Abundances for (channel, pixel) `data` with NaN in its gaps. Empty pixels give NaN."""
    fitted = _fit_maps(model, data, sigma)
    # A bright pixel's misfit can dwarf any baseline, and would be taken for one.
    wild = np.flatnonzero((np.abs(fitted.baselines) > model.largest_baseline).any(axis=0))
    if wild.size:
        bare = model._replace(fit=model.fit.without_baselines())
        again = _fit_maps(bare, data[:, wild], None if sigma is None else sigma[:, wild])
        for whole, part in zip(fitted, again._replace(baselines=np.zeros(1)), strict=True):
            whole[..., wild] = part
    return fitted


def _fit_maps(model: MapModel, data: Floats, sigma: Floats | None) -> MapFit:
    fit, channels = model.fit, len(data)
    solution = fit.shared(_floored(model, data))
    sums = _sums(model, data, solution.amounts)
    scatter, squares, counts = sums.white_squares, sums.squares.copy(), sums.channels.copy()

    uneven = model.to_noise and (sigma is not None or model.shot is not None)
    own = np.isnan(solution.spread.sum(axis=0)) | uneven | _may_have_spikes(model, sums, channels)
    for batch in _batches(own & (counts > 0) & bool(len(solution.spread)), channels):
        given = None if sigma is None else sigma[:, batch]
        part, cleaned, weights = _fit_alone(
            model, data[:, batch], given, solution.amounts[:, batch]
        )
        for wholes, parts in ((solution, part), (sums, _sums(model, cleaned, part.amounts))):
            for whole, values in zip(wholes, parts, strict=True):
                whole[..., batch] = values
        misfit = np.fmax((data[:, batch] - fit.rows.T @ part.amounts) ** 2, 0)
        squares[batch] = misfit.sum(axis=0)
        if uneven:
            least = 0 if model.shot is None else model.shot.photon**2 * weights.mean(axis=0)
            scatter[batch] = np.maximum(np.einsum("cp,cp->p", weights, misfit), least)

    baselines, abundance = np.split(solution.amounts, [fit.free])
    if fit.free:
        squares = residual_sums(data, fit.rows[fit.free :], abundance, fit.noise).squares
    error = solution.spread * np.sqrt(scatter / np.maximum(sums.channels - len(fit.rows), 1))
    unknown = np.isnan(error) | (counts < min(2 * len(abundance), channels // 2 + 1))
    abundance[unknown] = solution.unclipped[unknown] = error[unknown] = np.nan
    counts[counts == 0] = np.nan
    noise = np.sqrt(sums.bent_squares / counts)  # curvature holds the noise, but hardly any misfit
    return MapFit(
        abundance,
        solution.unclipped,
        error,
        baselines + 0 * counts,
        np.sqrt(squares / counts),
        noise,
    )


def _fit_alone(
    model: MapModel, data: Floats, sigma: Floats | None, first: Floats
) -> tuple[Solution, Floats, Floats]:
    """Pixels with weights of their own: their solution, their data less spikes, and the weights."""
    fit, variance = model.fit, None if sigma is None else sigma**2
    if sigma is None and model.shot is not None:
        if np.isnan(data.sum()):  # the shared fit knew nothing of these
            first = fit.weighted(data, None)[0].amounts
        signal = fit.rows[fit.free :].T @ first[fit.free :]
        variance = model.shot.steady[:, None] + model.shot.rising[:, None] * signal
    solution, weights = fit.weighted(_floored(model, data), variance if model.to_noise else None)
    if not _minds_spikes(model, len(data)):
        return solution, data, weights
    noise = fit.noise[:, None] if variance is None else np.sqrt(variance)
    data, noise, hit = data.copy(), np.broadcast_to(noise, data.shape), np.arange(data.shape[1])
    for turn in range(3):  # a large spike hides smaller ones
        some = hit if turn else slice(None)
        spikes = _spikes(model, data[:, some], solution.amounts[:, some], noise[:, some])
        at, pixel = np.divmod(np.flatnonzero(spikes), len(hit))
        data[at, hit[pixel]] = np.nan
        if not (hit := hit[np.unique(pixel)]).size:
            break
        known = variance[:, hit] if model.to_noise and variance is not None else None
        part, weights[:, hit] = fit.weighted(data[:, hit], known)
        for whole, values in zip(solution, part, strict=True):
            whole[:, hit] = values
    return solution, data, weights


def _spikes(model: MapModel, data: Floats, amounts: Floats, noise: Floats) -> Mask:
    """The voxels whose residual towers over their pixel's scatter and their neighbours."""
    fitted = model.fit.rows.T.astype(np.float32) @ amounts.astype(np.float32)
    misfit = np.abs(data - fitted)
    size = np.fmax(misfit / noise.astype(np.float32, copy=False), 0)
    limit = SPIKE_SIGMA * MEAN_TO_SIGMA * size.sum(axis=0) / np.isfinite(data).sum(axis=0).clip(1)
    spikes = size > limit.astype(np.float32)
    at, pixel = np.divmod(np.flatnonzero(spikes), data.shape[1])
    # The lesser neighbour counts, since spikes can come in pairs.
    beside = np.minimum(size[at - 1, pixel], size[(at + 1) % len(size), pixel])
    beside[(at == 0) | (at == len(size) - 1)] = 0
    # A narrow line's variation can look the same, but is smaller than the line.
    varied = min(SPIKE_SIGMA * model.variation, 1) if model.to_noise else 1
    spikes[at, pixel] = (size[at, pixel] > TOWERING * beside) & (
        misfit[at, pixel] > varied * fitted[at, pixel]
    )
    return spikes


def _may_have_spikes(model: MapModel, sums: Residuals, channels: int) -> Mask:
    limit = SPIKE_SIGMA * MEAN_TO_SIGMA * sums.white_total / np.maximum(sums.channels, 1)
    return (sums.white_peak > limit) & _minds_spikes(model, channels)


def _minds_spikes(model: MapModel, channels: int) -> bool:
    """The paper's methods keep them, and a photon on empty sky is none."""
    counts = model.shot is not None and model.shot.photon > 0
    return model.floor is None and channels >= FEWEST_FOR_SPIKES and not counts


def _sums(model: MapModel, data: Floats, amounts: Floats) -> Residuals:
    return residual_sums(data, model.fit.rows, amounts, model.fit.noise, model.calm)


def _floored(model: MapModel, data: Floats) -> Floats:
    return data if model.floor is None else np.maximum(data, np.float32(model.floor))


def _batches(chosen: Mask, channels: int) -> list[Integers]:
    pixels, step = np.flatnonzero(chosen), max(BATCH_VOXELS // channels, 1)
    return [pixels[first : first + step] for first in range(0, len(pixels), step)]
