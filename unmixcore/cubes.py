"""The model and residual cubes of a result, computed only as far as they are used."""

import tempfile
import weakref
from pathlib import Path
from typing import Any

import xarray as xr

from unmixcore.errors import InputError
from unmixcore.io.reading import describe
from unmixcore.io.store import PassingStore
from unmixcore.runner import Runner
from unmixcore.settings import make_settings
from unmixcore.stages.load import load

CHUNK_VOXELS = 1 << 22


def model_cube(result: xr.Dataset) -> xr.DataArray:
    """Spectra times abundances, as a lazy (spectral, y, x) array in the cube's unit."""
    rows = max(CHUNK_VOXELS // (result.sizes["spectral"] * result.sizes["x"]), 1)
    seen = result["residual_rms"].notnull().chunk(y=rows, x=-1)
    if result.sizes["component"]:
        maps = result["abundance"].chunk(component=-1, y=rows, x=-1)
        model = xr.dot(result["spectra"].chunk(-1), maps, dim="component", optimize=True)
    else:
        model = xr.zeros_like(result["channel_width"]).chunk(-1).where(seen)
    model = model.transpose("spectral", "y", "x").rename("model")
    model.attrs = {"units": result["residual_rms"].attrs["units"]}
    return model


def residual_cube(result: xr.Dataset, cube: Any = None) -> xr.DataArray:
    """Data minus model over the selected channels, lazily, with NaN where there were no data.

    `cube` is what was unmixed, and is read with the same settings. It defaults to the file that
    the result names. A cube with other content is refused.
    """
    settings = make_settings(result.attrs["settings"])
    if cube is None and (cube := result.attrs["input"]["path"]) is None:
        raise InputError("This result was made from a cube in memory. Pass that cube too.")
    folder = tempfile.TemporaryDirectory(prefix="unmix-")
    described = describe(cube, settings)
    loaded = load(Runner(PassingStore(Path(folder.name)), settings), described).value
    if loaded.digest != result.attrs["input"]["hash"] and loaded.is_file == bool(
        result.attrs["input"]["path"]
    ):
        raise InputError(
            f"{loaded.name}: it is not the cube that this result was made from. Unmix it again."
        )
    if list(loaded.flux.shape) != result.attrs["input"]["shape"]:
        raise InputError(
            f"{loaded.name}: its shape is not that of this result's cube. Pass that cube."
        )
    weakref.finalize(loaded, folder.cleanup)  # an unpacked copy lasts as long as its readers
    data = loaded.to_xarray(CHUNK_VOXELS)
    model = model_cube(result).isel(spectral=loaded.window[0])
    return model.copy(data=data.data - model.data).rename("residual")
