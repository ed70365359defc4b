"""The model and residual cubes as FITS, written a tile at a time."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from astropy.io import fits

from unmixcore.readers.cube import Cube
from unmixcore.readers.units import for_fits
from unmixcore.readers.voxels.planes import RawFile
from unmixcore.results.fits_cards import add_axis, axis_cards, provenance, sky_header, to_ascii
from unmixcore.results.model import emitter_of

_BLOCK = 2880
_MODEL = "Light of the sources alone: no baselines, sky lines or tellurics"
_RESIDUAL = "Data minus model: baselines, sky lines and tellurics are still in"


def write_cubes(
    result: xr.Dataset, cube: Cube, model_path: Path, residual_path: Path, voxels: int
) -> None:
    """The model and the residual over the selected channels, a tile at a time."""
    channels, emitter = cube.window[0], emitter_of(result)
    maps = [result[name].values for name in emitter.parameters]
    empty = np.where(np.isnan(result["residual_rms"].values), np.nan, 0)
    dtype = np.dtype(">f4" if 1e-30 < cube.scale < 1e30 else ">f8")
    model_file = _start_cube(result, cube, model_path, dtype, _MODEL)
    residual_file = _start_cube(result, cube, residual_path, dtype, _RESIDUAL)
    with model_path.open("r+b") as first, residual_path.open("r+b") as second:
        for y, x in cube.tiles(voxels // 2):
            model = emitter.cube(*(values[:, y, x] for values in maps))[channels] + empty[y, x]
            region = (slice(0, len(model)), y, x)
            model_file.write_to(first, region, model)
            residual_file.write_to(
                second, region, cube.read((y, x)).flux * np.float64(cube.scale) - model
            )


def _start_cube(
    result: xr.Dataset, cube: Cube, path: Path, dtype: np.dtype[Any], content: str
) -> RawFile:
    """A FITS file with everything but its voxels, and where those go."""
    header = fits.PrimaryHDU(np.zeros((1, 1, 1), dtype)).header
    header.update({f"NAXIS{n}": length for n, length in enumerate(cube.shape[::-1], 1)})
    header.extend(sky_header(result, cube.unit) + provenance(result))
    header["CONTENT"] = content
    axis, values = cube.axis, cube.axis.values[cube.window[0]]
    cards: dict[str, Any] = {
        "CTYPE3": axis.kind,
        "CUNIT3": to_ascii(for_fits(axis.unit)),
        "CRPIX3": 1.0,
    } | axis_cards(axis)
    step = (values[-1] - values[0]) / (len(values) - 1)
    even = np.allclose(values - values[0], step * np.arange(len(values)), 0, 1e-6 * abs(step))
    if even:
        cards |= {"CRVAL3": values[0], "CDELT3": step}
    elif axis.formula:
        cards |= {key.format(3): value for key, value in axis.formula.items()}
        cards["CRPIX3"] -= cube.window[0].start
    else:
        cards |= {
            "CTYPE3": f"{axis.kind or 'SPEC'}-TAB",
            "CRVAL3": 1.0,
            "CDELT3": 1.0,
            "PS3_0": "WCS-TAB",
            "PS3_1": "COORDS",
        }
    add_axis(header, cards)
    start = header.tostring().encode()
    with path.open("wb") as file:
        file.write(start)
        file.truncate(
            len(start) + math.ceil(math.prod(cube.shape) * dtype.itemsize / _BLOCK) * _BLOCK
        )
    if "PS3_0" in cards:
        column = fits.Column(
            "COORDS",
            f"{len(values)}D",
            cards["CUNIT3"],
            dim=f"(1,{len(values)})",
            array=values[None, :, None],
        )
        table = fits.BinTableHDU.from_columns([column], name="WCS-TAB")
        fits.append(path, table.data, table.header, verify=False)
    return RawFile(str(path), len(start), cube.shape, dtype)
