"""Where each file of a survey stands, from what the output folder holds."""

import os
from pathlib import Path
from typing import Any, NamedTuple

from unmixcore.results import folder
from unmixcore.survey.ledger import Ledger, plain_name
from unmixcore.text.decoding import printable
from unmixcore.text.quantities import headline

_KEPT = ("input", "started", "leading", "results")  # a long survey holds all its records at once


class Entry(NamedTuple):
    name: str
    path: str
    status: str  # done, failed, waiting, running or gone; for other files, skipped or paired
    cause: str
    record: dict[str, Any]  # from run.json, if there are results
    observed: str = ""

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
        return headline(self.answer["sources"]) + ", a poor fit" * (not self.fits)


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
        {key: record[key] for key in _KEPT if key in record},
    )


def read_entries(out: Path) -> list[Entry]:
    """The latest round's cubes, earlier ones that left a result, and then the other files."""
    ledger, entries = Ledger(out), []
    current, aside = set(ledger.current), {file.path for file in ledger.aside}
    for path, name in sorted(ledger.names.items()):
        entry = read_entry(out / name, path)._replace(observed=printable(ledger.observed(path)))
        if name in current:
            entries.append(entry)
        elif entry.record and path not in aside:
            gone = entry._replace(status="gone", cause="Its file is no longer there.")
            entries.append(entry if os.path.lexists(path) else gone)
    others = [
        Entry(plain_name(Path(path)), printable(path), status, printable(cause), {})
        for path, status, cause in ledger.aside
    ]
    return _without_moved(entries) + others


def _without_moved(entries: list[Entry]) -> list[Entry]:
    """A cube that was copied and then removed is known by its content, under its latest name."""
    done = [entry for entry in entries if entry.record]
    done.sort(key=lambda entry: (entry.status != "gone", entry.record["started"]))
    latest = {entry.record["input"]["hash"]: entry.name for entry in done}
    return [e for e in entries if e.status != "gone" or latest[e.record["input"]["hash"]] == e.name]
