"""Run a cube into an output folder. Results there are replaced only by whole ones."""

import platform
import time
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import xarray as xr

from unmixcore.errors import InputError, explain
from unmixcore.io import atomic, folder
from unmixcore.io.cube import Cube
from unmixcore.io.fits_out import write_cubes, write_fits
from unmixcore.io.results import write_zarr
from unmixcore.io.store import Store
from unmixcore.pipeline import analyse
from unmixcore.report.page import write_report
from unmixcore.runner import Progress, Runner
from unmixcore.schema import FORMAT_VERSION
from unmixcore.settings import Settings
from unmixcore.summary import summarise
from unmixcore.version import __version__

_LIBRARIES = ("numpy", "scipy", "numba", "astropy", "xarray", "dask", "zarr")
_CUBES = ("model", "residual")


def run_into(
    out: Path,
    cube: Cube,
    settings: Settings,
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
            folder.write_state(out, "running", f"at the stage {stage}", input=cube.name)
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
            _publish(out, loaded, results, record, settings)
        except Exception as error:
            with suppress(InputError):
                folder.write_state(out, "failed", explain(error), input=cube.name)
            raise
        folder.write_state(out, "done", input=cube.name, stamp=stamp)
    return record


def _refuse_to_overwrite(out: Path, cube: Cube, settings: Settings) -> None:
    endings = (".fits", ".zarr", *(f".{kind}.fits" for kind in _CUBES))
    outputs = {
        (out / f"{method}{ending}").resolve() for method in settings.method for ending in endings
    }
    known = [] if settings.spectra is None else [settings.spectra, f"{settings.spectra}/auto.zarr"]
    for path in (*cube.files, *known):
        if Path(path).resolve() in outputs:
            raise InputError(f"{path}: a result would overwrite it. Choose another --out.")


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
                model, residual = (scratch / f"{method}.{kind}.fits" for kind in _CUBES)
                write_cubes(result, cube, model, residual, settings.chunk_voxels)
        write_report(results, record, scratch)
        (scratch / "run.json").write_text(atomic.to_json(record))
        for method in results:
            for kind in _CUBES:  # they belong to the result that is about to go
                (out / f"{method}.{kind}.fits").unlink(missing_ok=True)
        # run.json comes last, so it never describes results that are not there yet.
        for new in sorted(scratch.iterdir(), key=lambda path: path.name == "run.json"):
            atomic.replace(new, out / new.name)
