import os
from argparse import Namespace
from pathlib import Path

from unmix_flows.cli.commands import full_path, given_settings
from unmix_flows.console import terminal
from unmix_flows.console.round_wording import plan_lines, round_lines
from unmix_flows.round_steps import Manner, planned_round, work_through
from unmix_flows.server.embedded import Server
from unmixcore.exceptions import InputError
from unmixcore.survey.inputs import Survey, read_survey
from unmixcore.survey.ledger import LEDGER
from unmixcore.survey.plan import draft_round, for_shared_spectra


def main(options: Namespace) -> int:
    given, out = given_settings(options), full_path(options.out)
    survey = read_survey(
        options.inputs, given, options.joint, options.exclude, options.refit, options.objects
    )
    check_survey(survey, options.inputs, out)
    settings = survey.settings
    if options.dry_run:
        plan = draft_round(survey, out)[0]
        pools = bool(plan.joint and plan.due) and not plan.standing
        terminal.say(*plan_lines(survey, plan, pools))
        return 0
    # A first round will need its server, which can start while the files are sorted.
    server = None if settings.direct or (out / LEDGER).exists() else Server()
    with planned_round(survey, out, wait=True) as plan:
        # A round with nothing to do is not worth starting a server for.
        if settings.direct or not (plan.due or os.environ.get("PREFECT_API_URL")):
            done = work_through(survey, plan, out, options.parallel, Manner())
        else:
            server = server or Server()
            from unmix_flows.survey import run_planned

            if plan.due and settings.scheduler in (None, "threads"):
                import unmixcore.joint  # (while the server starts)
                import unmixcore.publish  # noqa: F401
            with server.connected():
                done = run_planned(survey, plan, out, options.parallel)
    terminal.close()
    terminal.say(*round_lines(done, Path(options.out)))
    return int(bool(done.having("failed")))


def check_survey(survey: Survey, inputs: list[str], out: Path, may_be_empty: bool = False) -> None:
    """Refuse at once what would make every cube fail."""
    if not any(map(os.path.isdir, survey.patterns)):
        files = survey.files(out)
        is_yet_to_come = may_be_empty and survey.patterns and not files
        if not (is_yet_to_come or any(os.path.lexists(file.path) for file in files)):
            raise InputError(f"{', '.join(inputs)}: no cube or folder is there. Check the path.")
    if survey.joint:
        for_shared_spectra(survey.shared, out)
    if survey.settings.spectra:
        from unmixcore.results.known import read_spectra

        read_spectra(survey.settings.spectra)
