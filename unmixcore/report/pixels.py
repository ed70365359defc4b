"""What the page holds of single pixels: their spectra, and all that their models need."""

from typing import Any

import numpy as np
import xarray as xr

from unmixcore.numerics.arrays import Floats
from unmixcore.readers.cube import Cube
from unmixcore.report.curves import Channels
from unmixcore.report.packing import Packer
from unmixcore.report.selection import Selection, tile_numbers
from unmixcore.results.model import CHUNK_VOXELS, pixel_spectra

_VALUES = (
    "abundance", "abundance_error", "shift", "shift_error", "baseline_maps",
    "residual_rms", "noise_rms",
)  # fmt: skip


def voxel_bytes(result: xr.Dataset) -> int:
    return 4 + 2 * len(_changing(result))


def pixel_bytes(result: xr.Dataset, channels: Channels) -> int:
    values = sum(result[name].size for name in _VALUES if name in result)
    each = values // result["residual_rms"].size + len(_changing(result)) + 2  # with x and y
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
        "emission": _emission(result, held, channels, pack),
    } | {
        name: pack.floats(result[name].values[..., held.y, held.x])
        for name in _VALUES
        if name in result
    }


def _changing(result: xr.Dataset) -> list[int]:
    """The components whose spectra differ from pixel to pixel."""
    if "shift" not in result:
        return []
    return np.flatnonzero(result["moves"].values | result["broadens"].values).tolist()


def _emission(
    result: xr.Dataset, held: Selection, channels: Channels, pack: Packer
) -> dict[int, Any]:
    """Their spectra in each pixel. The page could not shift and sharpen them as the fit did."""
    if not (changing := _changing(result)):
        return {}
    batches = len(held.y) * result["spectra"].size // CHUNK_VOXELS + 1
    parts = [
        channels.of(pixel_spectra(result, held.y[some], held.x[some])[changing])
        for some in np.array_split(np.arange(len(held.y)), min(batches, len(held.y)))
    ]
    return dict(zip(changing, map(pack.rows, np.concatenate(parts, axis=1)), strict=True))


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
