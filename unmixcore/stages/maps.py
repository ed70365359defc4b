"""Abundance maps for every pixel, one dask chunk at a time."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from unmixcore.engine.runner import Workshop, stage
from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.numerics.fit import budget
from unmixcore.numerics.fit.still_maps import MapModel, Shot, fit_maps
from unmixcore.numerics.fit.still_pixels import PixelFit
from unmixcore.numerics.noise.model import NoiseModel
from unmixcore.numerics.noise.scatter import curvature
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
    total_error: Floats | None = None  # of the sum of each component's group, if that has others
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


@stage("maps", version=11)
def maps(cube: Cube, sample: Sample, noise: NoiseModel, found: Spectra, *, work: Workshop) -> Maps:
    fitted, shares = (_moving if found.motion else _still)(cube, sample, noise, found, work)
    if found.baseline_shapes is None:  # errors would leave out the bias of the paper's clipping
        return Maps(fitted.abundance, fitted.residual_rms, fitted.noise_rms)
    assert fitted.abundance_error is not None
    if found.mixing is not None and found.area_error is not None:
        shares = shares + budget.traded(found.mixing, found.area_error)
    whole = budget.whole_error(fitted.abundance_error, fitted.abundance, shares)
    return replace(fitted, abundance_error=whole)


def _still(
    cube: Cube, sample: Sample, noise: NoiseModel, found: Spectra, work: Workshop
) -> tuple[Maps, Floats]:
    """Also the shares of each map that the spectra's variation books as another's abundance."""
    model, tiles = _model(noise, found), cube.tiles(work.chunk_voxels)
    fit, variation = model.fit, found.measures.variation
    parts = work.parts(_fit_tile, _Fit(cube, sample.index - cube.window[0].start, model), tiles)
    names = ("abundance", "unclipped", "unclipped_error")
    fitted, spread = _joined(cube, noise, len(found), names, tiles, parts), fit.spread + 1e-300
    unseen = (UNSEEN * (0 if variation is None else variation)) ** 2 * np.diag(fit.gram)
    correlation = fit.covariance / spread / spread.T
    fitted = replace(fitted, abundance_error=fitted.unclipped_error, correlation=correlation)
    return fitted, np.outer(np.sum(fit.inverse**2, axis=1), unseen)


def _moving(
    cube: Cube, sample: Sample, noise: NoiseModel, found: Spectra, work: Workshop
) -> tuple[Maps, Floats]:
    from unmixcore.stages import blocks  # a cube that fixed spectra fit does not wait for it

    task = blocks.task_of(cube, sample, noise, found)
    parts = work.parts(blocks.fit_block, task, task.blocks)
    fitted = _joined(cube, noise, len(found), blocks.PLANES, task.blocks, parts)
    return fitted, np.zeros((len(found),) * 2)


def _joined(
    cube: Cube,
    noise: NoiseModel,
    count: int,
    names: tuple[str, ...],
    tiles: list[Region],
    parts: list[Floats],
) -> Maps:
    """From planes with `count` maps for each name, then the baselines', the residual and noise."""
    planes = np.empty((len(parts[0]), *cube.shape[1:]), np.float32)
    for y, x in reversed(tiles):
        planes[:, y, x] = parts.pop()
    *each, baselines = np.split(planes[:-2], count * np.arange(1, len(names) + 1))
    levels = {"residual_rms": planes[-2], "noise_rms": np.maximum(planes[-1], noise.floor)}
    return Maps(**dict(zip(names, each, strict=True)), **levels, baseline_maps=baselines)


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


def _fit_tile(fit: _Fit, tile: Region) -> Floats:
    flux, sigma = fit.cube.read(tile)
    channels = slice(None) if len(fit.channels) == len(flux) else fit.channels
    data, sigma = (None if v is None else v.reshape(len(v), -1)[channels] for v in (flux, sigma))
    assert data is not None
    return np.vstack(fit_maps(fit.model, data, sigma), dtype=np.float32).reshape(
        -1, *flux.shape[1:]
    )
