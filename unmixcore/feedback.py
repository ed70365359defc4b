"""What a caller of the library is told: progress while it runs, and findings at its end."""

import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache

import xarray as xr

from unmixcore.engine.runner import Progress
from unmixcore.exceptions import UnmixWarning
from unmixcore.findings.rule import text_of

QUIET_SECONDS = 2.0  # a run that is over by then shows nothing
TICK_SECONDS = 0.5
BAR = 20  # characters


def warn_of_findings(*results: xr.Dataset) -> None:
    """Warn the caller's caller of each warning, and of each ground for distrust.

    Nearly every real cube has grounds for caution. As warnings, they would bury the others.
    """
    for result in results:
        for finding in result.attrs["findings"]:
            if finding["severity"] in ("warning", "distrust"):
                about = result.attrs["input"]["name"]
                if finding["severity"] == "distrust":
                    about += f", component {finding['component']}"
                warning = UnmixWarning(f"{finding['code']} ({about}): {text_of(finding)}")
                warning.code = finding["code"]
                warnings.warn(warning, stacklevel=3)


@contextmanager
def shown_progress() -> Iterator[Progress | None]:
    """One line that keeps up with a run, and is gone at its end. Logs and pipes get nothing."""
    if (draw := _screen()) is None:
        yield None
        return
    start, over, latest = time.monotonic(), threading.Event(), ("reading", 0, 0)

    def note(stage: str, done: int, total: int) -> None:
        nonlocal latest
        latest = stage, done, total

    def tick() -> None:  # in a thread, since a stage may say nothing for a long time
        with suppress(OSError, ValueError):  # a closed terminal is no reason to lose the run
            if not over.wait(QUIET_SECONDS):
                draw(progress_line(*latest, time.monotonic() - start))
                while not over.wait(TICK_SECONDS):
                    draw(progress_line(*latest, time.monotonic() - start))
                draw("")

    clock = threading.Thread(target=tick, name="unmix-progress", daemon=True)
    clock.start()
    try:
        yield note
    finally:
        over.set()
        clock.join()


def progress_line(stage: str, done: int, total: int, seconds: float) -> str:
    bar = f" [{'#' * (BAR * done // total):{BAR}}] {done}/{total}" if total > 1 else ""
    return f"unmix {int(seconds) // 60}:{int(seconds) % 60:02} {stage}{bar}"


def _screen() -> Callable[[str], None] | None:
    """What replaces the line, where someone watches. Runs in other threads would fight over it."""
    is_wanted = os.environ.get("UNMIX_PROGRESS") != "0"
    if not is_wanted or threading.current_thread() is not threading.main_thread():
        return None
    shell = ipython.get_ipython() if (ipython := sys.modules.get("IPython")) else None
    if hasattr(shell, "kernel"):
        display = sys.modules["IPython.display"].display
        output = cache(lambda: display({"text/plain": ""}, raw=True, display_id=True))
        return lambda text: output().update({"text/plain": text}, raw=True)
    if sys.stderr is not None and sys.stderr.isatty():
        return lambda text: print(f"\r\x1b[K{text}", end="", file=sys.stderr, flush=True)
    return None
