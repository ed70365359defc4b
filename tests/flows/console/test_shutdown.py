"""A signal stops the command wherever it lands. Each test raises it at one awkward place."""

import signal
import subprocess
import sys
from textwrap import dedent

import pytest

from unmixcore.results.folder import read_state

MESSAGE = "unmix: Interrupted. Run the same command again to resume.\n"


def run_script(script, *words):
    command = [sys.executable, "-c", dedent(script), *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    return done.returncode, done.stderr


def signalled_in(function, number, *words):
    """Run the command, and raise the signal on entering the first function of that name."""
    script = f"""
        import signal, sys
        from unmix_flows.cli import main
        from unmix_flows.server.embedded import Server

        def watch(frame, event, _):
            if frame.f_code.co_name == {function!r}:
                sys.setprofile(None)
                signal.raise_signal({int(number)})

        connected = Server.connected
        Server.connected = lambda server: sys.setprofile(watch) or connected(server)
        main()
    """
    return run_script(script, *words)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.parametrize("function", ["_create_task_run_locally", "__del__"])
def test_a_run_is_interrupted_and_has_not_failed(cube_file, tmp_path, function, number):
    words = ("run", cube_file, "--out", tmp_path / "out")
    assert signalled_in(function, number, *words) == (128 + number, MESSAGE)
    assert read_state(tmp_path / "out")["status"] == "waiting"


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_an_interrupt_that_a_finaliser_drops_is_raised_again(number):
    script = f"""
        import signal, sys, time
        from unmix_flows.console import shutdown

        class Finalised:
            def __del__(self):
                signal.raise_signal({int(number)})

        shutdown.handle_signals()
        try:
            Finalised()
            time.sleep(60)
        except KeyboardInterrupt:
            sys.exit(shutdown.received[0])
    """
    assert run_script(script) == (number, "")


def test_a_signal_that_another_handler_swallows_still_ends_the_process():
    script = """
        import signal, time
        from unmix_flows.console import shutdown

        shutdown.GRACE = 0.1
        shutdown.handle_signals()
        signal.signal(signal.SIGTERM, lambda *_: None)
        signal.raise_signal(signal.SIGTERM)
        time.sleep(60)
    """
    assert run_script(script) == (143, MESSAGE)
