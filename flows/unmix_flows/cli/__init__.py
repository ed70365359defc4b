"""The `unmix` command: its exit statuses. Flags are in `arguments`, the work in `commands`."""

import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from unmix_flows.cli.allocator import reuse_freed_memory
from unmix_flows.cli.arguments import parse
from unmix_flows.console import shutdown, terminal
from unmixcore.engine.interrupts import is_interrupt
from unmixcore.exceptions import InputError, explain


def main() -> NoReturn:
    reuse_freed_memory()
    shutdown.handle_signals()
    terminal.silence_libraries()
    gc.set_threshold(200_000)  # collecting as often as by default makes imports half as fast
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # it would start threads that we never use
    shutdown.leave(execute(sys.argv[1:]))


def execute(arguments: Sequence[str]) -> int:
    """The exit status: 0 done, 1 a run or a survey's cube failed, 2 bad input or usage."""
    try:
        options = parse(list(arguments))
        return import_module(f"unmix_flows.cli.commands.{options.command}").main(options)
    except BrokenPipeError:
        return 1
    except BaseException as error:
        if shutdown.received or is_interrupt(error):
            shutdown.leave_interrupted()
        if terminal.DEBUG or isinstance(error, SystemExit):
            raise
        terminal.complain(explain(error))
        return 2 if isinstance(error, InputError) else 1
    finally:
        shutdown.clean_up()
