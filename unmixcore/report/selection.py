"""The pixels whose spectra a report holds: all of a small cube, and a selection of a large one.

Spectra are thinned, never averaged. Each is then the cube's own, and few need to be read.
"""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from unmixcore.numerics.arrays import Integers, Mask
from unmixcore.readers.cube import Cube

TILE_VOXELS = 1 << 20
EXTRA_TILES = 32  # read for notable pixels off the grid, beside one for each component
GRID_SHARE = 0.6  # of the room, at most; notable pixels take the rest


class Selection(NamedTuple):
    y: Integers  # within the maps
    x: Integers
    spacing: int  # of the grid among them: 1 if they are all that have data, 0 if there is none


def select(result: xr.Dataset, cube: Cube, room: int) -> Selection:
    """At most `room` pixels: a regular grid, and the most notable ones between its points."""
    filled = ~np.isnan(result["residual_rms"].values)
    if np.count_nonzero(filled) <= room:
        y, x = np.nonzero(filled)
        return Selection(y, x, 1)
    spacing, grid = _grid(filled, int(GRID_SHARE * room))
    notable = _notable(result, room)
    notable = notable[filled.flat[notable]]

    tiles = tile_numbers(cube, *np.unravel_index(notable, filled.shape))
    affordable = _distinct(tiles)[: EXTRA_TILES + result.sizes["component"]]
    chosen = _distinct(np.concatenate([grid, notable[np.isin(tiles, affordable)]]))[:room]
    y, x = np.unravel_index(np.sort(chosen), filled.shape)
    return Selection(y, x, spacing)


def examples(result: xr.Dataset) -> Selection:
    """The few pixels whose spectra a result itself holds."""
    y, x = (result[f"example_{axis}"].values - result[axis].values[0] for axis in "yx")
    return Selection(y, x, 0)


def tile_numbers(cube: Cube, y: Integers, x: Integers) -> Integers:
    """Pixels with the same number are cheap to read together."""
    height, width = cube.tile_shape(TILE_VOXELS)
    return y // height * cube.shape[2] + x // width


def _grid(filled: Mask, room: int) -> tuple[int, Integers]:
    """The spacing of the finest grid that fits, and its pixels with data, as flat indices."""
    spacing = max(math.isqrt(np.count_nonzero(filled) // max(room, 1)), 2)
    while True:
        top, left = ((length - 1) % spacing // 2 for length in filled.shape)  # equal margins
        y, x = np.nonzero(filled[top::spacing, left::spacing])
        if len(y) <= max(room, 1):
            return spacing, (top + spacing * y) * filled.shape[1] + left + spacing * x
        spacing += max(spacing // 10, 1)


def _notable(result: xr.Dataset, most: int) -> Integers:
    """The examples, then by turns the brightest pixels of each map and the worst fitted."""
    y, x, _ = examples(result)
    rankings = []
    for image in (*np.abs(result["abundance"].values), result["residual_rms"].values):
        values = -image.ravel()  # NaN sorts last
        limit = np.partition(values[:: max(len(values) // (20 * most), 1)], most)[most]
        best = np.flatnonzero(~(values > limit))  # a sample's limit leaves far fewer to rank
        best = best[np.argpartition(values[best], most)[:most]]
        rankings.append(best[np.argsort(values[best])])
    return _distinct(np.concatenate([y * result.sizes["x"] + x, np.ravel(rankings, order="F")]))


def _distinct(values: Integers) -> Integers:
    """Without repeats, in order of first appearance."""
    return values[np.sort(np.unique(values, return_index=True)[1])]
