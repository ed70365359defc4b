"""Leave promptly. Whatever is half done is safe to drop, since nothing is written in place."""

import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

from unmix_flows.console import terminal

GRACE = 8  # seconds for Prefect to record an interrupted run

_cleanups: list[Callable[[], None]] = []
received: list[int] = []


def at_exit(cleanup: Callable[[], None]) -> None:
    _cleanups.append(cleanup)


def clean_up() -> None:
    with suppress(IndexError):  # two threads may be leaving at once
        while True:
            _cleanups.pop()()


def leave(status: int) -> NoReturn:
    """Exit without waiting for the threads of dask and Prefect, which may never end."""
    terminal.close()
    clean_up()
    with suppress(OSError, ValueError):
        sys.stdout.flush()
    os._exit(status)


def leave_interrupted() -> NoReturn:
    terminal.complain("Interrupted. Run the same command again to resume.")
    leave(128 + (received[0] if received else signal.SIGINT))


def handle_signals() -> None:
    """Treat SIGTERM like Ctrl-C: unwind, but leave anyway if that stalls or is asked twice."""

    def interrupt(number: int, _: object) -> None:
        received.append(number)
        if len(received) == 1:
            timer = threading.Timer(GRACE, leave_interrupted)
            timer.daemon = True
            timer.start()
            raise KeyboardInterrupt
        if number == signal.SIGINT or len(received) > 2:  # Prefect repeats a SIGTERM to us
            leave_interrupted()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
