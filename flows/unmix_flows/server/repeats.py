"""Show a repeat on the user's own server, as the run of cached stages that it amounts to."""

from functools import partial
from pathlib import Path
from typing import Any

from prefect import flow
from prefect.artifacts import create_markdown_artifact

from unmix_flows.console.wording import run_markdown
from unmix_tasks import run_as_task
from unmixcore.engine.runner import Artifact
from unmixcore.text.decoding import printable


def record_repeat(cube: Path, out: Path, record: dict[str, Any]) -> None:
    @flow(name="unmix-cube", flow_run_name=lambda: printable(cube.name), persist_result=False)
    def repeat() -> None:
        for stage in record["stages"]:
            run_as_task(stage["name"], partial(Artifact, stage["key"], dict, cached=True), [])
        create_markdown_artifact(run_markdown(record, out), description="What was found")

    repeat()
