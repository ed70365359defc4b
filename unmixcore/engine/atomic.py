"""Write so that a reader, or a run after a crash, finds a whole file or none."""

import ctypes
import errno
import json
import os
import re
import secrets
import shutil
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psutil

from unmixcore.exceptions import SetupError, UnwritableError

_SCRATCH = re.compile(r"\.unmix-tmp-(?P<host>.*)-(?P<pid>\d+)-[0-9a-f]{8}")
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_FORBIDDEN = (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTDIR, errno.EEXIST, errno.EISDIR)


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Make `folder`, and turn a failure to write in it into a message."""
    try:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except FileNotFoundError:
            raise PermissionError(errno.EACCES, "no folder can be made there") from None
        yield
    except OSError as error:
        # NumPy and astropy report a full disk without an error number.
        if error.errno in _FULL or re.search("requested and .* written|space on disk", str(error)):
            raise SetupError(
                f"{folder}: the disk is full. Free some space and run again to resume."
            ) from None
        if error.errno in _FORBIDDEN:
            raise UnwritableError(
                f"{folder}: cannot write there ({error.strerror}). Choose another folder."
            ) from None
        raise


def scratch_name(folder: Path) -> Path:
    """A new name in `folder` that says which process owns it."""
    return folder / f".unmix-tmp-{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(4)}"


@contextmanager
def scratch_folder(folder: Path) -> Iterator[Path]:
    """A place to build in, on the same file system as `folder`."""
    with writing(folder):
        scratch = scratch_name(folder)
        scratch.mkdir()
        try:
            yield scratch
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def check_writable(folder: Path) -> None:
    with scratch_folder(folder) as scratch:
        (scratch / "probe").write_bytes(bytes(4096))


def _abandoned(folder: Path) -> list[Path]:
    """Scratch folders whose process is gone. Another host's get a day's grace."""
    found = []
    for path in folder.glob(".unmix-tmp-*"):
        if (match := _SCRATCH.fullmatch(path.name)) and not path.is_symlink():
            try:
                if match["host"] == socket.gethostname():
                    alive = psutil.Process(int(match["pid"])).status() != psutil.STATUS_ZOMBIE
                else:
                    alive = time.time() - path.stat().st_mtime < 86_400
            except (psutil.NoSuchProcess, FileNotFoundError):
                alive = False
            if not alive:
                found.append(path)
    return found


def sweep(folder: Path) -> int:
    """Remove what killed runs left in `folder`, and count it."""
    found = _abandoned(folder)
    for path in found:
        shutil.rmtree(path, ignore_errors=True)
    return len(found)


def discard(path: Path) -> None:
    """Remove a folder in one step, as others see it."""
    doomed = scratch_name(path.parent)
    try:
        path.rename(doomed)
    except FileNotFoundError:
        return
    shutil.rmtree(doomed, ignore_errors=True)


def replace(new: Path, target: Path) -> None:
    """Move a file or folder over another. What a folder displaces is left beside `new`."""
    if new.is_dir() and target.exists():
        if _exchange(new, target):
            return
        target.rename(scratch_name(new.parent))
    new.replace(target)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two paths in one step, where the system and the file system can."""
    swap = getattr(ctypes.CDLL(None), "renameat2", None)
    here, exchange = -100, 2  # AT_FDCWD and RENAME_EXCHANGE
    return swap is not None and swap(here, bytes(first), here, bytes(second), exchange) == 0


def write_text(path: Path, text: str) -> None:
    with scratch_folder(path.parent) as scratch:
        (scratch / "new").write_text(text, encoding="utf-8", errors="backslashreplace")
        (scratch / "new").replace(path)


def to_json(value: Any) -> str:
    """Strict JSON, in which a NaN or an infinity is null."""
    finite = json.loads(json.dumps(value), parse_constant=lambda _: None)
    return json.dumps(finite, indent=1) + "\n"
