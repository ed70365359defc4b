"""The library's ways in that read a cube."""

import os
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import xarray as xr

from unmixcore import joint
from unmixcore.engine.jobs import use_scheduler
from unmixcore.engine.runner import Runner
from unmixcore.engine.store import open_store
from unmixcore.exceptions import InputError
from unmixcore.feedback import shown_progress, warn_of_findings
from unmixcore.keywords import JointKeywords, Keywords, spelling_out_settings
from unmixcore.motion import make_motion
from unmixcore.recipe import analyse, checked_cube
from unmixcore.results.model import CHUNK_VOXELS, model_cube
from unmixcore.saving import cube_of
from unmixcore.settings import Settings, group_of, is_best, make_settings
from unmixcore.stages.choice import leading


@spelling_out_settings
def unmix(
    cube: Any,
    method: str = "auto",
    sources: int | None = None,
    runs: int = 100,
    seed: int = 0,
    **settings: Unpack[Keywords],
) -> xr.Dataset:
    """Find what a cube holds: spectra, maps, velocity fields, lines and objects, with errors.

    A long run shows its progress in a notebook or a terminal, unless `UNMIX_PROGRESS=0` is in the
    environment. Work goes to the active dask client, if there is one.

    Parameters
    ----------
    cube
        A path, an HDU or HDUList, an xarray DataArray or Dataset, a SpectralCube, or a
        (spectral, y, x) array. A list of them is the bands or lines of one object.
    method
        Use "best", which gives what the command leads with. That is "auto", the fixed spectra, or
        "moving", groups with their own velocity fields; `attrs["method"]` says which. The paper's
        methods are "mc-nmf", "spacecorr", "mass", "sc-nmf-spec", "sc-nmf-map", "mass-nmf-spec"
        and "mass-nmf-map".
    sources
        The number of components. It is counted if not given.
    runs
        Monte-Carlo runs of the paper's NMF methods.
    seed
        Seed of every random choice.
    **settings
        Any other setting of the `unmix` command. Besides text, `spectral_range` takes quantities,
        `box` slices or regions, `mask`, `uncertainty` and `quality` arrays, and `spectra` a table
        or another result.

    Returns
    -------
    xarray.Dataset
        What `open_result` reads from a stored result. Start with `spectra`, `abundance`,
        `physical_flux` and `verdict`; each variable has its `units` and a `description`.
        `attrs["findings"]` lists all that was assumed or went wrong.

    Raises
    ------
    InputError
        If the cube or a setting cannot be used.
    RunError
        If something around the run fails, such as a scheduler.

    Warns
    -----
    UnmixWarning
        For each warning among the findings, and each ground for distrusting a component.

    Examples
    --------
    >>> result = unmixcore.unmix("cube.fits", "best", spectral_range="5.5:12 um")
    >>> unmixcore.table(result, "lines")
    >>> unmixcore.show(result)
    """
    if type(cube) in (list, tuple) and cube and all(isinstance(c, str | os.PathLike) for c in cube):
        # As a setting, the result remembers them.
        cube, *others = cube
        settings.setdefault("bands", [os.path.abspath(os.path.expanduser(c)) for c in others])
    chosen = make_settings(
        {"method": method, "sources": sources, "runs": runs, "seed": seed, **settings}
    )
    if len(chosen.method) > 1:
        raise InputError(
            "unmix() returns one result. Call it once for each method, with a shared cache."
        )
    described = checked_cube(cube, chosen)
    with _runner(chosen) as run:
        results = analyse(described, run, only_leading=is_best(method))[1]
    result = results[leading(results, chosen=False)[0]]
    warn_of_findings(result)
    return result


