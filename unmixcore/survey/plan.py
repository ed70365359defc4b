"""Decide which cubes a round must run, from file metadata alone."""

import os
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil
import xxhash

from unmixcore.engine import atomic
from unmixcore.exceptions import InputError
from unmixcore.results import folder
from unmixcore.settings import PATHS, Settings
from unmixcore.survey.inputs import Survey, stem_of
from unmixcore.version import __version__

LEDGER = ".unmix-survey.json"
ROUND_LOCK = ".unmix-round"
SETTLE_SECONDS = 1.5
_RESERVED = ("index.html", "catalogue.ecsv")


class Job(NamedTuple):
    name: str
    path: Path
    out: Path
    settings: Settings
    stamp: str  # of the files and the settings


class Plan(NamedTuple):
    jobs: list[Job]  # every cube of this round
    due: list[Job]


def plan_round(survey: Survey, out: Path) -> Plan:
    """Cubes that are new, changed or unfinished are due, unless they are still being written."""
    cubes = survey.cubes(out)
    names, jobs = _names(cubes, out), []
    for cube in cubes:
        settings = survey.settings_for(cube)
        settings = settings.model_copy(update={"cache": settings.cache or str(out / folder.CACHE)})
        jobs.append(
            Job(names[str(cube)], cube, out / names[str(cube)], settings, stamp(cube, settings))
        )
    due = [job for job in jobs if not _is_settled(job)]
    arriving = _arriving(due)
    for job in due:
        cause = "It is still being written." if job.name in arriving else "It is queued."
        if not folder.is_locked(job.out / folder.LOCK):
            folder.write_state(job.out, "waiting", cause, input=str(job.path))
    return Plan(jobs, [job for job in due if job.name not in arriving])


def stamp(cube: Path, settings: Settings) -> str:
    """It changes whenever a file does: unlike the time of modification, `ctime` cannot be set."""
    files = [cube]
    for given in filter(None, (getattr(settings, key) for key in PATHS if key != "cache")):
        result = Path(given, "auto.zarr")  # an output folder holds much else, such as a cache
        files.append(result if os.path.isdir(result) else Path(given))
    facts = [(s.st_size, s.st_mtime_ns, s.st_ctime_ns) for file in files for s in _statuses(file)]
    return xxhash.xxh3_128_hexdigest(ascii((facts, settings.of_result(), __version__)).encode())


def read_ledger(out: Path) -> dict[str, str]:
    """The folder name of every cube that the survey has ever seen, by its path."""
    ledger = folder.read_json(out / LEDGER).get("cubes")
    if ledger is None:  # each folder knows its cube, so a lost ledger costs nothing
        states = {
            path.parent.name: folder.read_json(path) for path in out.glob(f"*/{folder.STATE}")
        }
        ledger = {state["input"]: name for name, state in states.items() if "input" in state}
    return dict(ledger)


def _names(cubes: Sequence[Path], out: Path) -> dict[str, str]:
    """A cube keeps its name for good. A later one with the same gets a suffix."""
    names = read_ledger(out)
    for path in (out / name for name in _RESERVED):
        if path.exists() and not names and not (out / LEDGER).exists():
            raise InputError(f"{path}: the survey would overwrite it. Choose another --out.")
    taken = {name.casefold() for name in (*names.values(), *_RESERVED)}
    for cube in cubes:
        if str(cube) not in names:
            name = re.sub(r"[^\w.+-]|^[.+-]", "_", stem_of(cube))[:60] or "cube"
            owner = folder.read_json(out / name / folder.STATE).get("input")
            foreign = (out / name).exists() and owner != str(cube)
            if name.casefold() in taken or foreign:
                name += "-" + xxhash.xxh3_64_hexdigest(os.fsencode(cube))[:8]
            names[str(cube)] = name
            taken.add(name.casefold())
    ledger = {"format_version": 1, "cubes": names, "current": [names[str(cube)] for cube in cubes]}
    atomic.write_text(out / LEDGER, atomic.to_json(ledger))
    return names


def _is_settled(job: Job) -> bool:
    """Whether the last outcome still stands: whole results, or bad input that has not changed."""
    state = folder.read_state(job.out)
    stands = state["status"] == "failed" or bool(folder.whole_record(job.out))
    return stands and state.get("stamp") == job.stamp


def _arriving(jobs: Sequence[Job]) -> set[str]:
    """Cubes that are open for writing on this machine, or that change while they are watched."""
    newest = max((s.st_ctime for job in jobs for s in _statuses(job.path)), default=0)
    time.sleep(min(max(newest + SETTLE_SECONDS - time.time(), 0), SETTLE_SECONDS))
    writing = _open_for_writing() if jobs else set()
    return {
        job.name
        for job in jobs
        if stamp(job.path, job.settings) != job.stamp
        or any(path.is_relative_to(os.path.realpath(job.path)) for path in writing)
    }


def _open_for_writing() -> set[Path]:
    paths: set[Path] = set()
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            paths.update(
                Path(file.path)
                for file in process.open_files()
                if getattr(file, "mode", "r") != "r"
            )
    return paths


def _statuses(path: Path) -> list[Any]:
    try:
        return [file.stat() for file in sorted(path.rglob("*"))] if path.is_dir() else [path.stat()]
    except OSError:
        return []
