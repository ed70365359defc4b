"""Run jobs on dask: on threads, or on whichever cluster is active."""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache, partial
from typing import Any, TypeVar

from unmixcore.engine import cluster
from unmixcore.numerics.threads import on_one_core

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Output = TypeVar("Output")

LARGEST_GROUP = 16  # items in one task on a cluster, where each task costs about 10 ms
MOST_THREADS = 4  # of `run_here`, each of which holds copies of a whole map


def run_jobs(
    function: Callable[[Shared, Item], Output],
    shared: Shared,
    items: Sequence[Item],
    on_done: Callable[[int], None],
) -> list[Output]:
    """`function(shared, item)` for each item, as dask tasks. `shared` enters the graph once.

    `on_done` is told how many more items are done.
    """
    work = partial(_call, partial(function, shared), alone=len(items) > 1)
    if client := active_client():
        groups = _grouped(items, cluster.thread_count(client))
        outputs = cluster.gather(client, work, groups, lambda group: on_done(len(group)))
    elif len(items) < 2 or in_worker_task():
        outputs = []
        for item in items:
            outputs.append(work([item]))
            on_done(1)
    else:
        outputs = _on_this_machine(work, items, on_done)
    return [output for group in outputs for output in group]


def run_here(function: Callable[[Item], Output], items: Sequence[Item]) -> list[Output]:
    """`function` of each item on this machine's threads, for arrays not worth sending away."""
    if len(items) < 2 or in_worker_task():
        return _call(function, items)
    with ThreadPoolExecutor(min(len(items), os.cpu_count() or 1, MOST_THREADS)) as pool:
        return list(pool.map(function, items))


def in_worker_task() -> bool:
    """A task that waited for other tasks would hold a thread that they need, and so deadlock."""
    if "distributed" not in sys.modules:
        return False
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True


def active_client() -> Any:
    """The client that jobs go to. Within a worker's task there is none."""
    if "distributed" not in sys.modules or in_worker_task():
        return None
    import dask
    from distributed import get_client

    try:
        chosen = dask.config.get("scheduler", "distributed")
        return get_client() if "distributed" in str(chosen) else None
    except ValueError:
        return None


@contextmanager
def use_scheduler(scheduler: str | None) -> Iterator[None]:
    """Make `scheduler` the one that jobs run on. None keeps the active one."""
    with ExitStack() as stack:
        if in_worker_task():  # a cube that is itself a dask array must be read here too
            stack.enter_context(_no_further_tasks)
            stack.enter_context(on_one_core())
        elif scheduler == "threads":
            stack.enter_context(_dask_scheduler("threads"))
        elif scheduler is not None:
            stack.enter_context(cluster.connected(scheduler))
        yield


def check_workers(paths: Sequence[str]) -> None:
    """Refuse to start if a worker has another version or cannot see one of `paths`."""
    if client := active_client():
        cluster.vet_workers(client, paths)


class _WhileWanted:
    """Keep a setting of the whole process in force while any thread asks for it."""

    def __init__(self, setting: Callable[[], AbstractContextManager[Any]]) -> None:
        self.setting, self.in_force = setting, ExitStack()
        self.lock, self.users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.in_force.enter_context(self.setting())
            self.users += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.in_force.close()


def _dask_scheduler(name: str) -> AbstractContextManager[Any]:
    import dask

    return dask.config.set(scheduler=name)


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


# dask provides the parallelism, and results then do not depend on the number of cores.
one_blas_thread = _WhileWanted(lambda: _thread_pools().limit(limits=1, user_api="blas"))
_no_further_tasks = _WhileWanted(lambda: _dask_scheduler("synchronous"))


def _on_this_machine(
    work: Callable[[Sequence[Item]], list[Output]],
    items: Sequence[Item],
    on_done: Callable[[int], None],
) -> list[list[Output]]:
    import dask
    from dask import threaded

    token = os.urandom(8).hex()
    # Inside a partial, dask neither searches nor hashes the arguments.
    graph = {f"unmix-{token}-{n}": (partial(work, [item]),) for n, item in enumerate(items)}
    chosen = dask.config.get("scheduler", None) or "threads"
    # To look up a scheduler by its name, dask would import distributed.
    get: Any = threaded.get if chosen == "threads" else dask.base.get_scheduler(scheduler=chosen)
    callbacks = [(None, None, None, lambda *_: on_done(1), None)]
    return list(get(graph, list(graph), callbacks=callbacks))


def _grouped(items: Sequence[Item], threads: int) -> list[Sequence[Item]]:
    """Runs of items that shrink towards the end, so that few tasks keep all threads busy."""
    groups, done = [], 0
    while done < len(items):
        size = min(max((len(items) - done) // (2 * threads), 1), LARGEST_GROUP)
        groups.append(items[done : done + size])
        done += size
    return groups


def _call(
    function: Callable[[Item], Output], items: Sequence[Item], alone: bool = True
) -> list[Output]:
    with one_blas_thread, on_one_core() if alone else nullcontext():
        return [function(item) for item in items]
