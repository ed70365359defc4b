import asyncio
import re
from argparse import Namespace
from typing import Any

from unmix_flows.cli.commands import full_path, given_settings
from unmix_flows.cli.commands.survey import check_survey
from unmix_flows.console import shutdown, terminal
from unmix_flows.console.wording import timed
from unmix_flows.server import internals, parent_watch
from unmix_flows.server.embedded import Server
from unmixcore.engine import atomic
from unmixcore.exceptions import InputError
from unmixcore.survey.inputs import read_survey


def main(options: Namespace) -> int:
    inputs, out = [str(full_path(given)) for given in options.inputs], full_path(options.out)
    settings = given_settings(options)
    survey = read_survey(inputs, settings, options.joint, options.exclude, objects=options.objects)
    if survey.settings.direct:
        raise InputError(
            "A schedule needs Prefect. Leave out --direct, or call `unmix survey` from cron."
        )
    if options.interval is not None and options.interval < 1:
        raise InputError("--interval should be a second or more.")
    check_survey(survey, options.inputs, out, may_be_empty=True)
    atomic.check_writable(out)
    server = Server(lasting=True)

    import xxhash
    from prefect.schedules import Cron, Interval
    from prefect.types.entrypoint import EntrypointType

    from unmix_flows.survey import unmix_survey

    try:
        schedule = Cron(options.cron) if options.interval is None else Interval(options.interval)
    except ValueError:
        schedule = None
    if schedule is None or (options.interval is None and not internals.ever_fires(options.cron)):
        raise InputError(
            f'{options.cron!r} is not a cron schedule. Write five fields, such as "0 2 * * *".'
        )
    name = options.name or f"{out.name}-{xxhash.xxh32_hexdigest(bytes(out))[:6]}"
    parent_watch.mark_rounds()
    with server.connected() as address:
        deployment: Any = unmix_survey.to_deployment(
            re.sub(r"[/%&><]", "_", name),
            schedule=schedule,
            parameters={
                "inputs": inputs,
                "out": str(out),
                "settings": settings,
                "parallel": options.parallel,
                "joint": options.joint,
                "exclude": options.exclude,
                "objects": options.objects and survey.objects,
            },
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        lines = [f"Serving unmix-survey/{deployment.name}. Prefect UI: {address}"]
        if server.child:
            lines.append(f"Log in with the password in {server.child.secret_file}")
        asyncio.run(_serve(deployment, lines, options.interval is not None))
    terminal.say(timed("Stopped. The schedule is paused until it is served again."))
    return 0


async def _serve(deployment: Any, greeting: list[str], start_now: bool) -> None:
    from prefect import get_client
    from prefect.runner import Runner

    from unmix_flows.survey import drop_overdue_runs

    # With one slot, rounds never overlap. The slot is this process's, so a crash frees it.
    runner = Runner(limit=1, query_seconds=2, prefetch_seconds=0)
    identity = await runner.aadd_deployment(deployment)
    await asyncio.to_thread(drop_overdue_runs, identity)
    if start_now:
        async with get_client() as client:
            await client.create_flow_run_from_deployment(identity)
    terminal.say(timed(greeting[0]), *greeting[1:], "Ctrl-C stops it.")
    shutdown.cede_sigterm()
    await runner.start()
