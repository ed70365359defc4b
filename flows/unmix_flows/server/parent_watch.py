"""Tie a scheduled round's process to the `unmix serve` that started it."""

import os
import threading
import time
from contextlib import suppress

import psutil

from unmix_flows.console import shutdown, terminal

_PARENT = "UNMIX_SERVED_BY"


def mark_rounds() -> None:
    """Call this in the serving process. Rounds inherit its environment."""
    os.environ[_PARENT] = str(os.getpid())
    os.environ["PYTHONSAFEPATH"] = "1"  # keeps the user's folder off their path


def adopt_round() -> bool:
    """Make a served round as quiet as the command, and end it with that. False if not served."""
    if _PARENT not in os.environ:
        return False
    terminal.silence_libraries()
    threading.Thread(target=_follow, args=(int(os.environ[_PARENT]),), daemon=True).start()
    return True


def abandon_round() -> None:
    """Leave once Prefect has had a moment to record it, without waiting for the cubes."""
    timer = threading.Timer(2, shutdown.leave, [1])
    timer.daemon = True
    timer.start()


def _follow(parent: int) -> None:
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(1)
    shutdown.leave(1)
