"""Look into a cache and make it smaller, touching only what the store wrote."""

import fcntl
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from unmixcore.engine import atomic
from unmixcore.engine.store import ENTRY_NAME, MANIFEST


class Stored(NamedTuple):
    path: Path
    stage: str
    size: int
    last_used: float


def list_cache(root: Path) -> list[Stored]:
    """The entries, least recently used first."""
    entries = []
    for path in root.iterdir():
        if (match := ENTRY_NAME.fullmatch(path.name)) and not path.is_symlink():
            try:
                entries.append(
                    Stored(path, match["stage"], size_of(path), (path / MANIFEST).stat().st_mtime)
                )
            except OSError:  # not ours, or just pruned by another process
                continue
    return sorted(entries, key=lambda entry: entry.last_used)


class Pruned(NamedTuple):
    removed: list[Stored]
    in_use: list[Stored]  # these were due too


def prune(root: Path, older_than: float | None, max_size: int | None) -> Pruned:
    entries, pruned = list_cache(root), Pruned([], [])
    left = sum(entry.size for entry in entries)
    for entry in entries:
        stale = older_than is not None and time.time() - entry.last_used >= older_than
        if stale or (max_size is not None and left > max_size):
            if _remove_unless_held(entry.path):
                pruned.removed.append(entry)
                left -= entry.size
            else:
                pruned.in_use.append(entry)
    return pruned


def _remove_unless_held(entry: Path) -> bool:
    """A run holds the entries that it reads in place, such as an unpacked cube."""
    # NFS gives an exclusive lock only on a file that is open for writing.
    mode = "r+b" if os.access(entry / MANIFEST, os.W_OK) else "rb"
    with suppress(FileNotFoundError), (entry / MANIFEST).open(mode) as manifest:
        try:
            fcntl.flock(manifest, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        except OSError:  # not every file system has locks
            pass
        atomic.discard(entry)
    return True


def size_of(folder: Path) -> int:
    return sum(path.lstat().st_size for path in folder.rglob("*") if path.is_file())
