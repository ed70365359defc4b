import os
from argparse import Namespace
from pathlib import Path

from unmix_flows.cli.commands import full_path, given_settings
from unmix_flows.console import terminal
from unmix_flows.console.wording import round_lines
from unmix_flows.round_steps import planned_round, run_directly, work_through
from unmix_flows.server.embedded import Server
from unmixcore.exceptions import InputError
from unmixcore.survey.inputs import Survey, read_survey


def main(options: Namespace) -> int:
    survey, out = read_survey(options.inputs, given_settings(options)), full_path(options.out)
    check_survey(survey, options.inputs, out)
    settings = survey.settings
    with planned_round(survey, out, wait=True) as plan:
        # A round with nothing to do is not worth starting a server for.
        if settings.direct or not (plan.due or os.environ.get("PREFECT_API_URL")):
            done = work_through(plan, out, settings.scheduler, options.parallel, run_directly)
        else:
            server = Server()
            from unmix_flows.survey import run_planned

            if plan.due:
                import unmix_flows.cube  # noqa: F401  (while the server starts)
            with server.connected():
                done = run_planned(plan, out, settings.scheduler, options.parallel)
    terminal.close()
    terminal.say(*round_lines(done, Path(options.out)))
    return int(bool(done.having("failed")))


def check_survey(survey: Survey, inputs: list[str], out: Path, may_be_empty: bool = False) -> None:
    """Refuse at once what would make every cube fail."""
    folders = any(os.path.isdir(pattern) for pattern in survey.patterns)
    cubes = survey.cubes(out)
    if not (
        folders
        or any(os.path.lexists(cube) for cube in cubes)
        or (may_be_empty and survey.patterns and not cubes)
    ):
        raise InputError(f"{', '.join(inputs)}: no cube or folder is there. Check the path.")
    if survey.settings.spectra:
        from unmixcore.results.known import read_spectra

        read_spectra(survey.settings.spectra)
