"""A result from Python, as the files and the report that the command makes."""

import html
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import xarray as xr

from unmixcore import publish
from unmixcore.bands.describe import describe_object
from unmixcore.bands.join import load_object
from unmixcore.engine import atomic
from unmixcore.engine.identity import versions
from unmixcore.engine.runner import Runner
from unmixcore.engine.store import PassingStore
from unmixcore.exceptions import InputError
from unmixcore.findings.joint import STORED_WARNING
from unmixcore.findings.outputs import CUT_FROM_A_FIELD
from unmixcore.findings.rule import Finding, warnings_among
from unmixcore.readers.cube import Cube
from unmixcore.readers.voxels.digest import OF_VOXELS
from unmixcore.report.page import report_text
from unmixcore.results import folder as folders
from unmixcore.results import ownership
from unmixcore.results.cuts import is_cut, refuse_other_cuts, stored_settings, with_examples_inside
from unmixcore.results.leftovers import leftovers
from unmixcore.results.summary import summarise
from unmixcore.results.zarr_store import write_netcdf
from unmixcore.settings import make_settings
from unmixcore.stages import content

FRAME = '<iframe title="Report" style="width: 100%; height: 46rem; border: 0" srcdoc="{}"></iframe>'


@dataclass(frozen=True)
class Report:
    """A notebook shows it. `text` is the whole page."""

    text: str = field(repr=False)

    def _repr_html_(self) -> str:
        return FRAME.format(html.escape(self.text))  # a frame keeps its styles from the notebook's


def save(result: xr.Dataset, folder: str | os.PathLike[str], cube: Any = None) -> Path:
    """Write the zarr store, the FITS file, the report and `run.json` into `folder`.

    A name that ends in `.nc` gives a new netCDF file instead, which `open_result` reads. `cube`
    is what was unmixed, for the report's pixels; it defaults to the file that the result names.
    Files that unmixcore did not write are never replaced. Returns the path.
    """
    out = Path(folder).expanduser()
    if out.suffix == ".nc":
        write_netcdf(result, out)
        return out
    result, method = _prepared(result), result.attrs["method"]
    record = _record(result)
    settings = make_settings(stored_settings(result) | {"write_cubes": False})
    with _cube_if_there(result, cube) as loaded, folders.locked(out / folders.LOCK):
        inputs = loaded.files if loaded else ()
        ownership.refuse_foreign(out, folders.outputs_of(record), inputs)
        atomic.sweep(out)
        record["findings"] += leftovers(out, settings, record)
        record["warnings"] = warnings_among(record["findings"])
        publish.write_outputs(out, loaded, {method: result}, record, settings, in_survey=False)
        folders.write_state(out, "done", input=result.attrs["input"]["path"] or "")
    return out


def show(result: xr.Dataset, cube: Any = None) -> Report:
    """The report of a result, which a notebook shows if this is a cell's last line.

    `cube` is what was unmixed, for the pixels' spectra; it defaults to the file that the result
    names. The returned object's `text` is the whole page, as HTML.
    """
    result = _prepared(result)
    with _cube_if_there(result, cube) as loaded:
        return Report(report_text({result.attrs["method"]: result}, _record(result), loaded))


def cube_of(result: xr.Dataset, cube: Any, scratch: Path) -> Cube:
    """What was unmixed, read as it was then. `scratch` takes an unpacked copy, if one is needed."""
    settings, source = make_settings(stored_settings(result)), result.attrs["input"]
    if cube is None and (cube := source["path"]) is None:
        raise InputError("This result was made from a cube in memory. Pass that cube too.")
    if type(cube) in (list, tuple):  # they are all there
        settings = settings.model_copy(update={"bands": ()})
    run = Runner(PassingStore(scratch), settings)
    loaded = load_object(run, describe_object(cube, settings), for_sample=False).value
    hashes = [loaded.digest]
    if loaded.digest.startswith(OF_VOXELS) and not source["hash"].startswith(OF_VOXELS):
        hashes = content.of_files(loaded, run.workshop("load"))[:1]  # as formats 1 and 2 had it
    if source["hash"] not in hashes and loaded.is_file == bool(source["path"]):
        raise InputError(
            f"{loaded.name}: it is not the cube that this result was made from. Unmix it again."
        )
    if list(loaded.flux.shape) != source["shape"]:
        raise InputError(
            f"{loaded.name}: its shape is not that of this result's cube. Pass that cube."
        )
    return loaded


@contextmanager
def _cube_if_there(result: xr.Dataset, cube: Any) -> Iterator[Cube | None]:
    """Over the result's own pixels. Without it, the report says that it has only the examples."""
    loaded = None
    with tempfile.TemporaryDirectory(prefix="unmix-") as scratch:
        with suppress(InputError) if cube is None else ExitStack():
            loaded = cube_of(result, cube, Path(scratch))
        y, x = (slice(int(result[axis][0]), int(result[axis][-1]) + 1) for axis in "yx")
        yield loaded and replace(loaded, selection=(loaded.window[0], y, x))


def _prepared(result: xr.Dataset) -> xr.Dataset:
    if not isinstance(result, xr.Dataset) or "unmixcore_version" not in result.attrs:
        raise InputError("This is not a result. Give what unmix() or open_result() returns.")
    refuse_other_cuts(result)
    result = with_examples_inside(result.compute())
    stored = [STORED_WARNING(text=text) for text in result.attrs["warnings"]]
    findings: list[Finding] = result.attrs.get("findings", stored)  # releases before them had text
    if is_cut(result) and CUT_FROM_A_FIELD() not in findings:
        findings = [*findings, CUT_FROM_A_FIELD()]
    return result.assign_attrs(findings=findings, warnings=warnings_among(findings))


def _record(result: xr.Dataset) -> dict[str, Any]:
    """What `run.json` holds, for a result whose run is not known."""
    method, attributes = result.attrs["method"], result.attrs
    return {
        "format_version": attributes["format_version"],
        "input": attributes["input"],
        "settings": attributes["settings"] | {"write_cubes": False},
        "versions": versions(),
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "stages": [],
        "findings": list(attributes["findings"]),
        "warnings": attributes["warnings"],
        "leading": method,
        "leading_reason": "",
        "results": {method: summarise(result)},
    }
