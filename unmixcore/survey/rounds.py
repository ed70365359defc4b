"""One round of a survey: run what is due, several cubes at a time, and write the catalogue."""

import contextvars
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from unmixcore.errors import InputError, ServiceLostError, SetupError, explain
from unmixcore.io import folder
from unmixcore.survey.catalogue import Entry, read_entries, write_catalogue
from unmixcore.survey.plan import Job, Plan, stamp

RETRY_DELAYS = (1, 4)  # seconds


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
    pool = ThreadPoolExecutor(parallel)
    try:
        # Each thread gets a copy of the context, through which Prefect knows the parent flow.
        futures = {
            pool.submit(contextvars.copy_context().run, _attempt, job, process): job
            for job in plan.due
        }
        for future in as_completed(futures):
            future.result()
            on_cube(futures[future])
    except (SetupError, ServiceLostError):
        pool.shutdown(wait=False, cancel_futures=True)
        with suppress(SetupError):
            write_catalogue(out, read_entries(out))
        raise
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    entries = read_entries(out)
    write_catalogue(out, entries)
    names = {job.name for job in plan.jobs}
    return Round([entry for entry in entries if entry.name in names], len(plan.due))


def _attempt(job: Job, process: Callable[[Job], object]) -> None:
    for delay in (*RETRY_DELAYS, None):
        try:
            process(job)
            return
        except (SetupError, ServiceLostError):
            raise
        except Exception as error:
            if stamp(job.path, job.settings) != job.stamp:
                folder.write_state(
                    job.out, "waiting", "It is still being written.", input=str(job.path)
                )
                return
            if isinstance(error, InputError) or delay is None:
                # With a stamp, the failure stands until the file or the settings change.
                lasting = job.stamp if isinstance(error, InputError) else ""
                folder.write_state(
                    job.out, "failed", explain(error), input=str(job.path), stamp=lasting
                )
                return
            time.sleep(delay)
