"""The flow for one cube. Its chain of stages is `analyse`, in `unmixcore.recipe`."""

import os
from pathlib import Path
from typing import Any
from urllib.parse import unquote_to_bytes

from prefect import flow
from prefect.artifacts import create_markdown_artifact
from prefect.runtime import flow_run

from unmix_flows.console import terminal
from unmix_flows.console.wording import run_markdown
from unmix_tasks import TaskRunner
from unmixcore.publish import run_into
from unmixcore.recipe import analyse, checked_cube
from unmixcore.settings import make_settings
from unmixcore.text.decoding import printable


def as_parameter(path: Path) -> str:
    """A path as text that Prefect's server takes, which a name that is not UTF-8 is not."""
    return str(path) if str(path).isprintable() else path.as_uri()


def _as_path(parameter: str) -> Path:
    if parameter.startswith("file://"):
        return Path(os.fsdecode(unquote_to_bytes(parameter.removeprefix("file://"))))
    return Path(parameter)


def _run_name() -> str:
    return printable(flow_run.parameters["name"] or Path(flow_run.parameters["cube"]).name)


@flow(name="unmix-cube", flow_run_name=_run_name, persist_result=False)
def unmix_cube(
    cube: str, out: str, settings: dict[str, Any], name: str = "", stamp: str = ""
) -> dict[str, Any]:
    """Unmix one cube into the folder `out`."""
    chosen = make_settings(settings)
    described = checked_cube(_as_path(cube), chosen)
    record = run_into(
        _as_path(out), described, chosen, analyse, TaskRunner, terminal.progress_of(name), stamp
    )
    create_markdown_artifact(run_markdown(record), description="What was found")
    return record