@spelling_out_settings
def unmix_jointly(
    cubes: Iterable[Any],
    sources: int | None = None,
    seed: int = 0,
    *,
    velocity: Sequence[Any] | None = None,
    redshift: Sequence[float | None] | None = None,
    **settings: Unpack[JointKeywords],
) -> list[xr.Dataset]:
    """Find one set of spectra for all `cubes`, and map them in each.

    Progress, warnings and errors are as for `unmix`.

    Parameters
    ----------
    cubes
        A list of anything that `unmix` takes. They may differ in grid, unit, coverage, brightness
        and noise.
    sources
        The number of shared components. It is counted if not given.
    seed
        Seed of every random choice.
    velocity
        Each cube's velocity, which brings it to rest: in km/s or as a Quantity, in the convention
        of its axis.
    redshift
        Each cube's redshift, in place of its velocity.
    **settings
        Those of `unmix`. One that is about the input, such as `uncertainty`, can be a list with a
        value for each cube.

    Returns
    -------
    list of xarray.Dataset
        A result for each cube, in order and on its own axis. A component has the same number in
        all. `attrs["joint"]["fits"]` is false for a cube that the spectra do not describe.
    """
    if isinstance(cubes, str) or not isinstance(cubes, Iterable) or getattr(cubes, "ndim", 0) == 3:
        raise InputError("unmix_jointly() takes a list of cubes. For one cube, use unmix().")
    cubes = list(cubes)
    if not cubes:
        raise InputError("unmix_jointly() was given no cube. Check the list.")
    shared: dict[str, Any] = dict(settings)
    each = {"velocity": velocity, "redshift": redshift} | {
        name: shared.pop(name)
        for name, value in settings.items()
        if name in Settings.model_fields and group_of(name) == "input" and isinstance(value, list)
    }
    tables = _tables(len(cubes), {name: v for name, v in each.items() if v is not None})
    common = make_settings({"method": "auto", "sources": sources, "seed": seed} | shared)
    joint.check_settings(common)
    members = []
    for number, (cube, own) in enumerate(zip(cubes, tables, strict=True)):
        name = Path(cube).name if isinstance(cube, str | os.PathLike) else f"cube {number}"
        motion = make_motion(name, own.pop("velocity", None), own.pop("redshift", None))
        chosen = make_settings({"method": "auto", "seed": seed} | shared | own)
        described = checked_cube(cube, chosen)
        described = described if described.is_file else replace(described, name=name)
        members.append(joint.Member(name, described, chosen, motion))
    with _runner(common) as run:
        results = joint.analyse_all(members, run)
    warn_of_findings(*results)
    return results


@contextmanager
def _runner(settings: Settings) -> Iterator[Runner]:
    with (
        shown_progress() as progress,
        use_scheduler(settings.scheduler),
        open_store(settings.cache) as store,
    ):
        yield Runner(store, settings, progress)


def _tables(count: int, lists: dict[str, Any]) -> list[dict[str, Any]]:
    """From a list of values for each setting, the settings of each cube."""
    for name, values in lists.items():
        is_list = isinstance(values, list | tuple) or np.ndim(values) == 1
        if not is_list or len(values) != count:
            raise InputError(f"{name} should be a list with a value for each of the {count} cubes.")
    return [{k: v[n] for k, v in lists.items() if v[n] is not None} for n in range(count)]


def residual_cube(result: xr.Dataset, cube: Any = None) -> xr.DataArray:
    """The data minus `model_cube(result)`, as a lazy (spectral, y, x) array in the cube's unit.

    It covers the selected channels, is NaN where there were no data, and still holds any baselines.
    `cube` is what was unmixed, and is read with the same settings. It defaults to the file that
    the result names. A cube with other content raises `InputError`.
    """
    folder = tempfile.TemporaryDirectory(prefix="unmix-")
    loaded = cube_of(result, cube, Path(folder.name))
    weakref.finalize(loaded, folder.cleanup)  # an unpacked copy lasts as long as its readers
    data = loaded.to_xarray(CHUNK_VOXELS).sel(y=result["y"].values, x=result["x"].values)
    model = model_cube(result).isel(spectral=loaded.window[0])
    return model.copy(data=data.data - model.data).rename("residual")
