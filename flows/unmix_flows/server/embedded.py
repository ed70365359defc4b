"""Find the user's Prefect server, or else run one on loopback for as long as it is needed."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from unmix_flows.console import shutdown
from unmix_flows.server.watchdog import is_healthy, watching_server
from unmixcore.exceptions import RunError, SetupError

UI_PORT = 4200
START_SECONDS = 300

_SERVER_SETTINGS = {
    "PREFECT_API_DATABASE_MIGRATE_ON_START": "false",  # server_process does that
    "PREFECT_SERVER_DATABASE_TIMEOUT": "60",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL": "0.5",
}
_PASSING_SETTINGS = {
    "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
}


class Server:
    """Make one before the heavy imports, so that the server starts during them."""

    def __init__(self, lasting: bool = False) -> None:
        self.process: subprocess.Popen[bytes] | None = None
        self.url = ""
        if not os.environ.get("PREFECT_API_URL"):
            self._spawn(lasting)

    @contextmanager
    def connected(self) -> Iterator[str]:
        """Point Prefect at a server that answers. Yields the address of its UI."""
        from prefect.settings import (
            PREFECT_API_URL,
            PREFECT_UI_URL,
            get_current_settings,
            temporary_settings,
        )

        theirs = get_current_settings()
        if theirs.api.url:  # a profile or a prefect.toml can name one too
            self.stop()
            if not is_healthy():
                raise SetupError(
                    f"{theirs.api.url}: no Prefect server answers there. Start it, unset "
                    "PREFECT_API_URL, or use --direct."
                )
            with watching_server(), _recorded(wait_for_tasks=False):
                yield theirs.ui_url or theirs.api.url
            return
        self._wait_until_ready()
        # A proxy could not reach our loopback.
        os.environ["no_proxy"] = ",".join(
            filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), "127.0.0.1"])
        )
        try:
            with (
                temporary_settings({PREFECT_API_URL: f"{self.url}/api", PREFECT_UI_URL: self.url}),
                watching_server(),
                _recorded(wait_for_tasks=True),
            ):
                yield self.url
        finally:
            self.stop()

    def stop(self) -> None:
        if self.process is not None and self.process.stdin is not None:
            with suppress(OSError):
                self.process.stdin.close()
            self.process.wait()
        self.process = None

    def _spawn(self, lasting: bool) -> None:
        with socket.socket() as listener:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                listener.bind(("127.0.0.1", UI_PORT if lasting else 0))
            except OSError:
                listener.bind(("127.0.0.1", 0))
            listener.listen()
            self.port = listener.getsockname()[1]
            self.url = f"http://127.0.0.1:{self.port}"
            self.log = tempfile.TemporaryFile()  # noqa: SIM115
            own = {"PREFECT_SERVER_UI_API_URL": f"{self.url}/api"} if lasting else _PASSING_SETTINGS
            # -P keeps the user's folder off the path. A session of its own keeps Ctrl-C away
            # until the flow's last state is recorded.
            self.process = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-m",
                    "unmix_flows.server.process",
                    str(listener.fileno()),
                    "lasting" if lasting else "passing",
                ],
                stdin=subprocess.PIPE,
                stdout=self.log,
                stderr=self.log,
                pass_fds=[listener.fileno()],
                env=_SERVER_SETTINGS | own | dict(os.environ),
                start_new_session=True,
            )
        shutdown.at_exit(self.stop)

    def _wait_until_ready(self) -> None:
        assert self.process is not None
        assert self.process.stdin is not None
        try:
            self.process.stdin.write(b"\n")
            self.process.stdin.flush()
            # The socket is listening already, so this waits in its queue until the server is up.
            with socket.create_connection(("127.0.0.1", self.port), START_SECONDS) as connection:
                connection.sendall(b"GET /api/health HTTP/1.0\r\n\r\n")
                if b" 200 " in connection.recv(64):
                    return
        except OSError:
            pass
        self.stop()
        self.log.seek(0)
        cause = [
            line
            for line in self.log.read().decode(errors="replace").splitlines()
            if "Error" in line
        ] or ["no answer"]
        raise RunError(
            f"The embedded Prefect server did not start ({cause[-1].strip()}). Set PREFECT_HOME to "
            "a new folder, or use --direct."
        )


@contextmanager
def _recorded(wait_for_tasks: bool) -> Iterator[None]:
    """Let events and logs reach the server before the process ends."""
    from prefect import get_client
    from prefect.client.schemas.filters import TaskRunFilter
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    from unmix_tasks import finished_runs

    try:
        yield
    finally:
        for worker in (EventsWorker, APILogWorker):
            worker.drain_all(timeout=5)
        # Task states travel as events, which the server records a moment later.
        final = {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}
        last = TaskRunFilter.model_validate({"id": {"any_": list(finished_runs)}, "state": final})
        deadline = time.monotonic() + 10
        with suppress(Exception), get_client(sync_client=True) as client:
            while wait_for_tasks and finished_runs and time.monotonic() < deadline:
                if len(client.read_task_runs(task_run_filter=last)) == len(finished_runs):
                    break
                time.sleep(0.05)
