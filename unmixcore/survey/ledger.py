"""What a survey remembers between rounds: each cube's name, and what each file holds."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xxhash

from unmixcore.engine import atomic
from unmixcore.exceptions import InputError
from unmixcore.results import folder
from unmixcore.survey import contents
from unmixcore.survey.contents import Contents
from unmixcore.survey.search import stem_of
from unmixcore.survey.sorting import Aside
from unmixcore.version import __version__

LEDGER = ".unmix-survey.json"
INDEX, CATALOGUE, SPREADSHEET = "index.html", "catalogue.ecsv", "catalogue.csv"
OBJECTS = "objects.ecsv"
SHARED_SPECTRA = "shared-spectra.ecsv"
PROBE_BYTES = 1 << 14


class Ledger:
    """Nothing is written until `save`."""

    def __init__(self, out: Path) -> None:
        self.out, self._stored = out, folder.read_json(out / LEDGER)
        names = self._stored.get("cubes")
        if names is None:  # each folder knows its cube, so a lost ledger costs nothing
            states = {p.parent.name: folder.read_json(p) for p in out.glob(f"*/{folder.STATE}")}
            names = {state["input"]: name for name, state in states.items() if "input" in state}
        self.names: dict[str, str] = dict(names)  # of every cube ever seen, by its path
        self.current: list[str] = self._stored.get("current", [])  # the latest round's names
        self.objects: str = self._stored.get("objects", "")  # how its files are grouped
        self.aside = [Aside(*row) for row in self._stored.get("aside", [])]
        self._seen: dict[str, dict[str, Any]] = dict(self._stored.get("seen", {}))
        self._checked: dict[Path, Contents] = {}

    def contents_of(self, path: Path) -> Contents:
        """A file is opened only if it has changed."""
        if path not in self._checked:
            stamp = stamp_of([path], contents.VERSION)
            seen = self._seen.get(str(path), {})
            if seen.get("stamp") != stamp:
                found = contents.look_inside(path)._asdict()
                seen = self._seen[str(path)] = {"stamp": stamp, "mark": _mark(path), "holds": found}
            held = Contents(**seen["holds"])  # JSON has made lists of its tuples
            self._checked[path] = held._replace(
                shape=(*held.shape,), companions=(*held.companions,)
            )
        return self._checked[path]

    def observed(self, path: str) -> str:
        return self._seen.get(path, {}).get("holds", {}).get("observed", "")

    def has_changed(self, path: str) -> bool:
        """Since a round last looked at it."""
        seen = self._seen.get(path)
        touched = seen and seen["stamp"] != stamp_of([Path(path)], contents.VERSION)
        return bool(seen and touched and seen["mark"] != _mark(Path(path)))

    def enter(
        self, cubes: Sequence[Path], aside: Sequence[Aside], objects: Mapping[Path, str]
    ) -> None:
        """A cube keeps its name for good, also if it moves. A later namesake gets a suffix."""
        for path in (self.out / name for name in (INDEX, CATALOGUE)):
            if path.exists() and not self.names and not (self.out / LEDGER).exists():
                raise InputError(f"{path}: the survey would overwrite it. Choose another --out.")
        self._name_objects(objects, {row.path for row in aside})
        new = [cube for cube in cubes if str(cube) not in self.names]
        vanished = {
            self._seen[path]["mark"]: path
            for path in (self.names if new else ())
            if self._seen.get(path, {}).get("mark") and not os.path.exists(path)
        }
        # A link gives a known file another path.
        known = {os.path.realpath(path): path for path in (self.names if new else ())}
        reserved = (INDEX, CATALOGUE, SPREADSHEET, OBJECTS, SHARED_SPECTRA)
        taken = {name.casefold() for name in (*self.names.values(), *reserved)}
        for cube in new:
            earlier = known.pop(os.path.realpath(cube), None)
            earlier = earlier or (vanished.pop(_mark(cube), None) if vanished else None)
            name = self.names.pop(earlier or "", None) or self._free_name(
                cube, taken, objects.get(cube)
            )
            self.names[str(cube)] = name
            taken.add(name.casefold())
        self.current, self.aside = [self.names[str(cube)] for cube in cubes], list(aside)

    def _name_objects(self, objects: Mapping[Path, str], aside: set[str]) -> None:
        """An object keeps its folder when another file becomes its first."""
        holders = {name: path for path, name in self.names.items()}
        for first, name in objects.items():
            holder = holders.get(name := _plain(name), "")
            if holder in aside or (holder and not os.path.exists(holder)):
                self.names[str(first)] = self.names.pop(holder)

    def save(self) -> None:
        wanted = {*self.names, *map(str, self._checked)}
        seen = {path: facts for path, facts in self._seen.items() if path in wanted}
        ledger = {"cubes": self.names, "current": self.current, "aside": self.aside, "seen": seen}
        ledger["objects"] = self.objects
        atomic.write_text(self.out / LEDGER, atomic.to_json({"format_version": 1} | ledger))

    def _free_name(self, cube: Path, taken: set[str], wanted: str | None) -> str:
        name = _plain(wanted) if wanted else plain_name(cube)
        owner = folder.read_json(self.out / name / folder.STATE).get("input")
        if name.casefold() in taken or ((self.out / name).exists() and owner != str(cube)):
            name += "-" + xxhash.xxh3_64_hexdigest(os.fsencode(cube))[:8]
        return name


def plain_name(path: Path) -> str:
    return _plain(stem_of(path))


def _plain(text: str) -> str:
    """Archives' long names differ at their ends, so the middle is what goes."""
    name = re.sub(r"[^\w.+-]|^[.+-]", "_", text) or "cube"
    while len(name.encode()) > 120:
        name = name[:30] + name[31:]
    return name


def stamp_of(paths: Sequence[Path], *others: Any) -> str:
    """It changes whenever a file does: unlike the time of modification, `ctime` cannot be set."""
    facts = [(s.st_size, s.st_mtime_ns, s.st_ctime_ns) for path in paths for s in statuses(path)]
    return xxhash.xxh3_128_hexdigest(ascii((facts, *others, __version__)).encode())


def statuses(path: Path) -> list[os.stat_result]:
    try:
        return [file.stat() for file in sorted(path.rglob("*"))] if path.is_dir() else [path.stat()]
    except OSError:
        return []


def _mark(path: Path) -> str:
    """What a move leaves as it was: sizes, times of modification, and a few of the bytes."""
    facts = [(status.st_size, status.st_mtime_ns) for status in statuses(path)]
    digest = xxhash.xxh3_64(ascii(facts).encode())
    try:
        if path.is_file():
            with path.open("rb") as file:
                for quarter in range(4):
                    file.seek(facts[0][0] * quarter // 4)
                    digest.update(file.read(PROBE_BYTES))
    except (OSError, IndexError):
        return ""
    return digest.hexdigest() if facts else ""
