"""Recognise a run that would only write again what its folder holds.

This imports nothing heavy. When anything is in doubt the run goes ahead, through the cache.
"""

import os
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from unmixcore.engine import atomic
from unmixcore.engine.identity import code_digest, fingerprint, versions
from unmixcore.engine.store import MANIFEST, make_key
from unmixcore.readers.siblings import uncertainty_beside
from unmixcore.results import folder, ownership
from unmixcore.results.leftovers import leftovers
from unmixcore.settings import PATHS, Settings


def causes(files: Sequence[str], settings: Settings) -> str:
    """A key of all that goes into a run. Take it before the run reads `files`."""
    named = [getattr(settings, key) for key in PATHS if key != "cache"]
    paths = dict.fromkeys(Path(path).expanduser() for path in (*files, *filter(None, named)))
    return make_key(
        [(str(path), fingerprint(path)) for path in paths],
        [str(uncertainty_beside(path)) for path in paths],
        settings.model_dump(mode="json", exclude={"direct", "memory"}),
        code_digest(),
        versions(),
    )


def receipt(
    out: Path, files: Sequence[str], settings: Settings, caused_by: str, record: dict[str, Any]
) -> dict[str, Any]:
    """What a finished run keeps in its state, for `repeated` to compare."""
    return {"files": list(files), "causes": caused_by, "effects": _effects(out, settings, record)}


def repeated(out: Path, cube: Path, settings: Settings) -> dict[str, Any] | None:
    """If nothing has changed since the last run, note the repeat in `run.json` and return that."""
    if not (out / folder.STATE).is_file():
        return None
    with suppress(BlockingIOError), folder.locked(out / folder.LOCK, _give_up):
        state, record = folder.read_state(out), folder.read_json(out / "run.json")
        if state["status"] != "done" or not _stands(out, cube, settings, state, record):
            return None
        cached = {"status": "cached", "seconds": 0.0}
        record |= {
            "settings": settings.model_dump(mode="json"),
            "started": datetime.now(UTC).isoformat(timespec="seconds"),
            "stages": [stage | cached for stage in record["stages"]],
        }
        atomic.write_text(out / "run.json", atomic.to_json(record))
        for entry in _entries(out, settings, record):
            with suppress(OSError):
                os.utime(entry / MANIFEST)  # pruning goes by last use
        return record
    return None


def _give_up() -> None:
    raise BlockingIOError


def _stands(
    out: Path, cube: Path, settings: Settings, state: dict[str, Any], record: dict[str, Any]
) -> bool:
    with suppress(KeyError, TypeError):  # a record of another release, or a damaged one
        files = state["receipt"]["files"]
        outputs = set(folder.output_names(record["results"], settings.write_cubes))
        return (
            os.path.abspath(files[0]) == str(cube)
            and state["receipt"] == receipt(out, files, settings, causes(files, settings), record)
            and ownership.are_intact(out, outputs - {"run.json"})
        )
    return False


def _entries(out: Path, settings: Settings, record: dict[str, Any]) -> list[Path]:
    cache = folder.cache_of(out, settings.cache)
    return [cache / f"{stage['name']}-{stage['key']}" for stage in record["stages"]]


def _effects(out: Path, settings: Settings, record: dict[str, Any]) -> str:
    """The cache counts too: a repeat says that its stages are cached, and would mend them."""
    said = {key: record[key] for key in record.keys() - {"settings", "started", "stages"}}
    return make_key(
        atomic.to_json(sorted(said.items())),
        [fingerprint(entry) for entry in _entries(out, settings, record)],
        leftovers(out, settings, record),
    )
