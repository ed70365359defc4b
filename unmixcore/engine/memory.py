"""How much memory this process may have."""

import resource
from contextlib import suppress
from pathlib import Path

import psutil

_CGROUPS = Path("/sys/fs/cgroup")


def memory_limit() -> int:
    """In bytes: the least of the machine's, with its swap, and of `ulimit` and control groups."""
    limits = [psutil.virtual_memory().total + psutil.swap_memory().total]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for file in _cgroup_files():
        with suppress(OSError, ValueError):  # it is not there, or says "max"
            limits.append(int(file.read_text()))
    return min(limit for limit in limits if limit > 0)


def _cgroup_files() -> list[Path]:
    """A batch system sets its limit on a group above the process's own."""
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    files = []
    for _, controller, group in (line.split(":", 2) for line in lines):
        if name := {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controller):
            own = Path(group.lstrip("/"))
            files += [_CGROUPS / controller / place / name for place in (own, *own.parents)]
    return files
