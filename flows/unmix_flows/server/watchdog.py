"""End a run whose Prefect server has gone. Prefect's own client would retry for minutes."""

import contextvars
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from unmix_flows.console import shutdown, terminal

PATIENCE = 20  # seconds without an answer, which allows for a quick restart


def is_healthy() -> bool:
    from prefect import get_client
    from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

    with temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}):
        client = get_client(sync_client=True, httpx_settings={"timeout": 8})
        try:
            return client.api_healthcheck() is None
        finally:
            client._client.close()


@contextmanager
def watching_server() -> Iterator[None]:
    over = threading.Event()

    def watch() -> None:
        answered = time.monotonic()
        while not over.wait(3):
            if is_healthy():
                answered = time.monotonic()
            elif time.monotonic() - answered > PATIENCE and not over.is_set():
                terminal.complain(
                    "The Prefect server was lost. Run again to resume, once it is back or with "
                    "--direct."
                )
                shutdown.leave(1)

    threading.Thread(target=contextvars.copy_context().run, args=(watch,), daemon=True).start()
    try:
        yield
    finally:
        over.set()
