"""The library's way in."""

from typing import Any

import xarray as xr

from unmixcore.cluster import use_scheduler
from unmixcore.errors import InputError
from unmixcore.io.store import open_store
from unmixcore.pipeline import analyse, checked_cube
from unmixcore.runner import Runner
from unmixcore.settings import make_settings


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
