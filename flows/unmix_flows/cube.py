"""The flow for one cube. Its chain of stages is `analyse`, in `unmixcore.recipe`."""

import logging
import os
from pathlib import Path
from typing import Any, Literal
from urllib.parse import unquote_to_bytes

from prefect import flow, get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.runtime import flow_run
from prefect.states import Failed

from unmix_flows.console import terminal
from unmix_flows.console.wording import run_lines, run_markdown
from unmix_flows.server.work_pool import lasting_folder
from unmix_tasks import TaskRunner
from unmix_tasks.replay import replay
from unmixcore.exceptions import InputError, RunError
from unmixcore.motion import Motion
from unmixcore.settings import make_settings
from unmixcore.survey.plan import Job
from unmixcore.survey.work import run_here, run_on_worker, run_timed
from unmixcore.text.decoding import printable


def as_parameter(path: Path) -> str:
    """A path as text that Prefect's server takes, which a name that is not UTF-8 is not."""
    return str(path) if str(path).isprintable() else path.as_uri()


def _as_path(parameter: str) -> Path:
    if parameter.startswith("file://"):
        return Path(os.fsdecode(unquote_to_bytes(parameter.removeprefix("file://"))))
    return Path(parameter)


def log(*lines: str) -> None:
    """Add to the present flow run's log."""
    for line in lines:
        is_trouble = line.startswith(("warning: ", "failed: "))
        level = logging.WARNING if is_trouble else logging.INFO
        get_run_logger().log(level, "%s", printable(line.removeprefix("warning: ")))


def _run_name() -> str:
    return printable(flow_run.parameters["name"] or Path(flow_run.parameters["cube"]).name)


# The settings are checked by `make_settings`. Prefect would build a model for that at each call.
@flow(name="unmix-cube", flow_run_name=_run_name, persist_result=False, validate_parameters=False)
def unmix_cube(
    cube: str,
    out: str,
    settings: dict[str, Any],
    name: str = "",
    stamp: str = "",
    motion: list[float] | None = None,
    whole: Literal["here", "on a worker"] | None = None,
) -> Any:
    """Unmix one cube into the folder `out`. Returns what `run.json` holds.

    The last four parameters are a survey's. The stages of a cube that is run `whole` become task
    runs afterwards, since a worker has no Prefect, and live tasks cost more than a quick cube does.
    """
    place, moving = lasting_folder(_as_path(out)), None if motion is None else Motion(*motion)
    job = Job(name, _as_path(cube), place, make_settings(settings), stamp, moving)
    log(f"Unmixing {job.path}" + " on a dask worker" * (whole == "on a worker"))
    try:
        if whole is None:
            record = run_here(job, TaskRunner, terminal.progress_of(name))
        else:
            here = whole == "here"
            record, steps = (
                run_timed(job, terminal.progress_of(name)) if here else run_on_worker(job)
            )
            replay(steps)
    except (InputError, RunError) as error:  # these say all there is to say, without a traceback
        return Failed(message=printable(str(error)), data=error)
    log(*run_lines(record, place))
    create_markdown_artifact(run_markdown(record, place), description="What was found")
    # Prefect keeps what a subflow returns for as long as the round lasts.
    return {} if stamp else record


def as_subflow(job: Job) -> None:
    motion = None if job.motion is None else list(job.motion)
    given = job.settings.model_dump(exclude_unset=True)
    places = as_parameter(job.path), as_parameter(job.out)
    whole: Any = "on a worker" if job.whole else "here" if job.is_quick else None
    unmix_cube(*places, given, job.name, job.stamp, motion, whole)
