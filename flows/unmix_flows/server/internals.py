"""Every use of a name that Prefect does not promise to keep. Each does without, if it goes."""

import asyncio
from contextlib import suppress
from importlib import import_module
from typing import Any

_GONE = (ImportError, AttributeError, TypeError)
_SENDERS = {"prefect.events.worker": "EventsWorker", "prefect.logging.handlers": "APILogWorker"}
_ROUTES_OF_A_RUN = ("/flows", "/flow_runs", "/task_runs", "/logs", "/artifacts", "/events", "")


def send_pending(seconds: float) -> None:
    """Send the events and logs that wait in this process. Without it, the last few are lost."""
    for module, name in _SENDERS.items():
        with suppress(*_GONE):
            getattr(import_module(module), name).drain_all(timeout=seconds)


def ever_fires(cron: str) -> bool:
    """The 30th of February passes as valid. Without this, such a schedule just never runs."""
    try:
        from prefect.server.schemas.schedules import CronSchedule

        asyncio.run(CronSchedule(cron=cron).get_dates(1))
    except ValueError:
        return False
    except _GONE:
        pass
    return True


def migrate_database() -> bool:
    """False if that is left to the server, which then does it at each start."""

    async def migrate() -> None:
        from prefect.server.database import provide_database_interface

        database = provide_database_interface()
        await database.create_db()
        await (await database.engine()).dispose()

    try:
        asyncio.run(migrate())
    except _GONE:
        return False
    return True


def server_app(lasting: bool) -> Any:
    """Without this no server can be embedded, and `unmix run` goes on without Prefect."""
    from prefect.server.api import server

    with suppress(*_GONE):  # routes are built as a request passes them, so put the used ones first
        routers = sorted(server.API_ROUTERS, key=lambda r: r.prefix not in _ROUTES_OF_A_RUN)
        server.API_ROUTERS = tuple(routers)  # type: ignore[assignment]
    return server.create_app(ephemeral=not lasting)
