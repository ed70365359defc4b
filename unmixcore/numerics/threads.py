"""Spread a kernel's pixels over this machine's cores, unless dask has filled them already."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

Output = TypeVar("Output")

LEAST_WORK = 400_000  # voxels in a part. Less would take no longer than waking a thread
MOST_PARTS = 4

_thread = threading.local()


@contextmanager
def on_one_core() -> Iterator[None]:
    """For a job whose neighbours have the other cores."""
    before, _thread.is_alone = getattr(_thread, "is_alone", False), True
    try:
        yield
    finally:
        _thread.is_alone = before


def in_parts(work: Callable[[slice], Output], pixels: int, each: int) -> list[Output]:
    """`work` on runs of the `pixels`, which cost as much as so many voxels `each`.

    The runs do not depend on the cores, so neither does any sum over them.
    """
    count = min(max(2 * (pixels * each // (2 * LEAST_WORK)), 1), MOST_PARTS, max(pixels, 1))
    parts = [slice(pixels * n // count, pixels * (n + 1) // count) for n in range(count)]
    if count == 1 or getattr(_thread, "is_alone", False):
        return [work(part) for part in parts]
    others = [_pool(os.getpid()).submit(work, part) for part in parts[1:]]
    done = {0: work(parts[0])}
    for n in range(count - 1, 0, -1):  # from the other end than the pool
        done[n] = work(parts[n]) if others[n - 1].cancel() else others[n - 1].result()
    return [done[n] for n in range(count)]


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(max(min(os.cpu_count() or 1, MOST_PARTS) - 1, 1))
