"""Find out which files some process on this machine is still writing."""

import os
import shutil
import subprocess
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

LSOF_SECONDS = 20  # it stalls on a network mount that has gone


def being_written(paths: Iterable[Path]) -> set[Path]:
    """Those of `paths` that are open for writing. A folder is if any file within it is.

    Only Linux tells psutil how a file was opened, so elsewhere `lsof` is asked. Where that fails
    too, an open file counts as being written: waiting is safer than reading half of it.
    """
    aliases: dict[tuple[int, int], list[Path]] = {}
    for path in paths:
        for identity in _identities([path]):
            aliases.setdefault(identity, []).append(path)
    found: set[Path] = set()
    for process, file in _open_files() if aliases else ():
        opened = Path(file.path)
        within = _identities([opened, *opened.parents])
        held = {path for identity in within for path in aliases.get(identity, ())}
        if held - found and not _only_reads(process, file):
            found |= held
    return found


def _identities(paths: Iterable[Path]) -> Iterator[tuple[int, int]]:
    """Unlike a name, this is the same through links, and in any case on macOS."""
    for path in paths:
        with suppress(OSError):
            status = path.stat()
            yield status.st_dev, status.st_ino


def _open_files() -> Iterator[tuple[int, Any]]:
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            yield from ((process.pid, file) for file in process.open_files())


def _only_reads(process: int, file: Any) -> bool:
    if hasattr(file, "mode"):
        return file.mode == "r"
    # macOS keeps it in /usr/sbin, which cron leaves off the path.
    lsof = shutil.which("lsof", path=f"{os.environ.get('PATH', os.defpath)}:/usr/sbin")
    if lsof is None:
        return False
    words = [lsof, "-w", "-n", "-P", "-a", "-p", str(process), "-d", str(file.fd), "-F", "a"]
    try:
        fields = subprocess.run(words, capture_output=True, timeout=LSOF_SECONDS).stdout
    except (OSError, subprocess.TimeoutExpired):
        return False
    return b"ar" in fields.splitlines()
