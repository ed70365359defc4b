"""Maps and fields of groups that move, one block of sky at a time.

A block's size follows from the cube's shape alone, so that no result depends on --memory.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.numerics.fit import precision
from unmixcore.numerics.fit.fit import Fit
from unmixcore.numerics.fit.follow import followed
from unmixcore.numerics.fit.refine import despiked
from unmixcore.numerics.model import kernels
from unmixcore.numerics.noise.model import NoiseModel
from unmixcore.readers.cube import Cube
from unmixcore.readers.voxels.planes import Region, regions
from unmixcore.stages.band import Band, Pixels, band_of, nearest, read_pixels
from unmixcore.stages.sample import Sample
from unmixcore.stages.spectra import Motion, Spectra

BLOCK_VOXELS = 1 << 22  # the fit holds about ten times as many float32, with the halo
BLOCK_SIDES = (12, 160)  # the least and the most
HALO = 4  # pixels around a block, from which its edge borrows
PLANES = (*precision.OfPixels._fields, "shift", "shift_error", "spread")  # of each component


class Task(NamedTuple):
    cube: Cube
    live: Integers  # the selection's channels that have data
    band: Band
    motion: Motion
    roughness: float  # variance of the noise's curvature, over what white noise has
    planes: int

    @property
    def blocks(self) -> list[Region]:
        channels, *shape = self.cube.shape
        side = int(np.clip(np.sqrt(BLOCK_VOXELS / channels), *BLOCK_SIDES))
        return list(regions(tuple(shape), tuple(shape) if self.motion.whole else (side, side)))


def task_of(cube: Cube, sample: Sample, noise: NoiseModel, found: Spectra) -> Task:
    motion = found.motion
    assert motion is not None
    assert found.baseline_shapes is not None
    band = band_of(cube, sample, noise, found.channel_used)
    band = band._replace(correlation=motion.correlation, beam_area=motion.beam_area)
    spectra = found.spectra[:, band.channels] * motion.model.sign[:, None]
    motion = replace(motion, model=motion.model._replace(spectra=spectra))
    planes = len(PLANES) * len(found) + len(found.baseline_shapes) + 2
    return Task(cube, sample.index - cube.window[0].start, band, motion, noise.roughness, planes)


def fit_block(task: Task, block: Region) -> Floats:
    outer = tuple(
        slice(max(part.start - HALO, 0), min(part.stop + HALO, length))
        for part, length in zip(block, task.cube.shape[1:], strict=True)
    )
    pixels = read_pixels(task.cube, outer, task.live, task.band)
    planes = np.full((task.planes, *pixels.layout.shape[1:]), np.nan, np.float32)
    if len(pixels.flux):
        planes.reshape(task.planes, -1)[:, pixels.layout.positions] = _fit_pixels(task, pixels)
    inner = (slice(a.start - b.start, a.stop - b.start) for a, b in zip(block, outer, strict=True))
    return np.ascontiguousarray(planes[:, *inner])


def _fit_pixels(task: Task, pixels: Pixels) -> Floats:
    band, motion = task.band, task.motion
    near = nearest(motion.y, motion.x, pixels)
    seen = band.observation(pixels, motion.levels[near]).corrected(motion.instrument)
    seen, model = replace(seen, baselines=motion.baselines), motion.model.at(near)
    if motion.whole:
        fit, variance = despiked(Fit(seen, model)), motion.variance[..., near]
    else:
        rest = np.zeros(model.shift.shape)
        fit = despiked(followed(seen, model._replace(shift=rest, spread=rest), motion.ranges))
        variance = precision.of_fields(fit, motion.ranges)
    fields = np.array([fit.model.shift, np.sqrt(variance[0]), fit.model.spread])[:, model.group]
    offsets = np.ones((int(motion.instrument.offset.any()), len(near)))

    left = pixels.flux.take(band.channels, axis=1)
    left -= kernels.light(fit.profiles, fit.abundance) * motion.instrument.transmission.astype("f4")
    pixels.flux[:, band.channels] = left
    # Curvature holds the noise, but hardly any misfit.
    bent = _rms(np.diff(left, 2) * (1 / band.level[1:-1]).astype(left.dtype))
    noise = bent * np.sqrt(np.mean(band.level**2) / (6 * task.roughness))
    maps = precision.of_pixels(fit, variance)
    return np.vstack([*maps, *fields, fit.amounts[: fit.free], offsets, _rms(pixels.flux), noise])


def _rms(rows: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.sqrt(np.nansum(rows**2, axis=1) / np.isfinite(rows).sum(axis=1))
