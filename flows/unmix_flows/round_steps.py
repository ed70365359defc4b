"""The steps of a survey's round that are the same with and without Prefect."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from unmix_flows.console import terminal
from unmix_flows.console.round_wording import aside_lines, shared_lines, survey_warnings
from unmixcore.engine import atomic
from unmixcore.engine.jobs import use_scheduler
from unmixcore.engine.runner import Runner
from unmixcore.results import folder
from unmixcore.survey.entries import read_entry
from unmixcore.survey.inputs import Survey
from unmixcore.survey.plan import Job, Plan, plan_round, with_new_spectra
from unmixcore.survey.rounds import Round, publish, run_round, withdraw_stale
from unmixcore.survey.work import run_here, run_on_worker

ROUND_LOCK = ".unmix-round"


class RoundUnderWayError(Exception):
    pass


def _run_directly(job: Job) -> None:
    if job.whole:
        run_on_worker(job)
    else:
        run_here(job, progress=terminal.progress_of(job.name))


class Manner(NamedTuple):
    """How a round runs a cube and a stage, and how it speaks. The defaults need no Prefect."""

    process: Callable[[Job], object] = _run_directly
    runner: type[Runner] = Runner
    say: Callable[..., None] = terminal.say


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
        withdraw_stale(plan, out)
        if plan.due:
            atomic.sweep(folder.cache_of(out, survey.settings.cache))
        yield plan


def work_through(survey: Survey, plan: Plan, out: Path, parallel: int, manner: Manner) -> Round:
    manner.say(*survey_warnings(survey, plan), *aside_lines(plan.newly_aside))
    turn = 0

    def announce(job: Job) -> None:
        nonlocal turn
        turn, entry = turn + 1, read_entry(job.out)
        terminal.finish(job.name)
        outcome = entry.outcome if entry.answer else entry.status
        manner.say(f"[{turn}/{len(plan.due)}] {job.name}: {outcome}")

    try:
        with use_scheduler(survey.settings.scheduler if plan.due else None):
            plan = _with_spectra(plan, out, manner)
            return run_round(plan, out, manner.process, parallel, announce)
    except Exception:
        with suppress(Exception):  # what stopped the round may stop this too, and says more
            publish(out)
        raise


def _with_spectra(plan: Plan, out: Path, manner: Manner) -> Plan:
    """Find a joint survey's spectra if none stand yet. Finding no source does not stand."""
    if plan.joint is None:
        return plan
    standing = plan.standing
    if standing and plan.joint.sources not in (None, standing):
        manner.say(f"warning: the {standing} shared spectra stand. --refit finds another number.")
    if standing or not plan.due:
        return plan
    from unmixcore.survey.pooling import fit_spectra

    ready = [job for job in plan.jobs if job.name not in plan.arriving]
    shared = fit_spectra(ready, plan.joint, manner.runner, terminal.progress_of("shared spectra"))
    terminal.finish("shared spectra")
    if shared is None:
        return plan._replace(due=[j for j in plan.due if read_entry(j.out).status != "failed"])
    manner.say(*shared_lines(shared))
    plan = with_new_spectra(plan)
    withdraw_stale(plan, out)
    return plan
