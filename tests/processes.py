"""Real commands, dask clusters and Prefect servers on loopback, for tests and benchmarks."""

import json
import os
import socket
import sqlite3
import subprocess
import sys
import time
import urllib.error
import urllib.request
from base64 import b64encode
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import psutil

BIN = Path(sys.executable).parent
_QUIET = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def start(*words, env=None, **options):
    """Start `unmix`. Every process that it starts in turn inherits its mark."""
    mark = os.urandom(8).hex()
    process = subprocess.Popen(
        [BIN / "unmix", *map(str, words)],
        env=os.environ | {"UNMIX_TEST_MARK": mark} | (env or {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        **options,
    )
    process.mark = mark
    return process


def finish(process, timeout=120):
    try:
        out, err = process.communicate(timeout=timeout)
    finally:
        process.kill()
    return SimpleNamespace(status=process.returncode, out=out, err=err, mark=process.mark)


def unmix(*words, **options):
    return finish(start(*words, **options))


def marked(mark):
    """The live processes that descend from one command."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.environ().get("UNMIX_TEST_MARK") == mark:
                found.append(process)
    return found


def wait_for(condition, seconds=60, pause=0.05):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition was not met in time"
        time.sleep(pause)
    return value


def stages(out):
    return json.loads((out / "run.json").read_text())["stages"]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def recorded(folder, query):
    """Rows from the databases of the embedded servers whose TMPDIR was `folder`."""
    rows = []
    for path in sorted(Path(folder).glob("unmix-*/prefect-*/*/prefect.db")):
        with closing(sqlite3.connect(path)) as database:
            rows += database.execute(query).fetchall()
    return rows


def api(url, path, body=None, secret=None):
    login = {"Authorization": f"Basic {b64encode(secret.encode()).decode()}"} if secret else {}
    headers = {"Content-Type": "application/json"} | login
    request = urllib.request.Request(f"{url}{path}", headers=headers)
    data = None if body is None else json.dumps(body).encode()
    opener, deadline = (
        urllib.request.build_opener(urllib.request.ProxyHandler({})),
        time.time() + 30,
    )
    while True:
        try:
            with opener.open(request, data, 30) as answer:
                return json.load(answer)
        except urllib.error.HTTPError as error:
            # A busy SQLite gives 503, which Prefect's own clients retry too.
            if error.code != 503 or time.time() > deadline:
                raise
            time.sleep(0.2)


@contextmanager
def running(*words, **options):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([BIN / words[0], *map(str, words[1:])], **quiet, **options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextmanager
def dask_cluster(folder, workers):
    """A scheduler and single-threaded workers, each a process of its own."""
    from distributed import Client

    address = f"tcp://127.0.0.1:{free_port()}"
    with ExitStack() as stack:
        scheduler = stack.enter_context(running("dask", "scheduler", "--host", address, *_QUIET))
        started = [stack.enter_context(dask_worker(address, folder)) for _ in range(workers)]
        with Client(address, timeout=60, set_as_default=False) as client:
            if workers:
                client.wait_for_workers(workers, timeout=60)
        yield SimpleNamespace(address=address, scheduler=scheduler, workers=started)


def dask_worker(address, folder, *flags, **options):
    own = ("--host", "127.0.0.1", "--nthreads", 1, "--no-nanny", *_QUIET)
    return running("dask", "worker", address, *own, *flags, cwd=folder, **options)


def listening(process):
    """The ports of a process and its children."""
    family = [psutil.Process(process), *psutil.Process(process).children(recursive=True)]
    sockets = [found for member in family for found in member.net_connections()]
    return {found.laddr for found in sockets if found.status == psutil.CONN_LISTEN}


@contextmanager
def prefect_server(home, **variables):
    """A user's own server."""
    port = free_port()
    url = f"http://127.0.0.1:{port}/api"
    env = os.environ | {
        "PREFECT_HOME": str(home),
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "DO_NOT_TRACK": "1",
        **variables,
    }

    def answers():
        with suppress(OSError):
            return api(url, "/health")

    with running(
        "prefect", "server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui", env=env
    ) as process:
        wait_for(answers, 120, 0.2)
        yield SimpleNamespace(url=url, process=process)
