"""What a survey has found so far, as a table and as a page."""

import io
from pathlib import Path
from typing import Any, NamedTuple

from unmixcore.engine import atomic
from unmixcore.report.html import data_url, render
from unmixcore.results import folder
from unmixcore.survey.plan import LEDGER, read_ledger
from unmixcore.text.decoding import printable

# The first column never starts with "#", which would turn its row into a comment.
COLUMNS = {
    "cube": (str, "Name of the cube's result folder"),
    "status": (str, "done, failed, waiting or running"),
    "method": (str, "The unmixing method"),
    "sources": (int, "Number of components"),
    "component": (int, "Number, in order of centroid"),
    "label": (str, "Name of a known spectrum, or else the component's number"),
    "centroid": (float, "Of the spectrum, in spectral_unit"),
    "width": (float, "Standard deviation of the spectrum, in spectral_unit"),
    "spectral_unit": (str, "The cube's own"),
    "flux": (float, "Sum of the abundance map, in flux_unit"),
    "flux_unit": (str, "The cube's unit, times that of its axis, times pixels"),
    "verdict": (str, "trust, caution or distrust"),
    "residual": (float, "Median residual over noise, in pixels with signal"),
    "object": (str, "From the cube's header"),
    "path": (str, "The cube's file"),
    "cause": (str, "Why the cube failed or waits"),
}


class Entry(NamedTuple):
    name: str
    path: str
    status: str
    cause: str
    record: dict[str, Any]  # run.json, if the cube is done

    @property
    def answer(self) -> dict[str, Any] | None:
        results = self.record.get("results", {})
        return results.get("auto") or next(iter(results.values()), None)


def read_entry(out: Path, path: str = "") -> Entry:
    state = folder.read_state(out)
    record = folder.whole_record(out) if state["status"] == "done" else {}
    if state["status"] == "done" and not record:
        state |= {"status": "waiting", "cause": "Its results were removed."}
    return Entry(
        out.name,
        printable(path or state.get("input", "")),
        state["status"],
        printable(state["cause"]),
        record,
    )


def read_entries(out: Path) -> list[Entry]:
    """The latest round's cubes, and earlier ones that left a result."""
    current = folder.read_json(out / LEDGER).get("current", [])
    entries = (read_entry(out / name, path) for path, name in sorted(read_ledger(out).items()))
    return [entry for entry in entries if entry.status == "done" or entry.name in current]


def write_catalogue(out: Path, entries: list[Entry]) -> None:
    atomic.write_text(
        out / "catalogue.ecsv", _ecsv([row for entry in entries for row in _rows(entry)])
    )
    cubes = [
        entry._asdict() | {"answer": entry.answer, "thumbnail": _thumbnail(out, entry)}
        for entry in entries
    ]
    atomic.write_text(out / "index.html", render("index.html", cubes=cubes))


def _rows(entry: Entry) -> list[dict[str, Any]]:
    cube = {"cube": entry.name, "status": entry.status, "path": entry.path, "cause": entry.cause}
    rows = [
        cube
        | {
            "object": entry.record["input"]["object"],
            "method": method,
            "sources": result["sources"],
        }
        | {"residual": result["residual_over_noise"]}
        | component
        for method, result in entry.record.get("results", {}).items()
        for component in result["components"] or [{}]
    ]
    return rows or [cube]


def _ecsv(rows: list[dict[str, Any]]) -> str:
    from astropy.table import MaskedColumn, Table

    table, text = Table(meta={"format_version": 1}), io.StringIO()
    for name, (kind, meaning) in COLUMNS.items():
        values, mask = [row.get(name, kind()) for row in rows], [name not in row for row in rows]
        table[name] = MaskedColumn(values, mask=mask, dtype=kind, description=meaning)
    table.write(text, format="ascii.ecsv")
    return text.getvalue()


def _thumbnail(out: Path, entry: Entry) -> str:
    path = out / entry.name / folder.THUMBNAIL
    return data_url(path.read_bytes()) if entry.record and path.exists() else ""
