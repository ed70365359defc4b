"""The flow for a survey: one subflow for each cube that is new, changed or unfinished."""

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
from unmix_flows.console.wording import round_lines, round_markdown
from unmix_flows.round_steps import RoundUnderWayError, planned_round, work_through
from unmix_flows.server import parent_watch
from unmix_flows.server.watchdog import watching_server
from unmixcore.exceptions import explain
from unmixcore.survey.inputs import read_survey
from unmixcore.survey.plan import Job, Plan
from unmixcore.survey.rounds import Round


@flow(name="unmix-survey", persist_result=False)
def unmix_survey(
    inputs: list[str], out: str, settings: dict[str, Any] | None = None, parallel: int = 2
) -> Any:
    """Bring the results in `out` up to date with the cubes that `inputs` name."""
    served = parent_watch.adopt_round()
    try:
        survey = read_survey(inputs, settings or {})
        with watching_server(), planned_round(survey, Path(out), wait=False) as plan:
            done = _run(plan, Path(out), survey.settings.scheduler, parallel)
        if done.ran:
            terminal.say(*round_lines(done, Path(out)))
        return _state(done)
    except RoundUnderWayError:
        return Completed(name="Skipped", message="Another round is under way.")
    except Exception as error:
        terminal.complain(explain(error))
        raise
    except BaseException:
        if served:
            parent_watch.abandon_round()
        raise
    finally:
        if deployment.id:
            drop_overdue_runs(deployment.id)


def run_planned(plan: Plan, out: Path, scheduler: str | None, parallel: int) -> Round:
    """The same flow, for a round that the command has planned already."""
    finished = []

    @flow(name="unmix-survey", persist_result=False)
    def planned() -> Any:
        finished.append(_run(plan, out, scheduler, parallel))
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


def _run(plan: Plan, out: Path, scheduler: str | None, parallel: int) -> Round:
    try:
        done = work_through(plan, out, scheduler, parallel, _subflow)
    except BaseException:
        _crash_subflows()
        raise
    create_markdown_artifact(round_markdown(done), key="unmix-survey", description=str(done))
    return done


def _crash_subflows() -> None:
    """Their threads end with the process, which would leave them Running for good."""
    running = FlowRunFilter.model_validate(
        {"parent_flow_run_id": {"any_": [flow_run.id]}, "state": {"type": {"any_": ["RUNNING"]}}}
    )
    with suppress(Exception), get_client(sync_client=True) as client:
        for run in client.read_flow_runs(flow_run_filter=running):
            client.set_flow_run_state(run.id, Crashed(message="The round was stopped."), force=True)


def _subflow(job: Job) -> None:
    # This brings in the science, which an idle round can skip.
    from unmix_flows.cube import as_parameter, unmix_cube

    unmix_cube(
        as_parameter(job.path),
        as_parameter(job.out),
        job.settings.model_dump(),
        job.name,
        job.stamp,
    )


def _state(done: Round) -> Any:
    return (Failed if done.having("failed") else Completed)(message=str(done))
