import shutil

from tests import processes


def test_each_cube_is_a_named_subflow_and_the_summary_an_artifact(server, cube_file, tmp_path):
    shutil.copy(cube_file, tmp_path / "twin.fits")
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
        "twin": "Completed",
        "broken": "Failed",
    }
    (summary,) = processes.api(
        server.url, "/artifacts/filter", {"artifacts": {"key": {"any_": ["unmix-survey"]}}}
    )
    assert summary["flow_run_id"] == parent["id"]
    assert "| broken | failed |" in summary["data"]
