"""The embedded server on a machine that others use too."""

import json
import os
import sqlite3
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path
from types import SimpleNamespace
from urllib.error import HTTPError

import psutil
import pytest
from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

from tests import processes
from unmix_flows.server import home
from unmix_flows.server.child import Child
from unmix_flows.server.database import NAME, prepare_database


@pytest.fixture
def places(tmp_path, monkeypatch):
    """Two temporary folders: the one that TMPDIR names, and the system's."""
    for name in "ab":
        (tmp_path / name).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "a"))
    monkeypatch.setattr(home, "TEMPORARY", (str(tmp_path / "b"),))
    return tmp_path / "a", tmp_path / "b"


def log_in_to_events(url, token):
    with connect(f"ws{url[4:]}/api/events/in", subprotocols=["prefect"], proxy=None) as socket:
        socket.send(json.dumps({"type": "auth", "token": token}))
        return json.loads(socket.recv(30))["type"]


@pytest.mark.slow
def test_servers_started_together_each_obey_only_their_own_secret(places):
    with ExitStack() as stack:
        children = [Child(lasting=False) for _ in range(2)]
        for child in children:
            stack.callback(child.stop)
        for child, other in (children, children[::-1]):
            child.wait_until_ready()
            url, process = f"{child.url}/api", psutil.Process(child.process.pid)
            assert processes.api(url, "/flows/filter", {}, child.secret) == []
            processes.api(url, "/flows/", {"name": "mine"}, child.secret)
            assert log_in_to_events(child.url, child.secret) == "auth_success"
            for wrong in (None, other.secret):
                with pytest.raises(HTTPError, match="401"):
                    processes.api(url, "/flows/", {"name": "theirs"}, wrong)
                with pytest.raises(WebSocketException):
                    log_in_to_events(child.url, wrong)
            assert child.secret not in str([process.cmdline(), process.environ()])
            assert {host for host, _ in processes.listening(process.pid)} == {"127.0.0.1"}
    assert processes.recorded(places[0], "select name from flow") == [("mine",)] * 2


def test_jobs_at_once_get_a_home_each_and_later_ones_reuse_them(places):
    first, second = home.claim_home(), home.claim_home()
    assert first.path != second.path
    assert first.path.parents[1].stat().st_mode & 0o777 == 0o700
    first.lock.close()
    assert home.claim_home().path == first.path


@pytest.mark.parametrize("flaw", ["network disk", "open to others", "a link", "another's"])
def test_a_folder_that_is_not_private_and_local_is_passed_over(places, monkeypatch, flaw):
    named, system = places
    folder = named / f"unmix-{os.getuid()}"
    if flaw == "network disk":
        mounts = [("/", "ext4"), (str(named), "nfs4")]
        listed = [SimpleNamespace(mountpoint=path, fstype=kind) for path, kind in mounts]
        monkeypatch.setattr(psutil, "disk_partitions", lambda all: listed)
    elif flaw == "open to others":
        folder.mkdir()
        folder.chmod(0o755)
    elif flaw == "a link":
        folder.symlink_to(tempfile.mkdtemp())
    elif os.getuid() == 0:
        folder.mkdir(0o700)
        os.chown(folder, 1, 1)
    else:
        pytest.skip("only root can give a folder away")
    assert home.claim_home().path.is_relative_to(system)


def test_one_migration_serves_every_home_and_mends_a_damaged_one(tmp_path):
    migrated = []

    def prepare(name, interrupted=False):
        path = Path(tmp_path, name, NAME)

        def migrate():
            migrated.append(name)
            with closing(sqlite3.connect(path)) as database:
                database.executescript("create table alembic_version as select 'early' as step")
                if interrupted:
                    raise KeyboardInterrupt
                database.executescript("update alembic_version set step = 'last'")
            return True

        path.parent.mkdir(exist_ok=True)
        assert prepare_database(path.parent, migrate)
        with closing(sqlite3.connect(path)) as database:
            return database.execute("select * from alembic_version").fetchall()

    with pytest.raises(KeyboardInterrupt):
        prepare("0", interrupted=True)
    assert prepare("0") == prepare("1") == prepare("0") == [("last",)]
    (tmp_path / "1" / NAME).write_bytes(b"cut short")
    assert prepare("1") == [("last",)]
    assert migrated == ["0", "0"]
