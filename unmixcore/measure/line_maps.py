"""Each line's map and its errors, from one pass over the cube."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from unmixcore.engine.runner import Workshop
from unmixcore.measure.band import Band
from unmixcore.measure.lines import Line, Way
from unmixcore.measure.profile_fit import ProfileFit, neighbours
from unmixcore.measure.sums import Sum, without_inner_lines
from unmixcore.measure.voxels import BATCH_VOXELS, read_voxels
from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.readers.cube import Cube
from unmixcore.readers.voxels.planes import Region


class _Job(NamedTuple):
    cube: Cube
    band: Band
    lines: int
    estimators: list[tuple[list[int], Sum | ProfileFit]]  # each with the places of its lines


def line_maps(
    cube: Cube, band: Band, lines: Sequence[Line], rest: Floats, work: Workshop
) -> Floats:
    """The (line, y, x) fluxes, and their noise. A line that is a whole component needs no pass.

    `rest` are the components' spectra without the lines that are fitted.
    """
    result = band.result
    estimators: list[tuple[list[int], Sum | ProfileFit]] = [
        (places, ProfileFit(band, [lines[n] for n in places], channels, rest))
        for places, channels in neighbours(band, lines)
    ]
    estimators += [
        ([n], Sum(band, line)) for n, line in enumerate(lines) if line.way in (Way.SUM, Way.BAND)
    ]
    maps: Floats = np.empty((2, len(lines), *cube.shape[1:]), _precision(cube, band))
    if estimators:
        job, tiles = _Job(cube, band, len(lines), estimators), cube.tiles(work.chunk_voxels)
        layout = [(line.way.name, float(line.centre)) for line in lines]  # a redshift changes it
        parts = work.parts(_measure_tile, job, tiles, layout)
        for y, x in reversed(tiles):
            maps[..., y, x] = parts.pop()
        without_inner_lines(lines, maps[0])
    for n, line in enumerate(lines):
        if line.way is Way.WHOLE:
            maps[:, n] = [
                result[name].values[line.summed.members[0]]
                for name in ("unclipped", "abundance_error")
            ]
        elif estimators and not _has_own_noise(cube):
            gain = result.attrs["noise"].get("gain", 0) * band.at(band.widths, line.centre)
            maps[1, n] = np.sqrt(maps[1, n] ** 2 + gain * np.maximum(maps[0, n], 0))
    return maps


def _precision(cube: Cube, band: Band) -> type:
    """Single, which halves the memory, unless the unit is such that squares would not fit."""
    return np.float32 if abs(np.log10(cube.scale * np.median(band.widths))) < 12 else np.float64


def _has_own_noise(cube: Cube) -> bool:
    """Whether its uncertainties already hold the lines' shot noise."""
    return cube.uncertainty is not None and cube.uncertainty_kind != "response"


def _measure_tile(job: _Job, tile: Region) -> Floats:
    band, voxels = job.band, read_voxels(job.cube, job.band, tile)
    y, x, shape = voxels.y, voxels.x, [side.stop - side.start for side in tile]
    has_data = np.isfinite(band.result["residual_rms"].values[y, x])
    maps = np.full((2, job.lines, len(y)), np.nan)
    for places, estimator in job.estimators:
        channels, is_left = estimator.channels, has_data
        if isinstance(estimator, ProfileFit) and estimator.is_uniform and len(voxels.pattern) == 1:
            both = np.array(estimator.measure_at_once(voxels.some(slice(None), channels)))
            maps[:, places] = np.where(has_data, both, np.nan)
            is_left = has_data & np.isnan(both).any(axis=(0, 1))
        batch = max(BATCH_VOXELS // (channels.stop - channels.start) // estimator.rows, 16)
        for first in range(0, len(y), batch):
            pixels: slice | Integers = slice(first, first + batch)
            if not is_left[pixels].any():
                continue
            if not is_left[pixels].all():
                pixels = first + np.flatnonzero(is_left[pixels])
            some = voxels.some(pixels, channels)
            for place, *pair in zip(places, *estimator.measure(some), strict=True):
                maps[:, place, pixels] = pair
    maps[1] = np.where(np.isnan(maps[0]), np.nan, np.sqrt(np.abs(maps[1])))
    return maps.reshape(2, job.lines, *shape).astype(_precision(job.cube, band))
