"""Look into a cache and make it smaller, touching only what the store wrote."""

import time
from pathlib import Path
from typing import NamedTuple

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


def to_prune(entries: list[Stored], older_than: float | None, max_size: int | None) -> list[Stored]:
    doomed, left = [], sum(entry.size for entry in entries)
    for entry in entries:
        stale = older_than is not None and time.time() - entry.last_used >= older_than
        if stale or (max_size is not None and left > max_size):
            doomed.append(entry)
            left -= entry.size
    return doomed


def size_of(folder: Path) -> int:
    return sum(path.lstat().st_size for path in folder.rglob("*") if path.is_file())
