"""A user's own Prefect server, when it will not take our requests."""

import http.client
import threading
import time
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import pytest

from tests import processes
from tests.checks import assert_refused

pytestmark = pytest.mark.slow


@contextmanager
def gateway(url, refusal):
    """A proxy before a real server. `refusal(path)` gives a status to answer with, or None."""

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, headers, content = refusal(self.path), [("Retry-After", "0.2")], b"{}"
            if status is None:
                with closing(http.client.HTTPConnection(urlsplit(url).netloc)) as behind:
                    asked = {k: v for k, v in self.headers.items() if k.lower() != "upgrade"}
                    behind.request(self.command, self.path, body, asked)
                    reply = behind.getresponse()
                    status, headers, content = reply.status, reply.getheaders(), reply.read()
            self.send_response_only(status)
            for name, value in headers:
                if name.lower() != "transfer-encoding":
                    self.send_header(name, value)
            self.end_headers()
            self.wfile.write(content)

        do_GET = do_POST = do_PATCH = answer

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{proxy.server_port}/api"
        finally:
            proxy.shutdown()


@pytest.fixture
def start(cube_file, tmp_path):
    def start(url, *flags, **variables):
        words = ("run", cube_file, "--out", tmp_path / "out", *flags)
        return processes.start(*words, env={"PREFECT_API_URL": url} | variables)

    return start


def test_a_server_with_a_password_from_refusal_to_its_loss(start, tmp_path):
    with processes.prefect_server(tmp_path, PREFECT_SERVER_API_AUTH_STRING="a:b") as server:
        assert_refused(processes.finish(start(server.url)), "(401)", "PREFECT_API_AUTH_STRING")
        login = {"PREFECT_API_AUTH_STRING": "a:b"}
        wrong = start(server.url.removesuffix("/api"), **login)
        assert_refused(processes.finish(wrong), "(404)", "ends in /api")

        process = start(server.url, "--method", "all", **login)
        processes.wait_for(lambda: list(tmp_path.glob("out/.unmix-cache/load-*")))
    outcome = processes.finish(process, 90)
    assert outcome.status == 1
    assert outcome.err.splitlines()[-1].startswith("unmix: The Prefect server was lost")
    assert "Traceback" not in outcome.err


def test_rate_limiting_only_delays_a_run(start, server, cube_file):
    began = {}

    def limit(path):
        """From the first request, and again for longer than Prefect's client and watchdog wait."""
        step, seconds = ("state", 25) if "set_state" in path or "state" in began else ("any", 2)
        return (
            429 if time.monotonic() - began.setdefault(step, time.monotonic()) < seconds else None
        )

    with gateway(server.url, limit) as url:
        outcome = processes.finish(start(url))
    assert outcome.status == 0, outcome.err
    assert set(outcome.err.splitlines()) == {
        "waiting: the Prefect server is limiting the rate of requests"
    }
    named = {"flow_runs": {"name": {"any_": [cube_file.name]}}}
    runs = processes.api(server.url, "/flow_runs/filter", named)
    assert [run["state_name"] for run in runs] == ["Completed"]


def test_credentials_that_lapse_during_a_run_are_named(start, server, cube_file):
    lapsed = threading.Event()

    def refuse(path):
        if path.endswith("/flows/"):
            lapsed.set()
        return 401 if lapsed.is_set() else None

    with gateway(server.url, refuse) as url:
        outcome = processes.finish(start(url))
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
    assert "refuses our credentials (401)" in outcome.err
