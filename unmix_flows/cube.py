"""The flow for one cube. Its stages are those of `unmixcore.recipe`."""

from pathlib import Path
from typing import Any

from prefect import flow
from prefect.artifacts import create_markdown_artifact
from prefect.runtime import flow_run

from unmix_flows import terminal
from unmix_flows.wording import run_markdown
from unmix_tasks import TaskRunner
from unmixcore.io.text import printable
from unmixcore.pipeline import checked_cube
from unmixcore.publish import run_into
from unmixcore.settings import make_settings


def _run_name() -> str:
    return printable(flow_run.parameters["name"] or Path(flow_run.parameters["cube"]).name)


@flow(name="unmix-cube", flow_run_name=_run_name, persist_result=False)
def unmix_cube(
    cube: str, out: str, settings: dict[str, Any], name: str = "", stamp: str = ""
) -> dict[str, Any]:
    """Unmix one cube into the folder `out`."""
    chosen = make_settings(settings)
    described = checked_cube(cube, chosen)
    record = run_into(Path(out), described, chosen, TaskRunner, terminal.progress_of(name), stamp)
    create_markdown_artifact(run_markdown(record), description="What was found")
    return record
