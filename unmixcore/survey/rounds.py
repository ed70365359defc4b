"""One round of a survey: run what is due, several cubes at a time, and write the catalogue."""

import contextvars
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from unmixcore.exceptions import InputError, ServiceLostError, SetupError, UnwritableError, explain
from unmixcore.results import folder
from unmixcore.survey.catalogue import Entry, read_entries, write_catalogue
from unmixcore.survey.plan import Job, Plan, stamp

RETRY_DELAYS = (1, 4)  # seconds
CATALOGUE_INTERVAL = 60  # seconds between updates during a round


class Round(NamedTuple):
    entries: list[Entry]  # of this round's cubes
    ran: int

    def having(self, status: str) -> list[Entry]:
        return [entry for entry in self.entries if entry.status == status]

    def __str__(self) -> str:
        counts = (
            f"{len(self.having(status))} {status}" for status in ("done", "failed", "waiting")
        )
        return f"{', '.join(counts)}; {self.ran} run in this round"


def run_round(
    plan: Plan,
    out: Path,
    process: Callable[[Job], object],
    parallel: int,
    on_cube: Callable[[Job], None],
) -> Round:
    """A cube's failure is recorded, and the rest go on. One that would hit all ends the round."""
    pool, over, catalogued = ThreadPoolExecutor(parallel), threading.Event(), -math.inf
    try:
        # Each thread gets a copy of the context, through which Prefect knows the parent flow.
        futures = {
            pool.submit(contextvars.copy_context().run, _attempt, job, process, over): job
            for job in plan.due
        }
        for future in as_completed(futures):
            future.result()
            on_cube(futures[future])
            if time.monotonic() - catalogued > CATALOGUE_INTERVAL:
                write_catalogue(out, read_entries(out))
                catalogued = time.monotonic()
    finally:
        over.set()
        pool.shutdown(wait=False, cancel_futures=True)
    entries = read_entries(out)
    write_catalogue(out, entries)
    names = {job.name for job in plan.jobs}
    return Round([entry for entry in entries if entry.name in names], len(plan.due))


def _attempt(job: Job, process: Callable[[Job], object], over: threading.Event) -> None:
    def record(status: str, cause: str, lasting: bool = False) -> None:
        # With a stamp, a failure stands until the file or the settings change.
        with suppress(UnwritableError):
            folder.write_state(
                job.out, status, cause, input=str(job.path), stamp=job.stamp * lasting
            )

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
            elif stamp(job.path, job.settings) != job.stamp:
                record("waiting", "It is still being written.")
            elif isinstance(error, InputError) or delay is None:
                record("failed", explain(error), lasting=isinstance(error, InputError))
            elif not over.wait(delay):
                continue
        return
