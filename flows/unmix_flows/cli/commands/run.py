from argparse import Namespace
from pathlib import Path

from unmix_flows.cli.commands import full_path, given_settings
from unmix_flows.console import terminal
from unmix_flows.console.wording import run_lines
from unmix_flows.server.embedded import Server
from unmixcore.engine import atomic
from unmixcore.engine.jobs import use_scheduler
from unmixcore.repeat import repeated
from unmixcore.settings import Settings, make_settings


def main(options: Namespace) -> int:
    settings = make_settings(given_settings(options))
    out = Path(options.out)
    if settings.direct and (record := repeated(full_path(out), full_path(options.cube), settings)):
        terminal.say(*run_lines(record, out))
        return 0
    run_cube(options.cube, out, settings, None if settings.direct else Server())
    return 0


def run_cube(path: str, out: Path, settings: Settings, server: Server | None) -> None:
    progress = terminal.progress_of("")
    progress("starting", 0, 0)
    from unmixcore.recipe import analyse, checked_cube

    # Bad input is refused before anything waits for a server.
    cube = checked_cube(path, settings)
    atomic.check_writable(out)
    with use_scheduler(settings.scheduler):
        if server is None:
            from unmixcore.publish import run_into

            record = run_into(full_path(out), cube, settings, analyse, progress=progress)
        else:
            from unmix_flows.cube import as_parameter, unmix_cube

            with server.connected():
                record = unmix_cube(
                    as_parameter(full_path(path)),
                    as_parameter(full_path(out)),
                    settings.model_dump(),
                )
    terminal.close()
    terminal.say(*run_lines(record, out))
