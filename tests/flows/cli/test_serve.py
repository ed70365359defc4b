import itertools
import re
import shutil
import signal
from datetime import datetime
from functools import partial
from pathlib import Path
from urllib.error import HTTPError

import pytest

from tests import processes
from tests.checks import assert_refused
from unmix_flows.round_steps import ROUND_LOCK
from unmixcore.results.folder import is_locked, read_state


@pytest.mark.slow
def test_a_schedule_survives_a_crash_and_runs_only_a_new_cube(cube_file, tmp_path):
    incoming, out = tmp_path / "incoming", tmp_path / "out"
    incoming.mkdir()
    (tmp_path / "tasks.py").write_text("raise SystemExit")
    shutil.copy(cube_file, incoming / "first.fits")
    (incoming / "junk.fits").write_text("junk")
    process = processes.start(
        "serve",
        "incoming",
        "--out",
        "out",
        "--interval",
        "2s",
        cwd=tmp_path,
        env={"PREFECT_API_AUTH_STRING": "for:theirs"},
    )
    try:
        url = re.search(r"http://127\.0\.0\.1:\d+", process.stdout.readline())[0] + "/api"
        password = Path(process.stdout.readline().split("password in ")[1].strip())
        secret = password.read_text().strip()
        api = partial(processes.api, url, secret=secret)
        assert password.stat().st_mode & 0o777 == 0o600
        assert processes.api(url.removesuffix("/api"), "/ui-settings")["auth"] == "BASIC"
        with pytest.raises(HTTPError, match="401"):
            processes.api(url, "/deployments/filter", {})
        processes.wait_for(lambda: is_locked(out / ROUND_LOCK))
        for child in processes.marked(process.mark):
            assert secret not in " ".join(child.cmdline())
            if "prefect.engine" in child.cmdline():
                child.kill()
        processes.wait_for(lambda: read_state(out / "first")["status"] == "done", 90)
        written = (out / "first/run.json").stat().st_mtime_ns

        shutil.copy(cube_file, incoming / "second.fits")
        processes.wait_for(lambda: read_state(out / "second")["status"] == "done", 90)
        assert (out / "first/run.json").stat().st_mtime_ns == written
        processes.wait_for(lambda: any("2 done" in a["data"] for a in api("/artifacts/filter", {})))

        query = {
            "flows": {"name": {"any_": ["unmix-survey"]}},
            "flow_runs": {"start_time": {"is_null_": False}},
        }
        rounds = api("/flow_runs/filter", query | {"sort": "START_TIME_ASC"})
        assert rounds[0]["state_name"] == "Crashed"
        for earlier, later in itertools.pairwise(rounds):
            assert earlier["end_time"] <= later["start_time"]
        lateness = datetime.fromisoformat(rounds[-1]["start_time"]) - datetime.fromisoformat(
            rounds[-1]["expected_start_time"]
        )
        assert lateness < datetime.fromisoformat(rounds[-1]["start_time"]) - datetime.fromisoformat(
            rounds[-2]["start_time"]
        )
    finally:
        process.send_signal(signal.SIGTERM)
        outcome = processes.finish(process, 30)
    assert "Traceback" not in outcome.err + outcome.out
    assert secret not in outcome.err + outcome.out
    assert not password.exists()
    assert "junk.fits: it is not FITS" in outcome.out
    processes.wait_for(lambda: not processes.marked(process.mark), 15)


@pytest.mark.slow
def test_a_bad_schedule_is_refused(tmp_path):
    assert_refused(
        processes.unmix("serve", tmp_path, "--out", tmp_path / "out", "--cron", "0 2 30 2 *"),
        "0 2 30 2 *",
    )


@pytest.mark.slow
def test_a_round_that_raises_leaves_nothing_in_the_users_prefect_home(tmp_path):
    home, survey = tmp_path / "home", tmp_path / "survey.toml"
    home.mkdir()
    survey.write_text('inputs = ["*.fits"]')
    words = ("serve", survey, "--out", tmp_path / "out", "--interval", "1s")
    process = processes.start(*words, env={"PREFECT_HOME": str(home), "TMPDIR": str(tmp_path)})
    try:
        assert "Serving" in process.stdout.readline()
        survey.write_text("inputs = [")
        failed = "select id from flow_run where state_name = 'Failed'"
        processes.wait_for(lambda: processes.recorded(tmp_path, failed), 120, 0.5)
    finally:
        process.terminate()
        processes.finish(process, 60)
    assert not [path for path in home.rglob("*") if path.is_file()]
