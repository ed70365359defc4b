"""An embedded server, as the command that owns it sees it."""

import os
import secrets
import socket
import subprocess
import sys
import threading
from base64 import b64encode
from collections.abc import Callable
from contextlib import suppress

from unmix_flows import NO_TELEMETRY
from unmix_flows.server.home import claim_home

UI_PORT = 4200
START_SECONDS = 300

_SETTINGS = {
    "PREFECT_API_DATABASE_MIGRATE_ON_START": "false",
    "PREFECT_SERVER_DATABASE_TIMEOUT": "60",
}
_PASSING_SETTINGS = {
    "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
    "PREFECT_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED": "false",  # task runs are still recorded
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
}


class Child:
    """A server on loopback that obeys only `secret`. A `lasting` one has a UI and schedules."""

    def __init__(self, lasting: bool) -> None:
        self.home, self.stopping = claim_home(), False
        self.secret = f"unmix:{secrets.token_urlsafe(24)}"
        self.secret_file, self.log = self.home.path / "password", self.home.path / "server.log"
        # This process keeps the socket too. If the server dies, nobody else can take its port.
        self.listener = _listen(UI_PORT if lasting else 0)
        self.url = f"http://127.0.0.1:{self.listener.getsockname()[1]}"
        self.secret_file.unlink(missing_ok=True)
        if lasting:
            self.secret_file.touch(0o600)
            self.secret_file.write_text(self.secret + "\n")
        words = [str(self.listener.fileno()), "lasting" if lasting else "passing"]
        with self.log.open("wb") as log:
            # -P keeps the user's folder off the path. A session of its own keeps Ctrl-C away
            # until the flow's last state is recorded.
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "unmix_flows.server.process", *words],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                bufsize=0,
                pass_fds=[self.listener.fileno(), self.home.lock.fileno()],
                env=self._environment(lasting),
                start_new_session=True,
            )
        assert self.process.stdin is not None
        self.input = self.process.stdin
        self.input.write(self.secret.encode() + b"\n")
        self.first_request = self._ask_early()

    def wait_until_ready(self) -> None:
        """Raises OSError, with the cause, if it does not come up."""
        with self.first_request as connection:
            for _ in range(START_SECONDS):
                with suppress(TimeoutError):
                    if b" 200 " in connection.recv(64):
                        return
                    break
                if self.process.poll() is not None:
                    break
        errors = [
            line for line in self.log.read_text(errors="replace").split("\n") if "Error" in line
        ]
        raise OSError(errors[-1].strip() if errors else "it gave no answer")

    def on_death(self, react: Callable[[], None]) -> None:
        def watch() -> None:
            self.process.wait()
            if not self.stopping:
                react()

        threading.Thread(target=watch, daemon=True).start()

    def stop(self) -> None:
        if self.stopping:
            return
        self.stopping = True
        self.input.close()
        self.process.kill()  # it may be stopped, or deep in an import. SQLite loses nothing
        self.process.wait()
        self.secret_file.unlink(missing_ok=True)
        self.first_request.close()
        self.listener.close()
        self.home.lock.close()

    def _ask_early(self) -> socket.socket:
        """This waits in the socket's queue, and then takes on the slowness of a first request."""
        connection = socket.create_connection(self.listener.getsockname(), 1)
        login = b64encode(self.secret.encode())
        connection.sendall(
            b"POST /api/artifacts/count HTTP/1.0\r\nAuthorization: Basic %b\r\n\r\n" % login
        )
        return connection

    def _environment(self, lasting: bool) -> dict[str, str]:
        """None of the user's Prefect settings, which are for a server of their own."""
        theirs = {k: v for k, v in os.environ.items() if not k.upper().startswith("PREFECT_")}
        of_ui = {
            "PREFECT_SERVER_UI_API_URL": f"{self.url}/api",
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(self.home.path / "ui"),
        }
        own = {"PREFECT_HOME": str(self.home.path)} | (of_ui if lasting else _PASSING_SETTINGS)
        return theirs | NO_TELEMETRY | _SETTINGS | own


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError:
        return socket.create_server(("127.0.0.1", 0))
