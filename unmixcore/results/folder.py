"""An output folder: the names in it, its lock, and its record of what last happened."""

import errno
import fcntl
import json
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from unmixcore.engine import atomic

LOCK = ".unmix-lock"
STATE = ".unmix-state.json"
WRITTEN = ".unmix-written.json"
CUBE_ENDINGS = ("model.fits", "residual.fits")
THUMBNAIL = "thumbnail.png"
CACHE = ".unmix-cache"


def output_names(methods: Iterable[str], with_cubes: bool) -> list[str]:
    """What a run writes, with `run.json` last."""
    endings = ("zarr", "fits", *(CUBE_ENDINGS if with_cubes else ()))
    results = [f"{method}.{ending}" for method in methods for ending in endings]
    return [*results, "report.html", THUMBNAIL, "run.json"]


def outputs_of(record: dict[str, Any]) -> list[str]:
    return output_names(record["results"], record["settings"]["write_cubes"])


def cache_of(folder: Path, cache: str | None) -> Path:
    return Path(cache or folder / CACHE).expanduser().absolute()


def whole_record(folder: Path) -> dict[str, Any]:
    """What `run.json` holds, or nothing if an output that it describes has gone."""
    record = read_json(folder / "run.json")
    if "stages" not in record:
        return {}
    return record if all((folder / name).exists() for name in outputs_of(record)) else {}


@contextmanager
def locked(path: Path, on_wait: Callable[[], None] | None = None) -> Iterator[None]:
    """Hold a lock that the system lets go of when this process dies, however it dies.

    `on_wait` is called if another process has it, and may raise to give up.
    """
    with atomic.writing(path.parent):
        file = path.open("a")
    with file:
        # `is_locked` holds it for an instant.
        if not any(_try_lock(file, fcntl.LOCK_EX) or time.sleep(0.05) for _ in range(4)):  # type: ignore[func-returns-value]
            if on_wait:
                on_wait()
            fcntl.flock(file, fcntl.LOCK_EX)
        yield


def is_locked(path: Path) -> bool:
    try:
        with path.open() as file:
            return not _try_lock(file, fcntl.LOCK_SH)
    except OSError:
        return False


def read_json(path: Path) -> dict[str, Any]:
    """A record, or an empty one if it is missing or damaged."""
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) else {}


def read_state(folder: Path) -> dict[str, Any]:
    """`status` is done, running, failed or waiting, and `cause` says why."""
    state = {"status": "waiting", "cause": "It has not been run yet."} | read_json(folder / STATE)
    if state["status"] == "running" and not is_locked(folder / LOCK):
        state = {"status": "waiting", "cause": ""} | read_json(
            folder / STATE
        )  # it may just have ended
        if state["status"] == "running":
            state |= {
                "status": "waiting",
                "cause": f"Interrupted {state['cause']}. Run again to resume.",
            }
    return state


def write_state(folder: Path, status: str, cause: str = "", **details: Any) -> None:
    state = {"format_version": 1, "status": status, "cause": cause} | details
    atomic.write_text(folder / STATE, atomic.to_json(state))


def _try_lock(file: Any, kind: int) -> bool:
    try:
        fcntl.flock(file, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError as error:  # some cluster file systems are mounted without locks
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            raise
    return True
