"""The library's ways in that read a cube."""

import os
import tempfile
import weakref
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from unmixcore import joint
from unmixcore.engine.jobs import use_scheduler
from unmixcore.engine.runner import Runner
from unmixcore.engine.store import open_store
from unmixcore.exceptions import InputError
from unmixcore.motion import make_motion
from unmixcore.recipe import analyse, checked_cube
from unmixcore.results.model import CHUNK_VOXELS, model_cube
from unmixcore.saving import cube_of
from unmixcore.settings import Settings, group_of, is_best, make_settings
from unmixcore.stages.choice import leading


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
    (spectral, y, x) array. A list of them is the bands or lines of one object.
    The `method` "best" gives what the command leads with: "auto", the
    fixed spectra, or "moving", groups with their own velocity fields. The paper's are "mc-nmf",
    "spacecorr", "mass", "sc-nmf-spec", "sc-nmf-map", "mass-nmf-spec" or "mass-nmf-map".
    `sources` is counted if not given. Any other setting of the `unmix` command can be a keyword;
    with `cache`, stages are kept in that folder. Work goes to the active dask client, if any.

    Returns the Dataset that `xarray.open_zarr` reads from a stored result. What was assumed or
    went wrong is listed in `attrs["warnings"]`. Raises `InputError` for unusable input.
    """
    if type(cube) in (list, tuple) and cube and all(isinstance(c, str | os.PathLike) for c in cube):
        # As a setting, the result remembers them.
        cube, settings = (
            cube[0],
            {"bands": [os.path.abspath(os.path.expanduser(c)) for c in cube[1:]]} | settings,
        )
    chosen = make_settings(
        {"method": method, "sources": sources, "runs": runs, "seed": seed} | settings
    )
    if len(chosen.method) > 1:
        raise InputError(
            "unmix() returns one result. Call it once for each method, with a shared cache."
        )
    described = checked_cube(cube, chosen)
    with use_scheduler(chosen.scheduler), open_store(chosen.cache) as store:
        results = analyse(described, Runner(store, chosen))[1]
    return results[leading(results, is_best(method))[0]]


def unmix_jointly(
    cubes: Iterable[Any],
    sources: int | None = None,
    seed: int = 0,
    *,
    velocity: Sequence[Any] | None = None,
    redshift: Sequence[float | None] | None = None,
    **settings: Any,
) -> list[xr.Dataset]:
    """Find one set of spectra for all `cubes`, and map them in each.

    The cubes may differ in grid, unit, coverage, brightness and noise. A list of each one's
    `velocity` (km/s or a Quantity, in its axis's convention) or `redshift` brings them to rest.
    Settings are those of `unmix`; one of the input, such as `uncertainty`, can be a list with a
    value for each.

    Returns a result for each cube, in order and on its own axis. A component has the same
    number in all. `attrs["joint"]["fits"]` is false for a cube that the spectra do not describe.
    """
    if isinstance(cubes, str) or not isinstance(cubes, Iterable) or getattr(cubes, "ndim", 0) == 3:
        raise InputError("unmix_jointly() takes a list of cubes. For one cube, use unmix().")
    cubes = list(cubes)
    if not cubes:
        raise InputError("unmix_jointly() was given no cube. Check the list.")
    each = {"velocity": velocity, "redshift": redshift} | {
        name: settings.pop(name)
        for name, value in dict(settings).items()
        if name in Settings.model_fields and group_of(name) == "input" and isinstance(value, list)
    }
    tables = _tables(len(cubes), {name: v for name, v in each.items() if v is not None})
    common = make_settings({"method": "auto", "sources": sources, "seed": seed} | settings)
    joint.check_settings(common)
    members = []
    for number, (cube, own) in enumerate(zip(cubes, tables, strict=True)):
        name = Path(cube).name if isinstance(cube, str | os.PathLike) else f"cube {number}"
        motion = make_motion(name, own.pop("velocity", None), own.pop("redshift", None))
        chosen = make_settings({"method": "auto", "seed": seed} | settings | own)
        described = checked_cube(cube, chosen)
        described = described if described.is_file else replace(described, name=name)
        members.append(joint.Member(name, described, chosen, motion))
    with use_scheduler(common.scheduler), open_store(common.cache) as store:
        return joint.analyse_all(members, Runner(store, common))


def _tables(count: int, lists: dict[str, Any]) -> list[dict[str, Any]]:
    """From a list of values for each setting, the settings of each cube."""
    for name, values in lists.items():
        is_list = isinstance(values, list | tuple) or np.ndim(values) == 1
        if not is_list or len(values) != count:
            raise InputError(f"{name} should be a list with a value for each of the {count} cubes.")
    return [{k: v[n] for k, v in lists.items() if v[n] is not None} for n in range(count)]


def residual_cube(result: xr.Dataset, cube: Any = None) -> xr.DataArray:
    """Data minus model over the selected channels, lazily, with NaN where there were no data.

    `cube` is what was unmixed, and is read with the same settings. It defaults to the file that
    the result names. A cube with other content is refused.
    """
    folder = tempfile.TemporaryDirectory(prefix="unmix-")
    loaded = cube_of(result, cube, Path(folder.name))
    weakref.finalize(loaded, folder.cleanup)  # an unpacked copy lasts as long as its readers
    data = loaded.to_xarray(CHUNK_VOXELS).sel(y=result["y"].values, x=result["x"].values)
    model = model_cube(result).isel(spectral=loaded.window[0])
    return model.copy(data=data.data - model.data).rename("residual")
