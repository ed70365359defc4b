"""The library's ways in that read a cube."""

import tempfile
import weakref
from pathlib import Path
from typing import Any

import xarray as xr

from unmixcore.engine.jobs import use_scheduler
from unmixcore.engine.runner import Runner
from unmixcore.engine.store import PassingStore, open_store
from unmixcore.exceptions import InputError
from unmixcore.readers.describe import describe
from unmixcore.recipe import analyse, checked_cube
from unmixcore.results.model import CHUNK_VOXELS, model_cube
from unmixcore.settings import make_settings
from unmixcore.stages.load import load


def unmix(
    cube: Any,
    method: str = "auto",
    sources: int | None = None,
    runs: int = 100,
    seed: int = 0,
    **settings: Any,
) -> xr.Dataset:
    """Find the components of a cube: their spectra, error bars and abundance maps.

    `cube` is a path, an HDU or HDUList, an xarray DataArray or Dataset, a SpectralCube, or a
    (spectral, y, x) array. Keep the `method` "auto" unless you want the paper's own: "mc-nmf",
    "spacecorr", "mass", "sc-nmf-spec", "sc-nmf-map", "mass-nmf-spec" or "mass-nmf-map".
    `sources` is counted if not given. Any other setting of the `unmix` command can be a keyword;
    with `cache`, stages are kept in that folder. Work goes to the active dask client, if any.

    Returns the Dataset that `xarray.open_zarr` reads from a stored result. What was assumed or
    went wrong is listed in `attrs["warnings"]`. Raises `InputError` for unusable input.
    """
    chosen = make_settings(
        {"method": method, "sources": sources, "runs": runs, "seed": seed} | settings
    )
    if len(chosen.method) > 1:
        raise InputError(
            "unmix() returns one result. Call it once for each method, with a shared cache."
        )
    described = checked_cube(cube, chosen)
    with use_scheduler(chosen.scheduler), open_store(chosen.cache) as store:
        return analyse(described, Runner(store, chosen))[1][chosen.method[0]]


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
