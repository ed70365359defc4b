"""Keep a flow's results out of the folder that a work pool lends it for one run."""

from pathlib import Path

from prefect.context import FlowRunContext

from unmixcore.exceptions import InputError


def lasting_folder(out: str | Path) -> Path:
    """`out` as a full path. Call this within the flow."""
    path, context = Path(out).expanduser(), FlowRunContext.get()
    pool = context and context.flow_run and context.flow_run.work_pool_name
    if pool and not path.is_absolute():
        raise InputError(
            f"out = {str(out)!r}: a run on the work pool {pool} starts in a folder that may be "
            "deleted when it ends. Give the full path of a folder that lasts."
        )
    return path.absolute()
