"""Run jobs on dask: on threads, or on whichever cluster is active."""

import os
import queue
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar

from unmixcore.exceptions import RunError, ServiceLostError, SetupError

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Output = TypeVar("Output")

LARGEST_GROUP = 16  # items in one task on a cluster, where each task costs about 10 ms
PATIENCE = 8  # seconds to wait for a scheduler's answer


def run_jobs(
    function: Callable[[Shared, Item], Output],
    shared: Shared,
    items: Sequence[Item],
    on_done: Callable[[int], None],
) -> list[Output]:
    """`function(shared, item)` for each item, as dask tasks. `shared` enters the graph once.

    `on_done` is told how many more items are done.
    """
    import dask

    client, token = active_client(), os.urandom(8).hex()
    groups = _grouped(items, _threads_of(client)) if client else [[item] for item in items]
    # Inside a partial, dask neither searches nor hashes the arguments.
    common = dask.delayed(partial(function, shared), name=f"shared-{token}", traverse=False)
    jobs = [
        dask.delayed(partial(_call, items=group), name=f"unmix-{token}")(
            common, dask_key_name=f"unmix-{token}-{n}"
        )
        for n, group in enumerate(groups)
    ]

    def finished(key: str, outputs: Any, *_: Any) -> None:
        if key != common.key:
            on_done(len(outputs))

    if client:
        outputs = _on_cluster(client, jobs, finished)
    else:
        outputs = list(dask.compute(*jobs, callbacks=[(None, None, None, finished, None)]))
    return [output for group in outputs for output in group]


def active_client() -> Any:
    import dask

    chosen = dask.config.get("scheduler", "distributed")
    if "distributed" not in sys.modules or "distributed" not in str(chosen):
        return None
    from distributed import get_client

    try:
        return get_client()
    except ValueError:
        return None


@contextmanager
def use_scheduler(scheduler: str | None) -> Iterator[None]:
    """Make `scheduler` the one that jobs run on. None keeps the active one."""
    if scheduler is None:
        yield
        return
    import dask

    if scheduler == "threads":
        with dask.config.set(scheduler="threads"):
            yield
        return
    from distributed import Client

    with dask.config.set({"distributed.comm.timeouts.connect": PATIENCE}):
        if scheduler == "processes":
            client = Client(
                n_workers=dask.system.CPU_COUNT, threads_per_worker=1, host="127.0.0.1",
                dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False},
                silence_logs=100, memory_limit=0,
            )  # fmt: skip
        else:
            try:
                client = Client(scheduler, timeout=PATIENCE / 2)
            except (OSError, ValueError, TypeError, RuntimeError):
                raise SetupError(
                    f"{scheduler}: no dask scheduler answers there. Start one with "
                    "`dask scheduler`, or leave out --scheduler."
                ) from None
        try:
            yield
        finally:
            client.close(timeout=PATIENCE)


def check_workers(paths: Sequence[str]) -> None:
    """Refuse to start if a worker lacks this package or cannot see one of `paths`."""
    client = active_client()
    if client is None:
        return
    with _cluster_faults(client):
        answers = client.run(partial(_unseen, paths), on_error="return")
    for worker, answer in answers.items():
        if isinstance(answer, OSError):  # it has just died, and the others will do its share
            continue
        if isinstance(answer, Exception):
            raise SetupError(
                f"The dask worker {worker} cannot run unmixcore ({answer}). Install the same "
                "version there."
            )
        if answer:
            raise SetupError(
                f"{answer[0]}: the dask worker {worker} cannot see it. Keep cubes and the cache "
                "on storage that all workers share, under the same path."
            )


class _OneBlasThread:
    """Hold BLAS to one thread while anyone asks for it.

    dask provides the parallelism, and results then do not depend on the number of cores.
    """

    def __init__(self) -> None:
        self.lock, self.users = threading.Lock(), 0
        self.limit: Any = None

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.limit = _thread_pools().limit(limits=1, user_api="blas")
            self.users += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.limit.restore_original_limits()


one_blas_thread = _OneBlasThread()


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _threads_of(client: Any) -> int:
    with _cluster_faults(client):
        return max(sum(client.nthreads().values()), 1)


def _grouped(items: Sequence[Item], threads: int) -> list[Sequence[Item]]:
    """Runs of items that shrink towards the end, so that few tasks keep all threads busy."""
    groups, done = [], 0
    while done < len(items):
        size = min(max((len(items) - done) // (2 * threads), 1), LARGEST_GROUP)
        groups.append(items[done : done + size])
        done += size
    return groups


def _call(function: Callable[[Item], Output], items: Sequence[Item]) -> list[Output]:
    with one_blas_thread:
        return [function(item) for item in items]


def _unseen(paths: Sequence[str]) -> list[str]:
    return [path for path in paths if not os.access(path, os.R_OK)]


def _on_cluster(client: Any, jobs: list[Any], on_done: Callable[[str, Any], None]) -> list[Any]:
    with _cluster_faults(client):
        futures, outputs = client.compute(jobs), dict[str, Any]()
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            for future in futures:
                future.add_done_callback(ended.put)
            while len(outputs) < len(futures):
                try:
                    future = ended.get(timeout=1)
                except queue.Empty:
                    if client.status != "running":
                        raise ConnectionError from None
                    continue
                outputs[future.key] = future.result()
                on_done(future.key, outputs[future.key])
            return [outputs[future.key] for future in futures]
        finally:
            for future in futures:
                future.release()


@contextmanager
def _cluster_faults(client: Any) -> Iterator[None]:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    try:
        yield
    except KilledWorker:
        raise RunError(
            "dask workers keep dying on one chunk, most likely out of memory. Lower --memory "
            "and run again to resume."
        ) from None
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
            raise
        raise ServiceLostError(
            "The dask scheduler was lost. Restart it and run again to resume."
        ) from None
