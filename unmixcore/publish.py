"""Run a cube into an output folder. Results there are replaced only by whole ones."""

import os
import platform
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import xarray as xr

from unmixcore.engine import atomic
from unmixcore.engine.runner import Progress, Runner
from unmixcore.engine.store import Store
from unmixcore.exceptions import InputError, explain
from unmixcore.readers.cube import Cube
from unmixcore.report.page import write_report
from unmixcore.results import folder
from unmixcore.results.fits_cubes import write_cubes
from unmixcore.results.fits_export import write_fits
from unmixcore.results.schema import FORMAT_VERSION
from unmixcore.results.summary import summarise
from unmixcore.results.zarr_store import write_zarr
from unmixcore.settings import METHODS, Settings
from unmixcore.version import __version__

Analysis = Callable[[Cube, Runner], tuple[Cube, dict[str, xr.Dataset]]]

_LIBRARIES = ("numpy", "scipy", "numba", "astropy", "xarray", "dask", "zarr")


def run_into(
    out: Path,
    cube: Cube,
    settings: Settings,
    analyse: Analysis,
    runner: type[Runner] = Runner,
    progress: Progress | None = None,
    stamp: str = "",
) -> dict[str, Any]:
    """Analyse `cube`, write the results, and return what `run.json` holds.

    A survey's `stamp` is kept with the outcome, so that its next round can skip this cube.
    """
    show = progress or (lambda *_: None)
    _refuse_to_overwrite(out, cube, settings)

    def report(stage: str, done: int, total: int) -> None:
        if not total:
            folder.write_state(out, "running", f"at the stage {stage}", input=cube.files[0])
        show(stage, done, total)

    with folder.locked(out / folder.LOCK, lambda: show(f"waiting for another run in {out}", 0, 0)):
        try:
            store = Store(Path(settings.cache or out / folder.CACHE).expanduser().absolute())
            for place in (out, store.root):
                atomic.sweep(place)
            started, run = time.time(), runner(store, settings, report)
            loaded, results = analyse(cube, run)
            report("output", 0, 0)
            record = _record(results, run, started)
            record["warnings"] += _strangers(out, settings, loaded)
            _publish(out, loaded, results, record, settings)
        except Exception as error:
            if not stamp:  # a survey knows better whether this was a failure
                with suppress(InputError):
                    folder.write_state(out, "failed", explain(error), input=cube.files[0])
            raise
        folder.write_state(out, "done", input=cube.files[0], stamp=stamp)
    return record


def _refuse_to_overwrite(out: Path, cube: Cube, settings: Settings) -> None:
    outputs = [out / name for name in folder.output_names(settings.method, with_cubes=True)]
    known = [] if settings.spectra is None else [settings.spectra, f"{settings.spectra}/auto.zarr"]
    inputs = {os.path.realpath(path) for path in (*cube.files, *known)}
    ours = (out / folder.STATE).exists() or "stages" in folder.read_json(out / "run.json")
    for path in outputs:
        if path.exists() and (os.path.realpath(path) in inputs or not ours):
            raise InputError(f"{path}: a result would overwrite it. Choose another --out.")


def _strangers(out: Path, settings: Settings, cube: Cube) -> list[str]:
    """Warn of results that this run leaves in place, and that are not of its cube."""
    return [
        f"{method}.zarr and {method}.fits in this folder are from other data: {made_from['name']}."
        for method in METHODS
        if method not in settings.method
        and (made_from := folder.read_json(out / f"{method}.zarr" / ".zattrs").get("input"))
        and made_from["hash"] != cube.digest
    ]


def _record(results: dict[str, xr.Dataset], run: Runner, started: float) -> dict[str, Any]:
    summaries = {method: summarise(result) for method, result in results.items()}
    return {
        "format_version": FORMAT_VERSION,
        "input": next(iter(results.values())).attrs["input"],
        "settings": run.settings.model_dump(mode="json"),
        "versions": {"unmixcore": __version__, "python": platform.python_version()}
        | {name: version(name) for name in _LIBRARIES},
        "started": datetime.fromtimestamp(started, UTC).isoformat(timespec="seconds"),
        "stages": [record._asdict() for record in run.records],
        "warnings": list(dict.fromkeys(w for s in summaries.values() for w in s["warnings"])),
        "results": summaries,
    }


def _publish(
    out: Path,
    cube: Cube,
    results: dict[str, xr.Dataset],
    record: dict[str, Any],
    settings: Settings,
) -> None:
    with atomic.scratch_folder(out) as scratch:
        for method, result in results.items():
            write_zarr(result, scratch / f"{method}.zarr")
            write_fits(result, scratch / f"{method}.fits")
            if settings.write_cubes:
                model, residual = (scratch / f"{method}.{ending}" for ending in folder.CUBE_ENDINGS)
                write_cubes(result, cube, model, residual, settings.chunk_voxels)
        write_report(results, record, scratch)
        (scratch / "run.json").write_text(atomic.to_json(record))
        wanted = folder.output_names(results, settings.write_cubes)
        for name in folder.output_names(results, with_cubes=True):
            if name in wanted:
                atomic.replace(scratch / name, out / name)
            else:  # a cube that belongs to the result which has just gone
                (out / name).unlink(missing_ok=True)
