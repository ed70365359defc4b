"""What the page holds of single pixels: their spectra, and all that their models need."""

from typing import Any

import numpy as np
import xarray as xr

from unmixcore.numerics.arrays import Floats
from unmixcore.readers.cube import Cube
from unmixcore.report.curves import Channels
from unmixcore.report.packing import Packer
from unmixcore.report.selection import Selection, tile_numbers

_VALUES = (
    "abundance", "abundance_error", "shift", "shift_error", "baseline_maps",
    "residual_rms", "noise_rms",
)  # fmt: skip


def voxel_bytes(result: xr.Dataset) -> int:
    return 4


def pixel_bytes(result: xr.Dataset, channels: Channels) -> int:
    values = sum(result[name].size for name in _VALUES if name in result)
    each = 2 + values // result["residual_rms"].size  # with its x and y
    return voxel_bytes(result) * channels.bins + 4 * each


def describe(
    result: xr.Dataset, cube: Cube | None, held: Selection, channels: Channels, pack: Packer
) -> dict[str, Any]:
    if cube:
        data = pack.floats(_read(cube, held, channels), cube.scale)
    else:
        data = pack.floats(channels.of(result["example_spectra"].values))
    return {
        "complete": held.spacing == 1,
        "x": pack.integers(held.x),
        "y": pack.integers(held.y),
        "data": data,
    } | {
        name: pack.floats(result[name].values[..., held.y, held.x])
        for name in _VALUES
        if name in result
    }


def _read(cube: Cube, held: Selection, channels: Channels) -> Floats:
    """(pixel, channel) values over the cube's scale. Of each tile, only what they span is read."""
    spectra = np.empty((len(held.y), channels.bins), np.float32)
    tiles = tile_numbers(cube, held.y, held.x)
    for tile in np.unique(tiles):
        inside = np.flatnonzero(tiles == tile)
        y, x = held.y[inside], held.x[inside]
        box = tuple(slice(int(along.min()), int(along.max()) + 1) for along in (y, x))
        flux = cube.read(box).flux[:, y - y.min(), x - x.min()]
        spectra[inside] = channels.of(flux.T, cube.window[0].start)
    return spectra
