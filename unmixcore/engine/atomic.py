"""Write so that a reader, or a run after a crash, finds a whole file or none."""

import ctypes
import errno
import fcntl
import json
import os
import re
import secrets
import shutil
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from unmixcore.exceptions import SetupError, UnwritableError

_SCRATCH = re.compile(r"\.unmix-tmp-(?P<host>.*)-(?P<pid>\d+)-[0-9a-f]{8}")
_DISPLACED = "displaced"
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
        holder = os.open(scratch, os.O_RDONLY)
        try:
            with suppress(OSError):  # not every file system has locks
                fcntl.flock(holder, fcntl.LOCK_SH)
            yield scratch
        finally:
            os.close(holder)
            shutil.rmtree(scratch, ignore_errors=True)


def check_writable(folder: Path) -> None:
    with scratch_folder(folder) as scratch:
        (scratch / "probe").write_bytes(bytes(4096))


def _abandoned(folder: Path) -> list[Path]:
    """Scratch folders whose process is gone."""
    return [
        path
        for path in folder.glob(".unmix-tmp-*")
        if (match := _SCRATCH.fullmatch(path.name))
        and not path.is_symlink()
        and not _is_held(path)
        and not _may_be_alive(path, match["host"], int(match["pid"]))
    ]


def _is_held(scratch: Path) -> bool:
    """A lock also shows a process in a container, whose number means nothing here."""
    with suppress(OSError):
        descriptor = os.open(scratch, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        finally:
            os.close(descriptor)
    return False


def _may_be_alive(scratch: Path, host: str, process: int) -> bool:
    """Another host's process gets a day's grace."""
    import psutil

    try:
        if host == socket.gethostname():
            return psutil.Process(process).status() != psutil.STATUS_ZOMBIE
        return time.time() - scratch.stat().st_mtime < 86_400
    except (psutil.NoSuchProcess, FileNotFoundError):
        return False


def sweep(folder: Path) -> int:
    """Remove what killed runs left in `folder`, and count it."""
    found = _abandoned(folder)
    for path in found:
        _put_back(path)
        shutil.rmtree(path, ignore_errors=True)
    return len(found)


def recover(folder: Path) -> None:
    """Put back what a run had moved aside in `folder` when it was killed."""
    for path in _abandoned(folder):
        _put_back(path)


def _put_back(scratch: Path) -> None:
    for old in scratch.glob(f"{_DISPLACED}/*"):
        if not os.path.lexists(place := scratch.parent / old.name):
            old.rename(place)


def discard(path: Path) -> None:
    """Remove a folder in one step, as others see it."""
    doomed = scratch_name(path.parent)
    try:
        path.rename(doomed)
    except FileNotFoundError:
        return
    shutil.rmtree(doomed, ignore_errors=True)


def replace(new: Path, target: Path) -> None:
    """Move a file or folder over another. What a folder displaces may be left at `new`."""
    if not (new.is_dir() and target.exists()):
        new.replace(target)
    elif not _exchange(new, target):
        # As on NFS. Between these two steps the old one is where `recover` will find it.
        aside = scratch_name(target.parent)
        (aside / _DISPLACED).mkdir(parents=True)
        try:
            target.rename(aside / _DISPLACED / target.name)
            new.rename(target)
        finally:
            _put_back(aside)
            (aside / _DISPLACED).rename(aside / "replaced")  # half removed, it must not come back
            shutil.rmtree(aside, ignore_errors=True)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two paths in one step, where the system and the file system can."""
    system, swap = ctypes.CDLL(None), 2  # Linux's RENAME_EXCHANGE, and RENAME_SWAP on macOS
    if hasattr(system, "renameat2"):
        here = -100  # AT_FDCWD
        return system.renameat2(here, bytes(first), here, bytes(second), swap) == 0
    if hasattr(system, "renamex_np"):
        return system.renamex_np(bytes(first), bytes(second), swap) == 0
    return False


def write_bytes(path: Path, content: bytes) -> None:
    with scratch_folder(path.parent) as scratch:
        (scratch / "new").write_bytes(content)
        (scratch / "new").replace(path)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode(errors="backslashreplace"))


def to_json(value: Any) -> str:
    """Strict JSON, in which a NaN or an infinity is null."""
    finite = json.loads(json.dumps(value), parse_constant=lambda _: None)
    return json.dumps(finite, indent=1) + "\n"
