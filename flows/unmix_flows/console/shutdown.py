"""Leave promptly. Whatever is half done is safe to drop, since nothing is written in place."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from unmix_flows.console import terminal
from unmixcore.engine.interrupts import is_interrupt

GRACE = 8  # seconds for Prefect to record an interrupted run
STOPS = (signal.SIGINT, signal.SIGTERM)

_cleanups: list[Callable[[], None]] = []
_handled: list[int] = []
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
    for number in STOPS:
        signal.signal(number, _interrupt)
    # In a flow, SIGTERM goes to Prefect's handler. Python reports it on this pipe all the same.
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    signal.set_wakeup_fd(writing, warn_on_full_buffer=False)
    threading.Thread(target=_leave_after_grace, args=(reading,), daemon=True).start()
    sys.unraisablehook = _repeat_lost_interrupt


def cede_sigterm() -> None:
    """For a handler that ends the process in its own time, as that of Prefect's runner does."""
    signal.set_wakeup_fd(-1)


def _interrupt(number: int, _: object) -> None:
    received.append(number)
    _handled.append(number)
    if len(_handled) == 1:
        raise KeyboardInterrupt
    if number == signal.SIGINT or len(_handled) > 2:  # Prefect repeats a SIGTERM to us
        leave_interrupted()


def _leave_after_grace(pipe: int) -> None:
    while (number := os.read(pipe, 1)[0]) not in STOPS:
        pass
    received.append(number)
    time.sleep(GRACE)
    leave_interrupted()


def _repeat_lost_interrupt(lost: Any) -> None:
    """Python drops what is raised in a finaliser or a callback from C, and would carry on."""
    if not is_interrupt(lost.exc_value):
        sys.__unraisablehook__(lost)
        return
    number = _handled.pop() if _handled else signal.SIGTERM
    threading.Timer(0.01, os.kill, (os.getpid(), number)).start()  # once this hook has returned
