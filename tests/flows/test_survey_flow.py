import shutil
import sqlite3
from contextlib import closing

import pytest

from tests import processes
from unmixcore.results.folder import read_state


@pytest.mark.slow
def test_each_cube_is_a_named_subflow_and_the_summary_an_artifact(server, cube_file, tmp_path):
    shutil.copy(cube_file, tmp_path / "twin\udcff.fits")
    (tmp_path / "broken.fits").write_text("no")
    outcome = processes.unmix(
        "survey", tmp_path, "--out", tmp_path / "out", env={"PREFECT_API_URL": server.url}
    )
    assert (outcome.status, outcome.err) == (1, "")
    assert "2 done, 1 failed" in outcome.out

    (parent,) = processes.api(
        server.url, "/flow_runs/filter", {"flows": {"name": {"any_": ["unmix-survey"]}}}
    )
    children = processes.api(
        server.url,
        "/flow_runs/filter",
        {"flow_runs": {"parent_flow_run_id": {"any_": [parent["id"]]}}},
    )
    assert {run["name"]: run["state_name"] for run in children} == {
        "cube": "Completed",
        "twin_": "Completed",
        "broken": "Failed",
    }
    (summary,) = processes.api(
        server.url, "/artifacts/filter", {"artifacts": {"key": {"any_": ["unmix-survey"]}}}
    )
    assert summary["flow_run_id"] == parent["id"]
    assert "| broken | failed |" in summary["data"]


@pytest.mark.slow
def test_an_interrupted_round_fails_no_cube_and_leaves_none_running(cube_file, tmp_path):
    out, home = tmp_path / "out", tmp_path / "home"
    words = ("--method", "mc-nmf", "--runs", 10_000, "--nmf-exact", "--scheduler", "processes")
    process = processes.start(
        "survey", cube_file, "--out", out, *words, env={"PREFECT_HOME": str(home)}
    )
    processes.wait_for(lambda: list(out.glob(".unmix-cache/monte-carlo-part-*")), 120)
    process.terminate()
    assert processes.finish(process, 30).status == 143
    processes.wait_for(lambda: not processes.marked(process.mark), 15)
    assert read_state(out / "cube")["cause"].startswith("Interrupted")
    with closing(sqlite3.connect(home / "prefect.db")) as database:
        assert "Running" not in {
            name for (name,) in database.execute("select state_name from flow_run")
        }
