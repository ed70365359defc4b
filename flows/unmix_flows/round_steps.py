"""The steps of a survey's round that are the same with and without Prefect."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from unmix_flows.console import terminal
from unmixcore.engine import atomic
from unmixcore.engine.jobs import use_scheduler
from unmixcore.results import folder
from unmixcore.survey.catalogue import read_entry
from unmixcore.survey.inputs import Survey
from unmixcore.survey.plan import ROUND_LOCK, Job, Plan, plan_round
from unmixcore.survey.rounds import Round, run_round
from unmixcore.text.quantities import headline


class RoundUnderWayError(Exception):
    pass


@contextmanager
def planned_round(survey: Survey, out: Path, wait: bool) -> Iterator[Plan]:
    """A plan that holds until the block ends: rounds in one folder take turns."""

    def busy() -> None:
        if not wait:
            raise RoundUnderWayError
        terminal.say(f"Waiting for another round in {out} to end.")

    with folder.locked(out / ROUND_LOCK, busy):
        atomic.sweep(out)
        plan = plan_round(survey, out)
        for pattern in survey.unmatched([job.path for job in plan.jobs]):
            terminal.say(f"warning: the settings for {pattern!r} match no cube.")
        yield plan


def work_through(
    plan: Plan, out: Path, scheduler: str | None, parallel: int, process: Callable[[Job], object]
) -> Round:
    turns = iter(range(1, len(plan.due) + 1))

    def announce(job: Job) -> None:
        entry = read_entry(job.out)
        outcome = headline(entry.answer["sources"]) if entry.answer else entry.status
        terminal.finish(job.name)
        terminal.say(f"[{next(turns)}/{len(plan.due)}] {job.name}: {outcome}")

    with use_scheduler(scheduler if plan.due else None):
        return run_round(plan, out, process, parallel, announce)


def run_directly(job: Job) -> None:
    from unmixcore.publish import run_into
    from unmixcore.recipe import analyse, checked_cube

    cube = checked_cube(job.path, job.settings)
    run_into(
        job.out,
        cube,
        job.settings,
        analyse,
        progress=terminal.progress_of(job.name),
        stamp=job.stamp,
    )
