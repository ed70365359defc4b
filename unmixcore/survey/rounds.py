"""One round of a survey: run what is due, several cubes at a time, and write the catalogue."""

import contextvars
import gc
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from unmixcore.exceptions import (
    InputError,
    ServiceLostError,
    SetupError,
    UnwritableError,
    explain,
    is_lasting,
)
from unmixcore.survey.catalogue import write_catalogue
from unmixcore.survey.entries import Entry, read_entries
from unmixcore.survey.index import write_index
from unmixcore.survey.plan import Job, Plan
from unmixcore.survey.sorting import Aside
from unmixcore.survey.work import MOST_IN_FLIGHT, placed, room_on_workers
from unmixcore.text.quantities import plural

RETRY_DELAYS = (1, 4)  # seconds
FIRST_UPDATE = 5  # seconds into a round, before which a short one would only write it twice
CATALOGUE_INTERVAL = 60  # seconds between updates during a round
CATALOGUE_SHARE = 0.01  # of a round's time, at most, however long the catalogue grows
RECOUNT_SECONDS = 2  # between looks at the cluster's size


class Round(NamedTuple):
    entries: list[Entry]  # of this round's cubes
    ran: int
    aside: Sequence[Aside] = ()

    def having(self, status: str) -> list[Entry]:
        return [entry for entry in self.entries if entry.status == status]

    def __str__(self) -> str:
        counts = (
            f"{len(self.having(status))} {status}" for status in ("done", "failed", "waiting")
        )
        skipped = sum(file.status == "skipped" for file in self.aside)
        others = f"; {plural(skipped, 'other file')} skipped" * bool(skipped)
        return f"{', '.join(counts)}; {self.ran} run in this round{others}"


def run_round(
    plan: Plan,
    out: Path,
    process: Callable[[Job], object],
    parallel: int,
    on_cube: Callable[[Job], None],
) -> Round:
    """A cube's failure is recorded, and the rest go on. One that would hit all ends the round."""
    next_update = time.monotonic() + FIRST_UPDATE
    with closing(_as_they_end(placed(plan.due, out), process, parallel)) as ended:
        for job in ended:
            on_cube(job)
            if (start := time.monotonic()) > next_update:
                publish(out)
                gc.collect()  # the command does this seldom, and each cube leaves cycles behind
                took = time.monotonic() - start
                next_update = start + max(CATALOGUE_INTERVAL, took / CATALOGUE_SHARE)
    names = {job.name for job in plan.jobs}
    return Round(
        [e for e in publish(out) if e.is_cube and e.name in names], len(plan.due), plan.aside
    )


def withdraw_stale(plan: Plan, out: Path) -> None:
    """Take the due cubes' old rows out of the catalogue at once, as the round may never end."""
    if any((job.out / "run.json").exists() for job in plan.due):
        publish(out)


def publish(out: Path) -> list[Entry]:
    """Write the catalogue and the index as the folder stands."""
    entries, shared = read_entries(out)
    write_catalogue(out, entries)
    write_index(out, entries, shared)
    return entries


def _as_they_end(
    jobs: Sequence[Job], process: Callable[[Job], object], parallel: int
) -> Generator[Job, None, None]:
    """`parallel` cubes are worked on here, and as many whole ones as the cluster has room for."""
    queues = {whole: deque(job for job in jobs if job.whole == whole) for whole in (False, True)}
    running: dict[Future[None], Job] = {}
    pool, over = ThreadPoolExecutor(parallel + MOST_IN_FLIGHT), threading.Event()
    try:
        while running or any(queues.values()):
            for whole, queue in queues.items():
                room = room_on_workers() if whole and queue else parallel
                room -= sum(job.whole == whole for job in running.values())
                for job in (queue.popleft() for _ in range(min(room, len(queue)))):
                    # Through a copy of the context, Prefect knows the parent flow.
                    context = contextvars.copy_context()
                    running[pool.submit(context.run, _attempt, job, process, over)] = job
            for future in wait(running, RECOUNT_SECONDS, FIRST_COMPLETED).done:
                future.result()
                yield running.pop(future)
    finally:
        over.set()
        pool.shutdown(wait=False, cancel_futures=True)


def _attempt(job: Job, process: Callable[[Job], object], over: threading.Event) -> None:
    def record(status: str, cause: str, lasting: bool = False) -> None:
        with suppress(UnwritableError):
            job.record(status, cause, lasting)

    for delay in (*RETRY_DELAYS, None):
        try:
            process(job)
        except Exception as error:
            if over.is_set():  # the round was stopped, and took the scheduler with it
                return
            if isinstance(error, UnwritableError):
                record("failed", explain(error))
            elif isinstance(error, SetupError | ServiceLostError):
                record("waiting", explain(error))
                raise
            elif job.stamped().stamp != job.stamp:
                record("waiting", "It is still being written.")
            elif isinstance(error, InputError) or delay is None:
                record("failed", explain(error), is_lasting(error))
            elif not over.wait(delay):
                continue
        return
