"""A dask cluster: connect to one or start one, vet its workers, and wait for their answers."""

import logging
import os
import queue
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from unmixcore.engine import payloads
from unmixcore.exceptions import RunError, ServiceLostError, SetupError

PATIENCE = 8  # seconds to wait for a scheduler's answer
NOTICE_SECONDS = 3  # of a standstill, before it is mentioned
PAUSE_SECONDS = 20  # paused and idle for this long, workers have nothing left to spill

_log = logging.getLogger("unmixcore")


@contextmanager
def connected(scheduler: str) -> Iterator[Any]:
    """The active client, of the scheduler at an address or of `processes` of our own."""
    import dask
    from distributed import Client

    with dask.config.set({"distributed.comm.timeouts.connect": PATIENCE}), ExitStack() as stack:
        if scheduler == "processes":
            processes = _own_processes()
            stack.callback(processes.close, timeout=PATIENCE)
            client = Client(processes)
        else:
            try:
                client = Client(scheduler, timeout=PATIENCE / 2)
            except (OSError, ValueError, TypeError, RuntimeError):
                raise SetupError(
                    f"{scheduler}: no dask scheduler answers there. Start one with "
                    "`dask scheduler`, or leave out --scheduler."
                ) from None
        stack.callback(client.close, timeout=PATIENCE)
        yield client


def thread_count(client: Any) -> int:
    with _faults(client):
        return max(sum(client.nthreads().values()), 1)


def vet_workers(client: Any, paths: Sequence[str]) -> None:
    """Refuse a worker that has other code than ours, or cannot see one of `paths`."""
    with _faults(client):
        answers = client.run(partial(payloads.inspect_worker, paths), on_error="return")
    for worker, answer in answers.items():
        if isinstance(answer, OSError):  # it has just died, and the others will do its share
            continue
        if isinstance(answer, Exception):
            raise SetupError(
                f"The dask worker {worker} cannot run unmixcore ({answer}). Install the same "
                "version there."
            )
        installed, unseen = answer
        _require_our_code(worker, installed)
        if unseen:
            raise SetupError(
                f"{unseen[0]}: the dask worker {worker} cannot see it. Keep cubes and the cache "
                "on storage that all workers share, under the same path."
            )


def gather(
    client: Any,
    function: Callable[[Any], Any],
    arguments: Sequence[Any],
    on_done: Callable[[Any], None],
) -> list[Any]:
    """`function` of each argument, as one task each. `on_done` gets each output as it comes."""
    import dask

    token, expected = os.urandom(8).hex(), payloads.installed()
    # Inside a partial, dask neither searches nor hashes the arguments.
    common = dask.delayed(partial(list, payloads.pack(function)), name=f"pack-{token}")(
        dask_key_name=f"shared-{token}"
    )
    jobs = [
        dask.delayed(
            partial(payloads.run_if_same, argument=payloads.pack(argument), expected=expected),
            name=f"unmix-{token}",
        )(common, dask_key_name=f"unmix-{token}-{n}")
        for n, argument in enumerate(arguments)
    ]
    with _faults(client):
        futures, outputs = client.compute(jobs), dict[str, Any]()
        try:
            for future in _as_ended(client, futures):
                worker, installed, outputs[future.key] = future.result()
                _require_our_code(worker, installed)  # it may have joined since the vetting
                on_done(outputs[future.key])
            return [outputs[future.key] for future in futures]
        finally:
            for future in futures:
                future.release()


def _own_processes() -> Any:
    """dask runs whatever it is sent, so only the holders of a new key, kept in memory, get in."""
    import dask
    from distributed import LocalCluster, Security

    # Each node also opens a web port, which no key guards.
    no_pages = {f"distributed.{node}.http.routes": list[str]() for node in ("scheduler", "worker")}
    with dask.config.set(no_pages):
        return LocalCluster(
            n_workers=dask.system.CPU_COUNT, threads_per_worker=1, memory_limit=0,
            host="127.0.0.1", protocol="tls://", security=Security.temporary(),
            dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False},
            silence_logs=100,
        )  # fmt: skip


def _require_our_code(worker: str, installed: str) -> None:
    if installed != payloads.installed():
        raise SetupError(
            f"The dask worker {worker} has {installed}, and this is {payloads.installed()}. "
            "Install the same version there, and restart the worker."
        )


def _as_ended(client: Any, futures: Sequence[Any]) -> Iterator[Any]:
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    standstill = _Standstill()
    for future in futures:
        future.add_done_callback(ended.put)
    for _ in futures:
        while True:
            try:
                future = ended.get(timeout=1)
                break
            except queue.Empty:
                if client.status != "running":
                    raise ConnectionError from None
                standstill.look_at(client.scheduler_info(n_workers=-1))
        standstill.end()
        yield future


class _Standstill:
    """Say why nothing moves, and give up if waiting cannot help."""

    def __init__(self) -> None:
        self.said: set[str] = set()
        self.end()

    def end(self) -> None:
        self.cause, self.since = "", time.monotonic()

    def look_at(self, scheduler: dict[str, Any]) -> None:
        workers = list(scheduler.get("workers", {}).values())
        paused = bool(workers) and all(worker["status"] == "paused" for worker in workers)
        # A task that is under way frees its memory when it ends.
        busy = any(w["metrics"].get("task_counts", {}).get("executing") for w in workers)
        if not workers:
            cause = "the dask scheduler has no workers yet"
        elif paused and not busy:
            cause = "all dask workers have paused for lack of memory"
        else:
            cause = ""
        if cause != self.cause:
            self.cause, self.since = cause, time.monotonic()
        lasted = time.monotonic() - self.since
        if cause and paused and lasted > PAUSE_SECONDS:
            raise ServiceLostError(
                "All dask workers have paused for lack of memory. Restart them with a higher "
                "--memory-limit, or lower --memory, and run again to resume."
            )
        if cause and cause not in self.said and lasted > NOTICE_SECONDS:
            self.said.add(cause)
            _log.warning("waiting: %s", cause)


@contextmanager
def _faults(client: Any) -> Iterator[None]:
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
