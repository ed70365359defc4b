"""What the user sees while a command runs: progress on stderr, answers on stdout."""

import logging
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from unmixcore.text.decoding import printable

DEBUG = bool(os.environ.get("UNMIX_DEBUG"))
PLAIN_INTERVAL = 3  # seconds between progress lines in a log

_lock = threading.RLock()
_bars: Any = None
_tasks: dict[str, Any] = {}


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        notice(record.getMessage())


def silence_libraries() -> None:
    """What matters in libraries' warnings and logs reaches the user in our own words."""
    ours = logging.getLogger("unmixcore")
    ours.handlers, ours.propagate = [_Notices()], False
    if DEBUG:
        return
    warnings.simplefilter("ignore")
    os.environ.setdefault("PYTHONWARNINGS", "ignore")
    # By name: given a number, Prefect sets up no logging at all, and its UI shows no logs.
    for handler in ("CONSOLE", "DEBUG"):
        os.environ.setdefault(f"PREFECT_LOGGING_HANDLERS_{handler}_LEVEL", "CRITICAL")
    os.environ.setdefault("DASK_LOGGING__DISTRIBUTED", "100")
    logging.lastResort = logging.NullHandler()
    logging.raiseExceptions = False  # or each log that Prefect cannot send prints a traceback


def say(*lines: str) -> None:
    with _lock:
        for line in lines:
            encoding = sys.stdout.encoding or "utf-8"
            print(printable(line).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def notice(message: str) -> None:
    """Say, beside the progress, what a run is waiting for."""
    with suppress(OSError):
        print(printable(message), file=sys.stderr, flush=True)


def complain(message: str) -> None:
    close()
    with suppress(OSError):
        print(f"unmix: {printable(message)}", file=sys.stderr, flush=True)


def progress_of(name: str) -> Callable[[str, int, int], None]:
    """A live bar on a terminal. In a log, a line now and then for stages that take long."""
    prefix, last = f"{name}: " * bool(name), time.monotonic()

    def show(stage: str, done: int, total: int) -> None:
        nonlocal last
        label = printable(prefix + stage)
        if sys.stderr.isatty():
            _draw(name, label, done, total)
        elif stage.startswith("waiting") or (
            done < total and time.monotonic() - last > PLAIN_INTERVAL
        ):
            print(label + f" {done}/{total}" * bool(total), file=sys.stderr, flush=True)
            last = time.monotonic()
        elif not total:
            last = time.monotonic()

    return show


def finish(name: str) -> None:
    with _lock:
        if name in _tasks:
            _bars.remove_task(_tasks.pop(name))


def close() -> None:
    global _bars
    with _lock:
        if _bars is not None:
            _bars.stop()
        _bars = None
        _tasks.clear()


def _draw(name: str, label: str, done: int, total: int) -> None:
    global _bars
    from rich import progress
    from rich.console import Console

    with _lock:
        if _bars is None:
            _bars = progress.Progress(
                progress.SpinnerColumn(),
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TimeElapsedColumn(),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=sys.stdout.isatty(),
            )
            _bars.start()
        if not done or name not in _tasks:
            finish(name)
            _tasks[name] = _bars.add_task(label, total=total or None)
        _bars.update(_tasks[name], completed=done)
