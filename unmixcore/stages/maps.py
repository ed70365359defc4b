"""Abundance maps for every pixel, one dask chunk at a time."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from unmixcore.engine.runner import Workshop, stage
from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.numerics.maps import MapModel, Shot, fit_maps
from unmixcore.numerics.noise.model import NoiseModel
from unmixcore.numerics.noise.scatter import curvature
from unmixcore.numerics.pixel_fit import PixelFit
from unmixcore.numerics.starts.confidence import traded
from unmixcore.numerics.starts.variation import UNSEEN
from unmixcore.readers.cube import Cube
from unmixcore.readers.voxels.planes import Region
from unmixcore.stages.count import Count
from unmixcore.stages.sample import Sample
from unmixcore.stages.spectra import Spectra
from unmixcore.stages.starts.detect import Detected

# Weights that followed a few photons would bias the maps. So each pixel's own model takes over
# from the field's mean spectrum only as it comes to hold this many.
PRIOR_PHOTONS = 50
WILDEST = 10.0  # times its RMS amplitude, that a baseline may reach even in a noisy pixel


@dataclass(frozen=True)
class Maps:
    """(component, y, x) unless said otherwise. The paper's methods have only the first three."""

    abundance: Floats
    residual_rms: Floats  # (y, x)
    noise_rms: Floats  # (y, x)
    abundance_error: Floats | None = None
    unclipped: Floats | None = None  # without the bound at zero
    unclipped_error: Floats | None = None  # from the noise alone
    correlation: Floats | None = None  # (component, component), of that noise
    baseline_maps: Floats | None = None  # (baseline, y, x)
    shift: Floats | None = None  # in channels of the Doppler grid
    shift_error: Floats | None = None
    spread: Floats | None = None  # log of the lines' variance over the typical one


class _Fit(NamedTuple):
    cube: Cube
    channels: Integers  # those of the selection that have data
    model: MapModel


@stage("no-spectra", version=3)
def no_spectra(sample: Sample, count: Count, detected: Detected | None = None) -> Spectra:
    """Finding no source is a result. Its residual is the cube. Only `auto` has `detected`."""
    pixels, channels = sample.flux.shape
    return Spectra(
        spectra=np.zeros((0, channels)),
        channel_used=np.ones(channels, bool),
        pixel_used=np.zeros(pixels, bool),
        decision=count.ours if detected else count.paper,
        findings=[],
        baseline_shapes=detected.baseline_shapes if detected else None,
    )


@stage("maps", version=4)
def maps(cube: Cube, sample: Sample, noise: NoiseModel, found: Spectra, *, work: Workshop) -> Maps:
    model = _model(noise, found)
    fit = _Fit(cube, sample.index - cube.window[0].start, model)
    sources, tiles = len(found), cube.tiles(work.chunk_voxels)
    planes = np.empty((3 * sources + model.fit.free + 2, *cube.shape[1:]), np.float32)
    for (y, x), part in zip(tiles, work.parts(_fit_tile, fit, tiles), strict=True):
        planes[:, y, x] = part
    abundance, unclipped, error, baselines = np.split(planes[:-2], sources * np.arange(1, 4))
    fitted = Maps(abundance, planes[-2], np.maximum(planes[-1], noise.floor))
    if found.baseline_shapes is None:  # errors would leave out the bias of the paper's clipping
        return fitted
    spread = model.fit.spread + 1e-300
    return replace(
        fitted,
        abundance_error=_whole_error(found, model.fit, abundance, error),
        unclipped=unclipped,
        unclipped_error=error,
        correlation=model.fit.covariance / spread / spread.T,
        baseline_maps=baselines,
    )


def _model(noise: NoiseModel, found: Spectra) -> MapModel:
    spectra, level, variation = found.spectra, noise.channel, found.measures.variation
    weights = found.channel_used.astype(float) if found.weights is None else found.weights
    baselines = spectra[:0] if found.baseline_shapes is None else found.baseline_shapes * level
    return MapModel(
        PixelFit(spectra, baselines, weights, level, noise.correlation),
        _calm(noise, spectra),
        found.floor,
        found.to_noise,
        _shot(noise),
        0.0 if variation is None else float(variation.max()),
        WILDEST * float(np.percentile(noise.pixel, 95)),
    )


def _calm(noise: NoiseModel, spectra: Floats) -> Floats:
    """Weights for the residual's squared curvature. They avoid channels where misfit bends it."""
    level, rank, rough = noise.channel, noise.rank, noise.roughness
    terms = noise.terms.basis[:rank] * np.sqrt(noise.terms.power[:rank, None])
    frame = np.linalg.qr((spectra / level).T)[0]
    misfit = np.sum(curvature(terms - terms @ frame @ frame.T) ** 2, axis=0) / len(noise.pixel)
    calm = (rough / (rough + misfit)) ** 2
    expected = rough * np.convolve(level**2, [1, 4, 1], "valid")
    return calm * np.sum(level**2) / (calm[1:-1] @ expected)


def _shot(noise: NoiseModel) -> Shot | None:
    if photon := noise.photon:
        mean = noise.channel**2
        return Shot(PRIOR_PHOTONS * photon * mean / mean.sum(), np.ones(len(mean)), photon)
    steady = noise.steady**2
    return Shot(steady, steady / noise.knee, 0.0) if np.isfinite(noise.knee) else None


def _whole_error(found: Spectra, fit: PixelFit, abundance: Floats, noise: Floats) -> Floats:
    """The pixel's noise, the flux that errors in the spectra move between maps, and variation."""
    if found.mixing is None or found.measures.variation is None:
        return noise
    # Variation along another's spectrum is booked as that one's abundance.
    reach, power = np.sum(fit.inverse**2, axis=1), np.diag(fit.gram)
    moved = traded(found.mixing)
    moved += np.outer(reach, (UNSEEN * found.measures.variation) ** 2 * power)
    return np.sqrt(
        noise**2 + np.tensordot(moved.astype(np.float32), np.nan_to_num(abundance) ** 2, 1)
    )


def _fit_tile(fit: _Fit, tile: Region) -> Floats:
    flux, sigma = fit.cube.read(tile)
    channels = slice(None) if len(fit.channels) == len(flux) else fit.channels
    data, sigma = (None if v is None else v.reshape(len(v), -1)[channels] for v in (flux, sigma))
    assert data is not None
    return np.vstack(fit_maps(fit.model, data, sigma), dtype=np.float32).reshape(
        -1, *flux.shape[1:]
    )
