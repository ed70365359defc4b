"""Where an embedded server lives: a folder on local disk, closed to others, and its alone.

The user's own Prefect folder is never used. A newer Prefect would migrate its database past
what theirs can read, and SQLite's write-ahead log is unsafe on a network disk.
"""

import fcntl
import itertools
import os
import stat
import tempfile
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple, TextIO

import psutil

TEMPORARY = ("/tmp", "/var/tmp", "/dev/shm")  # after the one that TMPDIR names
_REMOTE = (
    "nfs", "cifs", "smb", "afp", "afs", "webdav", "lustre", "gpfs", "beegfs", "ceph", "gluster",
    "panfs", "pvfs", "orangefs", "weka", "dvs", "9p", "virtiofs", "vboxsf", "fuse.", "macfuse",
)  # fmt: skip


class Home(NamedTuple):
    path: Path
    lock: TextIO  # the folder is taken for as long as any process has this open


def claim_home() -> Home:
    """The first that is free. Jobs that run at once thus never wait on one database."""
    homes = _own_folder() / f"prefect-{version('prefect')}"
    for number in itertools.count():
        path = homes / str(number)
        path.mkdir(parents=True, exist_ok=True)
        lock = (path / "lock").open("w")
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            break
        except BlockingIOError:
            lock.close()
    return Home(path, lock)


def _own_folder() -> Path:
    for place in map(Path, (tempfile.gettempdir(), *TEMPORARY)):
        path = place.resolve() / f"unmix-{os.getuid()}"
        with suppress(OSError):
            if _is_local(path):
                path.mkdir(0o700, exist_ok=True)
                if _is_private(path):
                    return path
    raise OSError("no temporary folder is both private and on a local disk; set TMPDIR to one")


def _is_local(path: Path) -> bool:
    mounts = {
        mount.mountpoint: mount.fstype
        for mount in psutil.disk_partitions(all=True)
        if path.is_relative_to(mount.mountpoint)
    }
    kind = mounts.get(max(mounts, key=len, default=""), "")
    return "overlay" in kind or not kind.startswith(_REMOTE)


def _is_private(path: Path) -> bool:
    """Anyone could have made a folder of this name first."""
    status = path.lstat()
    closed = not status.st_mode & (stat.S_IRWXG | stat.S_IRWXO)
    return stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and closed
