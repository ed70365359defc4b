"""Use the user's Prefect server, or else run one on loopback for as long as it is needed."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from unmix_flows.console import shutdown
from unmix_flows.server import internals
from unmix_flows.server.child import Child
from unmix_flows.server.health import names_server, require_server
from unmix_flows.server.watchdog import give_up, watching_server
from unmixcore.exceptions import RunError


class NoServerError(RunError):
    def __init__(self, cause: OSError) -> None:
        self.fact = f"The embedded Prefect server did not start ({cause})."
        super().__init__(f"{self.fact} Set PREFECT_API_URL to another, or use --direct.")


class Server:
    """Make one before the heavy imports, so that the server starts during them."""

    def __init__(self, lasting: bool = False) -> None:
        self.lasting, self.child = lasting, None
        self.failure: OSError | None = None
        if not names_server():
            try:
                self.child = Child(lasting)
                shutdown.at_exit(self.child.stop)
            except OSError as error:
                self.failure = error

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
        try:
            with self._logged_in(self.child), watching_server(), _recorded(wait_for_tasks=True):
                yield self.child.url
        finally:
            self.child.stop()

    @contextmanager
    def _logged_in(self, child: Child) -> Iterator[None]:
        from prefect import settings

        try:
            child.wait_until_ready()
        except OSError as error:
            raise NoServerError(error) from None
        child.on_death(lambda: give_up("The Prefect server was lost. Run again to resume."))
        # A proxy could not reach our loopback.
        os.environ["no_proxy"] = ",".join(
            filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), "127.0.0.1"])
        )
        values = {
            "PREFECT_API_URL": f"{child.url}/api",
            "PREFECT_API_AUTH_STRING": child.secret,
            "PREFECT_UI_URL": child.url,
            "PREFECT_CLIENT_CSRF_SUPPORT_ENABLED": "false",
            "PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED": "false",
        }
        if self.lasting:  # for its rounds, in which the user's own variables would win
            os.environ |= values
        with settings.temporary_settings({getattr(settings, k): v for k, v in values.items()}):
            yield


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
