"""Where each file of a survey stands, from what the output folder holds."""

import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from unmixcore.exceptions import SetupError
from unmixcore.results import folder
from unmixcore.survey.ledger import Ledger, plain_name
from unmixcore.survey.standing import standing_spectra
from unmixcore.text.decoding import printable
from unmixcore.text.verdicts import counted

if TYPE_CHECKING:
    from unmixcore.results.shared import SharedSpectra

_KEPT = ("input", "started", "leading", "results", "warnings")  # all records are held at once


class Entry(NamedTuple):
    name: str
    path: str
    status: str  # done, failed, waiting, running, outdated or gone; or else skipped or paired
    cause: str
    record: dict[str, Any]  # from run.json, if there are results
    observed: str = ""
    superseded: bool = False  # whether the survey has since found other shared spectra

    @property
    def is_cube(self) -> bool:
        return self.status not in ("skipped", "paired")

    @property
    def leading(self) -> str:
        """The method that the report leads with. The first release did not record it."""
        methods = self.record.get("results", {})
        earlier = next((m for m in ("auto", "mass-nmf-map", *methods) if m in methods), "")
        return self.record.get("leading", earlier)

    @property
    def answer(self) -> dict[str, Any] | None:
        return self.record["results"][self.leading] if self.record else None

    @property
    def fits(self) -> bool:
        """False if it was mapped with shared spectra that do not describe it."""
        return (self.answer or {}).get("joint", {}).get("fits", True)

    @property
    def outcome(self) -> str:
        if self.answer is None or self.status != "done":
            return self.cause
        return counted(self.answer) + ", a poor fit" * (not self.fits)


def read_entry(out: Path, path: str = "") -> Entry:
    state = folder.read_state(out)
    record = _record(out) if state["status"] == "done" else {}
    if state["status"] == "done" and not record:
        state |= {"status": "waiting", "cause": "Its results were removed."}
    path = printable(path or state.get("input", ""))
    return Entry(out.name, path, state["status"], printable(state["cause"]), record)


def read_entries(out: Path) -> tuple[list[Entry], "SharedSpectra | None"]:
    """The latest round's cubes, earlier ones that left a result, and then the other files.

    With them come the shared spectra that they were held against.
    """
    ledger, entries, shared = Ledger(out), [], None
    with suppress(SetupError):  # the next round reports that
        shared = standing_spectra(out)
    current, aside = set(ledger.current), {file.path for file in ledger.aside}
    standing = shared.digest if shared else None
    for path, name in sorted(ledger.names.items()):
        entry = read_entry(out / name, path)._replace(observed=printable(ledger.observed(path)))
        if name in current:
            entries.append(entry)
        elif path not in aside and (record := entry.record or _record(out / name)):
            entries.append(_left_over(entry._replace(record=record), path, ledger, standing))
    others = [
        Entry(plain_name(Path(path)), printable(path), status, printable(cause), {})
        for path, status, cause in ledger.aside
    ]
    return _without_moved(entries) + others, shared


def _record(out: Path) -> dict[str, Any]:
    record = folder.whole_record(out)
    for result in record.get("results", {}).values():
        for part in result["components"]:
            # The second release's spelling, which astropy reads as per arcsec2.
            if part.get("physical_flux_unit") == "K km/s arcsec2":
                part["physical_flux_unit"] = "K arcsec2 km/s"
    return {key: record[key] for key in _KEPT if key in record}


def _left_over(entry: Entry, path: str, ledger: Ledger, standing: str | None) -> Entry:
    """A cube of an earlier round. It is done only if its results are still what it would give."""
    superseded = standing not in (None, (entry.answer or {}).get("joint", {}).get("spectra"))
    is_there = os.path.exists(path)
    doubts = {
        "Its file is no longer there.": not is_there,
        "Its file has changed since.": is_there and ledger.has_changed(path),
        "These results are from before its last run, which did not finish.": entry.status != "done",
        "It was not mapped with the shared spectra that stand now.": superseded,
    }
    causes = [cause for cause, holds in doubts.items() if holds]
    if not causes:
        return entry
    cause = " ".join(causes + ["Survey it again."] * is_there)
    status = "outdated" if is_there else "gone"
    return entry._replace(status=status, cause=cause, superseded=superseded)


def _without_moved(entries: list[Entry]) -> list[Entry]:
    """A cube that was copied and then removed is known by its content, under its latest name."""
    done = [entry for entry in entries if entry.record]
    done.sort(key=lambda entry: (entry.status != "gone", entry.record["started"]))
    latest = {entry.record["input"]["hash"]: entry.name for entry in done}
    return [e for e in entries if e.status != "gone" or latest[e.record["input"]["hash"]] == e.name]
