"""Use the user's Prefect server, or else run one on loopback for as long as it is needed."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from unmix_flows.console import shutdown
from unmix_flows.server import internals
from unmix_flows.server.child import Child
from unmix_flows.server.health import names_server, require_server
from unmix_flows.server.overrides import overridden
from unmix_flows.server.watchdog import RETRIES, give_up, watching_server
from unmixcore.exceptions import RunError


class NoServerError(RunError):
    def __init__(self, cause: OSError) -> None:
        self.fact = f"The embedded Prefect server did not start ({cause})."
        super().__init__(f"{self.fact} Set PREFECT_API_URL to another, or use --direct.")


class Server:
    """Make one before the heavy imports, so that the server starts during them."""

    def __init__(self, lasting: bool = False) -> None:
        self.child: Child | None = None
        self.failure: OSError | None = None
        self._undo = ExitStack()
        if names_server():
            return
        try:
            self.child = Child(lasting)
        except OSError as error:
            self.failure = error
            return
        self._undo.callback(self.child.stop)
        shutdown.at_exit(self._undo.close)
        # Prefect reads these when it is imported, here and in the rounds that `serve` starts.
        variables = {name: str(value) for name, value in _client_settings(self.child).items()}
        proxyless = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
        variables["no_proxy"] = ",".join(filter(None, [proxyless, "127.0.0.1"]))
        self._undo.enter_context(_environment(variables))

    @contextmanager
    def connected(self) -> Iterator[str]:
        """Point Prefect at a server that answers. Yields the address of its UI."""
        from prefect.settings import get_current_settings

        if self.failure:
            raise NoServerError(self.failure)
        if self.child is None:
            require_server()
            with watching_server(), _recorded(wait_for_tasks=False):
                yield get_current_settings().ui_url or str(get_current_settings().api.url)
            return
        with self._undo, overridden(_client_settings(self.child)):
            try:
                self.child.wait_until_ready()
            except OSError as error:
                raise NoServerError(error) from None
            self.child.on_death(
                lambda: give_up("The Prefect server was lost. Run again to resume.")
            )
            with watching_server(), _recorded(wait_for_tasks=True):
                yield self.child.url


def _client_settings(child: Child) -> dict[str, Any]:
    return {
        "PREFECT_API_URL": f"{child.url}/api",
        "PREFECT_API_AUTH_STRING": child.secret,
        "PREFECT_UI_URL": child.url,
        "PREFECT_LOCAL_STORAGE_PATH": child.home.path / "storage",  # a failed run's exception
        "PREFECT_CLIENT_MAX_RETRIES": RETRIES,
        "PREFECT_CLIENT_CSRF_SUPPORT_ENABLED": False,
        "PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED": False,
    }


@contextmanager
def _environment(variables: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in variables.keys() & os.environ.keys()}
    os.environ |= variables
    try:
        yield
    finally:
        for name in variables:
            os.environ.pop(name, None)
        os.environ |= before


@contextmanager
def _recorded(wait_for_tasks: bool) -> Iterator[None]:
    """Let events and logs reach the server before the process ends."""
    try:
        yield
    finally:
        internals.send_pending(5)
        if wait_for_tasks:
            with suppress(Exception):
                _wait_for_tasks()


def _wait_for_tasks() -> None:
    """Their states travel as events, which the server records a moment later."""
    from prefect import get_client
    from prefect.client.schemas.filters import TaskRunFilter

    from unmix_tasks import finished_runs

    final = {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}
    last = TaskRunFilter.model_validate({"id": {"any_": list(finished_runs)}, "state": final})
    deadline = time.monotonic() + 10
    with get_client(sync_client=True) as client:
        while finished_runs and time.monotonic() < deadline:
            if len(client.read_task_runs(task_run_filter=last)) == len(finished_runs):
                break
            time.sleep(0.02)
