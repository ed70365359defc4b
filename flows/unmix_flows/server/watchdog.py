"""Outlast a Prefect server that is busy, and end a run whose server has gone."""

import contextvars
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from unmix_flows.console import shutdown, terminal
from unmix_flows.server.health import RATE_NOTICE, Trouble, find_trouble, impatient_client
from unmix_flows.server.overrides import overridden
from unmixcore.exceptions import InputError, RunError, ServiceLostError

INTERVAL = 3  # seconds between questions
PATIENCE = 20  # seconds without a good answer, which allows for a quick restart
RETRIES = 1000  # of a request. Prefect's own five are used up by a few seconds of rate limiting

_LOST = "The Prefect server was lost. Run again to resume, once it is back or with --direct."


@contextmanager
def watching_server() -> Iterator[None]:
    from prefect.settings import get_current_settings

    is_chosen = "max_retries" in get_current_settings().client.model_fields_set
    over = threading.Event()
    watch = contextvars.copy_context().run
    threading.Thread(target=watch, args=(_watch, over), daemon=True).start()
    try:
        with overridden({} if is_chosen else {"PREFECT_CLIENT_MAX_RETRIES": RETRIES}):
            yield
    except (InputError, RunError):
        raise
    except Exception:
        if trouble := find_trouble():
            raise ServiceLostError(_message(trouble)) from None
        raise
    finally:
        over.set()


def give_up(message: str) -> NoReturn:
    """From any thread: the main one may be waiting for an answer that will never come."""
    terminal.complain(message)
    shutdown.leave(1)


def _watch(over: threading.Event) -> None:
    answered, mentioned = time.monotonic(), False
    if over.wait(INTERVAL):
        return
    with impatient_client() as client:
        while not over.is_set():
            trouble = find_trouble(client)
            if trouble is None or trouble.passes:
                answered = time.monotonic()
                if trouble and not mentioned:
                    terminal.notice(RATE_NOTICE)
                    mentioned = True
            elif time.monotonic() - answered > PATIENCE and not over.is_set():
                give_up(_message(trouble))
            over.wait(INTERVAL)


def _message(trouble: Trouble) -> str:
    return _LOST if trouble.status is None else trouble.message
