"""The flow for a survey: one subflow for each cube that is new, changed or unfinished."""

from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from prefect import flow, get_client
from prefect.artifacts import create_markdown_artifact
from prefect.client.schemas.filters import FlowRunFilter
from prefect.runtime import deployment, flow_run
from prefect.states import Completed, Crashed, Failed

from unmix_flows.console import terminal
from unmix_flows.console.round_wording import round_lines, round_markdown
from unmix_flows.console.wording import timed
from unmix_flows.cube import as_subflow, log
from unmix_flows.round_steps import Manner, RoundUnderWayError, planned_round, work_through
from unmix_flows.server import internals, parent_watch
from unmix_flows.server.watchdog import watching_server
from unmix_flows.server.work_pool import lasting_folder
from unmix_tasks import TaskRunner
from unmixcore.exceptions import explain
from unmixcore.survey.inputs import Survey, read_survey
from unmixcore.survey.plan import Plan
from unmixcore.survey.rounds import Round
from unmixcore.text.quantities import plural


def _dated_name() -> str:
    return f"round-{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}"


_as_round = flow(name="unmix-survey", flow_run_name=_dated_name, persist_result=False)


@_as_round
def unmix_survey(
    inputs: list[str],
    out: str,
    settings: dict[str, Any] | None = None,
    parallel: int = 2,
    joint: bool = False,
    exclude: list[str] | None = None,
    refit: bool = False,
    objects: str | None = None,
) -> Any:
    """Bring the results in `out` up to date with the cubes that `inputs` name."""
    served = parent_watch.adopt_round()
    try:
        place = lasting_folder(out)
        survey = read_survey(inputs, settings or {}, joint, exclude or (), refit, objects)
        with watching_server(), planned_round(survey, place, wait=False) as plan:
            done = _run(survey, plan, place, parallel, _say_with_time)
        if done.ran:
            _say_with_time(*round_lines(done, place))
        return _state(done)
    except RoundUnderWayError:
        return Completed(name="Skipped", message="Another round is under way.")
    except Exception as error:
        terminal.complain(timed(explain(error)))
        raise
    except BaseException:
        if served:
            parent_watch.abandon_round()
        raise
    finally:
        if deployment.id:
            drop_overdue_runs(deployment.id)


def run_planned(survey: Survey, plan: Plan, out: Path, parallel: int) -> Round:
    """The same flow, for a round that the command has planned already."""
    finished = []

    @_as_round
    def planned() -> Any:
        finished.append(_run(survey, plan, out, parallel, terminal.say))
        return _state(finished[0])

    state = planned(return_state=True)
    return finished[0] if finished else state.result()


def drop_overdue_runs(deployment_id: object) -> None:
    """The next round does all that the overdue ones would have, so they need not queue."""
    overdue = FlowRunFilter.model_validate(
        {
            "deployment_id": {"any_": [deployment_id]},
            "state": {"type": {"any_": ["SCHEDULED"]}},
            "next_scheduled_start_time": {"before_": datetime.now(UTC)},
        }
    )
    with get_client(sync_client=True) as client:
        while runs := [
            run for run in client.read_flow_runs(flow_run_filter=overdue) if run.auto_scheduled
        ]:
            for run in runs:
                client.delete_flow_run(run.id)


def _run(survey: Survey, plan: Plan, out: Path, parallel: int, say: Callable[..., None]) -> Round:
    def say_and_log(*lines: str) -> None:
        say(*lines)
        log(*lines)

    log(f"{len(plan.due):,} of {plural(len(plan.jobs), 'cube')} to run, into {out}")
    manner = Manner(as_subflow, TaskRunner, say_and_log)
    try:
        with internals.one_client_for_subflows():
            done = work_through(survey, plan, out, parallel, manner)
    except BaseException:
        _crash_subflows()
        raise
    log(*round_lines(done, out))
    if done.ran:
        summary = round_markdown(done, out)
        create_markdown_artifact(summary, key="unmix-survey", description=str(done))
    return done


def _say_with_time(*lines: str) -> None:
    terminal.say(*map(timed, lines))


def _crash_subflows() -> None:
    """Their threads end with the process, which would leave them Running for good."""
    running = FlowRunFilter.model_validate(
        {"parent_flow_run_id": {"any_": [flow_run.id]}, "state": {"type": {"any_": ["RUNNING"]}}}
    )
    with suppress(Exception), get_client(sync_client=True) as client:
        for run in client.read_flow_runs(flow_run_filter=running):
            client.set_flow_run_state(run.id, Crashed(message="The round was stopped."), force=True)


def _state(done: Round) -> Any:
    return (Failed if done.having("failed") else Completed)(message=str(done))
