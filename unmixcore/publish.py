"""Run a cube into an output folder. Results there are replaced only by whole ones."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import xarray as xr

from unmixcore import repeat
from unmixcore.engine import atomic
from unmixcore.engine.identity import versions
from unmixcore.engine.interrupts import interruptible
from unmixcore.engine.runner import Progress, Runner
from unmixcore.engine.store import Store
from unmixcore.exceptions import InputError, explain
from unmixcore.findings.rule import warnings_among
from unmixcore.readers.cube import Cube
from unmixcore.report.page import write_report
from unmixcore.results import folder, ownership
from unmixcore.results.fits_cubes import write_cubes
from unmixcore.results.fits_export import write_fits
from unmixcore.results.leftovers import leftovers
from unmixcore.results.summary import summarise
from unmixcore.results.zarr_store import write_zarr
from unmixcore.settings import Settings
from unmixcore.stages.choice import leading

Analysis = Callable[[Cube, Runner], tuple[Cube, dict[str, xr.Dataset]]]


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

    with (
        folder.locked(out / folder.LOCK, lambda: show(f"waiting for another run in {out}", 0, 0)),
        closing(Store(folder.cache_of(out, settings.cache))) as store,
    ):
        try:
            for place in (out,) if stamp else (out, store.root):  # a survey's cache is vast
                atomic.sweep(place)
            causes = "" if stamp else repeat.causes(cube.files, settings)
            started, run = time.time(), runner(store, settings, report)
            with interruptible():
                loaded, results = analyse(cube, run)
                report("output", 0, 0)
                record = _record(results, run, started)
                record["findings"] += leftovers(out, settings, record)
                record["warnings"] = warnings_among(record["findings"])
                write_outputs(out, loaded, results, record, settings, in_survey=bool(stamp))
        except Exception as error:
            if not stamp:  # a survey knows better whether this was a failure
                with suppress(InputError):
                    folder.write_state(out, "failed", explain(error), input=cube.files[0])
            raise
        receipt = None if stamp else repeat.receipt(out, cube.files, settings, causes, record)
        folder.write_state(out, "done", input=cube.files[0], stamp=stamp, receipt=receipt)
    return record


def _refuse_to_overwrite(out: Path, cube: Cube, settings: Settings) -> None:
    known = [] if settings.spectra is None else [settings.spectra, f"{settings.spectra}/auto.zarr"]
    names = folder.output_names(settings.possible_methods, settings.write_cubes)
    ownership.refuse_foreign(out, names, inputs=(*cube.files, *known))


def _record(results: dict[str, xr.Dataset], run: Runner, started: float) -> dict[str, Any]:
    summaries = {method: summarise(result) for method, result in results.items()}
    lead, reason = leading(results, run.settings.chooses)
    shown = [results[lead]] if run.settings.chooses else results.values()
    findings = [finding for result in shown for finding in result.attrs["findings"]]
    return {
        "format_version": max(result.attrs["format_version"] for result in results.values()),
        "input": next(iter(results.values())).attrs["input"],
        "settings": run.settings.model_dump(mode="json"),
        "versions": versions(),
        "started": datetime.fromtimestamp(started, UTC).isoformat(timespec="seconds"),
        "stages": [record._asdict() for record in run.records],
        "findings": findings,
        "leading": lead,
        "leading_reason": reason,
        "results": summaries,
    }


def write_outputs(
    out: Path,
    cube: Cube | None,
    results: dict[str, xr.Dataset],
    record: dict[str, Any],
    settings: Settings,
    in_survey: bool,
) -> None:
    with atomic.scratch_folder(out) as scratch, ThreadPoolExecutor(2) as aside:
        written = []  # while this thread makes the report
        for method, result in results.items():
            written.append(aside.submit(write_zarr, result, scratch / f"{method}.zarr"))
            written.append(aside.submit(write_fits, result, scratch / f"{method}.fits"))
            if cube and settings.write_cubes:
                model, residual = (scratch / f"{method}.{ending}" for ending in folder.CUBE_ENDINGS)
                write_cubes(result, cube, model, residual, settings.chunk_voxels)
        write_report(results, record, scratch, cube, in_survey)
        for file in written:
            file.result()
        (scratch / "run.json").write_text(atomic.to_json(record))
        wanted = folder.output_names(results, settings.write_cubes)
        # Cubes that are not written again belong to the results that go.
        outdated = set(folder.output_names(results, with_cubes=True)) - set(wanted)
        ownership.install(scratch, out, wanted, outdated, inputs=cube.files if cube else ())
