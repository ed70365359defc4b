import gc
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from unmix_flows.cli.commands import full_path, given_settings
from unmix_flows.console import terminal
from unmix_flows.console.wording import run_lines
from unmix_flows.server.embedded import NoServerError, Server
from unmix_flows.server.health import names_server
from unmixcore.engine import atomic
from unmixcore.engine.jobs import use_scheduler
from unmixcore.repeat import repeated
from unmixcore.settings import Settings, make_settings

# Much of this would be imported on first use, when the server is up and waiting for us.
_FOR_STAGES = ("dask.array",)
_FOR_PREFECT = ("unmix_flows.cube", "prefect.flow_engine", "fastapi.encoders")


def main(options: Namespace) -> int:
    settings, out = make_settings(given_settings(options)), Path(options.out)
    record = repeated(full_path(out), full_path(options.cube), settings)
    if record is None:
        run_cube(options.cube, out, settings, None if settings.direct else Server())
        return 0
    if not settings.direct and names_server():  # an embedded one is not worth starting for this
        from unmix_flows.server.repeats import record_repeat

        with Server().connected():
            record_repeat(Path(options.cube), full_path(out), record)
    terminal.say(*run_lines(record, out))
    return 0


def run_cube(path: str, out: Path, settings: Settings, server: Server | None) -> None:
    progress = terminal.progress_of("")
    progress("starting", 0, 0)
    with _importing():
        from unmixcore.publish import run_into
        from unmixcore.recipe import analyse, checked_cube

        # Bad input is refused before anything waits for a server.
        cube = checked_cube(path, settings)
        atomic.check_writable(out)
        for name in _FOR_STAGES + _FOR_PREFECT * bool(server):
            with suppress(ImportError):
                import_module(name)
    with use_scheduler(settings.scheduler):
        record = server and _through_prefect(server, full_path(path), full_path(out), settings)
        record = record or run_into(full_path(out), cube, settings, analyse, progress=progress)
    terminal.close()
    terminal.say(*run_lines(record, out))


def _through_prefect(
    server: Server, cube: Path, out: Path, settings: Settings
) -> dict[str, Any] | None:
    from unmix_flows.cube import as_parameter, unmix_cube

    try:
        with server.connected():
            return unmix_cube(as_parameter(cube), as_parameter(out), settings.model_dump())
    except NoServerError as error:
        terminal.notice(f"warning: {error.fact} Going on without Prefect.")
        return None


@contextmanager
def _importing() -> Iterator[None]:
    """Modules are never garbage, so the collector need not look at them, now or later."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
