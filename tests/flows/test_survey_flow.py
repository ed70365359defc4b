import re
import shutil

import pytest

from tests import processes
from tests.fields import field
from unmixcore.results.folder import read_state


def of_run(run):
    return {"flow_runs": {"id": {"any_": [run["id"]]}}}


def logs_of(server, run):
    query = {"logs": {"flow_run_id": {"any_": [run["id"]]}}}
    return "\n".join(line["message"] for line in processes.api(server.url, "/logs/filter", query))


@pytest.mark.slow
def test_each_cube_is_a_named_subflow_and_the_summary_an_artifact(server, cube_file, tmp_path):
    shutil.copy(cube_file, tmp_path / "twin\udcff.fits")
    (tmp_path / "broken.fits").write_text("no")
    outcome = processes.unmix(
        "survey", tmp_path, "--out", tmp_path / "out", env={"PREFECT_API_URL": server.url}
    )
    assert (outcome.status, outcome.err) == (1, "")
    assert "2 done, 1 failed" in outcome.out
    assert read_state(tmp_path / "out/broken")["stamp"]  # as bad input, and so not tried again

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
    assert re.fullmatch(r"round-\d{4}-\d\d-\d\dT[\d:]{8}Z", parent["name"])
    assert "2 done, 1 failed" in logs_of(server, parent)

    (broken,) = (run for run in children if run["name"] == "broken")
    assert "broken.fits: it is not FITS" in broken["state"]["message"]
    assert "Traceback" not in logs_of(server, broken)

    (cube,) = (run for run in children if run["name"] == "cube")
    assert "3 components" in logs_of(server, cube)
    (found,) = processes.api(server.url, "/artifacts/filter", of_run(cube))
    assert "out/cube/report.html" in found["data"]
    assert len(re.findall(r"\| (trust|caution|distrust) \|", found["data"])) == 3

    processes.unmix(
        "survey", tmp_path, "--out", tmp_path / "out", env={"PREFECT_API_URL": server.url}
    )
    rounds = {"flows": {"name": {"any_": ["unmix-survey"]}}}
    assert len(processes.api(server.url, "/flow_runs/filter", rounds)) == 2
    summaries = {"artifacts": {"key": {"any_": ["unmix-survey"]}}}
    assert len(processes.api(server.url, "/artifacts/filter", summaries)) == 1


@pytest.mark.slow
def test_prefect_shows_the_stages_of_cubes_that_workers_ran_whole(server, tmp_path):
    for number in range(3):
        field(number, side=14, same_grid=True).hdu.writeto(tmp_path / f"whole-{number}.fits")
    with processes.dask_cluster(tmp_path, 1) as cluster:
        words = ("--out", tmp_path / "out", "--joint", "--scheduler", cluster.address)
        outcome = processes.unmix("survey", tmp_path, *words, env={"PREFECT_API_URL": server.url})
    assert outcome.status == 0, outcome
    named = {"flow_runs": {"name": {"any_": ["whole-1"]}}}
    (run,) = processes.api(server.url, "/flow_runs/filter", named)
    assert "on a dask worker" in logs_of(server, run)

    stages = [stage["name"] for stage in processes.stages(tmp_path / "out/whole-1")]
    query = server.url, "/task_runs/filter", of_run(run) | {"sort": "EXPECTED_START_TIME_ASC"}
    processes.wait_for(lambda: len(processes.api(*query)) == len(stages))
    tasks = processes.api(*query)
    assert [task["task_key"] for task in tasks] == [f"unmix-{stage}" for stage in stages]
    assert [task["state_name"] for task in (tasks[0], tasks[-1])] == ["Cached", "Completed"]
    assert run["start_time"] < tasks[0]["start_time"] < tasks[-1]["end_time"] < run["end_time"]
    assert tasks[0]["id"] in [given["id"] for given in tasks[1]["task_inputs"]["inputs"]]


@pytest.mark.slow
def test_an_interrupted_round_fails_no_cube_and_leaves_none_running(cube_file, tmp_path):
    out = tmp_path / "out"
    words = ("--method", "mc-nmf", "--runs", 10_000, "--nmf-exact", "--scheduler", "processes")
    process = processes.start(
        "survey", cube_file, "--out", out, *words, env={"TMPDIR": str(tmp_path)}
    )
    processes.wait_for(lambda: list(out.glob(".unmix-cache/monte-carlo-part-*")), 120)
    process.terminate()
    assert processes.finish(process, 30).status == 143
    processes.wait_for(lambda: not processes.marked(process.mark), 15)
    assert read_state(out / "cube")["cause"].startswith("Interrupted")
    assert ("Running",) not in processes.recorded(tmp_path, "select state_name from flow_run")
