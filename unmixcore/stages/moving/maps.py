"""Maps and fields for every pixel, one block of sky at a time.

A block's size follows from the cube's shape alone, so that no result depends on --memory.
"""

from typing import NamedTuple

import numpy as np

from unmixcore.engine.runner import Workshop, stage
from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.moving.baselines import baseline_amounts, without
from unmixcore.numerics.moving.fit import despiked
from unmixcore.numerics.moving.follow import Maps as PixelMaps
from unmixcore.numerics.moving.follow import emission, filled, followed, maps_of
from unmixcore.numerics.moving.model import Fit, Model
from unmixcore.numerics.noise.model import NoiseModel
from unmixcore.readers.cube import Cube
from unmixcore.readers.voxels.planes import Region, regions
from unmixcore.stages.maps import Maps
from unmixcore.stages.moving.pixels import Band, band_of
from unmixcore.stages.sample import Sample
from unmixcore.stages.spectra import Spectra

BLOCK_VOXELS = 1 << 22  # the fit holds about ten times as many float32, with the halo
BLOCK_SIDES = (12, 160)  # the least and the most
BASELINE_ROUNDS = 2
HALO = 6  # pixels around a block, from which its edge borrows


class _Task(NamedTuple):
    cube: Cube
    live: Integers  # the selection's channels that have data
    band: Band
    model: Model  # with the sample's fields
    ranges: Floats
    roughness: float  # variance of the noise's curvature, over what white noise has
    sampled: Integers | None  # where the sample's pixels lie, if it is the whole cube

    @property
    def planes(self) -> int:
        return len(PixelMaps._fields) * len(self.model.spectra) + len(self.band.baselines) + 2


@stage("moving-maps", version=5)
def moving_maps(
    cube: Cube,
    sample: Sample,
    noise: NoiseModel,
    fixed: Spectra,
    found: Spectra,
    *,
    work: Workshop,
) -> Maps:
    assert found.motion is not None
    assert found.area_error is not None
    band, count, shape = band_of(cube, sample, noise, fixed), len(found), cube.shape[1:]
    own, spectra, known = found.motion, found.spectra[:, band.channels], np.ones(count, bool)
    places, whole = np.ravel_multi_index((sample.y, sample.x), shape), sample.whole
    shift, spread = (values[:, np.argsort(places)] for values in (own.shift, own.spread))
    model = Model(spectra, own.width, shift, spread, own.moves, own.broadens, known)
    side = int(np.clip(np.sqrt(BLOCK_VOXELS / cube.shape[0]), *BLOCK_SIDES))
    blocks = list(regions(shape, shape if whole else (side, side)))
    live = sample.index - cube.window[0].start
    task = _Task(
        cube,
        live,
        band,
        model,
        own.shift_range,
        noise.roughness,
        np.sort(places) if whole else None,
    )
    planes = np.empty((task.planes, *shape), np.float32)
    for (y, x), part in zip(blocks, work.parts(_fit_block, task, blocks), strict=True):
        planes[:, y, x] = part
    per_component, baselines = np.split(planes[:-2], [len(PixelMaps._fields) * count])
    maps = PixelMaps(*per_component.reshape(-1, count, *shape))
    common = found.area_error[:, None, None] * maps.abundance
    maps.abundance_error[:] = np.hypot(maps.abundance_error, common)
    return Maps(
        **maps._asdict(), residual_rms=planes[-2], noise_rms=planes[-1], baseline_maps=baselines
    )


def _fit_block(task: _Task, block: Region) -> Floats:
    outer = tuple(
        slice(max(part.start - HALO, 0), min(part.stop + HALO, length))
        for part, length in zip(block, task.cube.shape[1:], strict=True)
    )
    flux, sigma = task.cube.read(outer)
    shape = flux.shape[1:]
    planes = np.full((task.planes, shape[0] * shape[1]), np.nan, np.float32)
    fitted = task.live[task.band.channels]
    flux = flux.reshape(len(flux), -1)[np.r_[fitted, np.setdiff1d(task.live, fitted)]]
    present = np.flatnonzero(np.isfinite(flux[: len(fitted)]).any(axis=0))
    if present.size:
        if sigma is not None:
            sigma = sigma.reshape(len(sigma), -1)[fitted].T[present]
        planes[:, present] = _fit_pixels(task, flux.T[present], sigma, Layout((1, *shape), present))
    inner = (slice(a.start - b.start, a.stop - b.start) for a, b in zip(block, outer, strict=True))
    return np.ascontiguousarray(planes.reshape(-1, *shape)[:, *inner])


def _fit_pixels(task: _Task, flux: Floats, sigma: Floats | None, layout: Layout) -> Floats:
    """The band's channels come first in `flux`, which is left as the residual."""
    band, model, fitted = task.band, task.model, flux[:, : len(task.band.channels)]
    pixels, baselines = band.pixels(fitted, band.level if sigma is None else sigma, layout)
    if task.sampled is None:
        rest = np.zeros((len(model.spectra), len(flux)))
        fit = followed(pixels, model._replace(shift=rest, spread=rest), task.ranges)
    else:
        ours, theirs = (
            np.isin(layout.positions, task.sampled),
            np.isin(task.sampled, layout.positions),
        )
        shift, spread = (filled(pixels, f[:, theirs], ours) for f in (model.shift, model.spread))
        fit = Fit(pixels, model._replace(shift=shift, spread=spread), model.kinds)
    fit = despiked(fit)
    for _ in range(BASELINE_ROUNDS if len(baselines) else 0):  # fixed spectra gave the first ones
        more = baseline_amounts(fit.pixels, fit.residual, band.baselines, band.fixed[:0])
        fit, baselines = Fit(without(fit.pixels, band.baselines, more), fit.model), baselines + more
    maps = maps_of(fit, np.ptp(task.ranges, axis=1) / 4)
    fitted -= emission(fit)
    # Curvature holds the noise, but hardly any misfit.
    bent = _rms(np.diff(fitted, 2) * (1 / band.level[1:-1]).astype(flux.dtype))
    noise = bent * np.sqrt(np.mean(band.level**2) / (6 * task.roughness))
    return np.vstack([*maps, baselines, _rms(flux), noise])


def _rms(rows: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.sqrt(np.nansum(rows**2, axis=1) / np.isfinite(rows).sum(axis=1))
