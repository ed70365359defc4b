"""The command in real processes: through Prefect, directly, and on clusters."""

import json
import os
import subprocess
import sys
from collections import Counter

import pytest
import xarray as xr
from distributed import Client

from tests import processes
from tests.checks import assert_refused, assert_same_answer
from unmixcore import simulate, unmix

METHODS = ("auto", "mass-nmf-map", "mc-nmf")
FLAGS = (
    "--runs",
    20,
    "--seed",
    3,
    "--memory",
    "1MB",
    *(w for m in METHODS for w in ("--method", m)),
)


def assert_library_agrees(cube, out):
    for method in METHODS:
        stored = xr.open_zarr(out / f"{method}.zarr")
        assert_same_answer(stored, unmix(cube, method, runs=20, seed=3), 1e-5)


def test_the_embedded_server_is_quiet_private_records_every_task_and_leaves(cube_file, tmp_path):
    home, elsewhere = tmp_path / "home", f"sqlite+aiosqlite:///{tmp_path}/home/other.db"
    theirs = {
        "tasks.py": "raise SystemExit('imported from the working folder')",
        "flows/__init__.py": "raise SystemExit",
        "numpy.py": "raise SystemExit",
        ".env": "PREFECT_SERVER_API_BASE_PATH=/theirs",
        "prefect.toml": f'[server.database]\nconnection_url = "{elsewhere}"',
        "home/profiles.toml": 'active = "a"\n[profiles.a]\nPREFECT_API_KEY = "theirs"',
        "home/prefect.db": "of an older Prefect",
    }
    for name, text in theirs.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    env = {
        "PREFECT_HOME": str(home),
        "TMPDIR": str(tmp_path),
        "PREFECT_API_AUTH_STRING": "for:theirs",
        "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_ENABLED": "false",
    }
    for out in ("out", "again", "again"):  # the last is a repeat, which starts no server
        words = ("run", "cube.fits", "--out", out, "--cache", "cache", *FLAGS)
        outcome = processes.unmix(*words, cwd=tmp_path, env=env)
        assert outcome.status == 0, outcome.err
        assert all(line[-1].isdigit() for line in outcome.err.splitlines())  # progress
        assert "auto: 3 components" in outcome.out
        assert not processes.marked(outcome.mark)
    assert_library_agrees(cube_file, tmp_path / "out")
    assert {path.name for path in home.iterdir()} == {"prefect.db", "profiles.toml"}
    assert all((tmp_path / name).read_text() == text for name, text in theirs.items())

    stages = processes.stages(tmp_path / "again")
    assert {stage["status"] for stage in stages} == {"cached"}
    states = Counter(processes.recorded(tmp_path, "select state_name from task_run"))
    assert states == {("Completed",): len(stages), ("Cached",): len(stages)}
    flows = processes.recorded(tmp_path, "select name, state_name from flow_run")
    assert flows == [("cube.fits", "Completed")] * 2


@pytest.mark.slow
def test_a_server_named_in_a_profile_is_used(server, cube_file, tmp_path):
    (tmp_path / "profiles.toml").write_text(
        f'active = "a"\n[profiles.a]\nPREFECT_API_URL = "{server.url}"'
    )
    cube = cube_file.rename(tmp_path / "{odd} name.fits")
    words, written = ("run", cube, "--out", tmp_path / "out"), set()
    for _ in range(2):
        outcome = processes.unmix(*words, env={"PREFECT_HOME": str(tmp_path)})
        assert outcome.status == 0, outcome.err
        written.add((tmp_path / "out/auto.fits").stat().st_ctime_ns)
    assert len(written) == 1
    named = {"flow_runs": {"name": {"any_": [cube.name]}}}
    runs = processes.api(server.url, "/flow_runs/filter", named)
    assert [run["state_name"] for run in runs] == ["Completed"] * 2

    def task_states():
        return Counter(
            t["state_name"] for t in processes.api(server.url, "/task_runs/filter", named)
        )

    stages = len(processes.stages(tmp_path / "out"))
    processes.wait_for(lambda: task_states() == {"Completed": stages, "Cached": stages}, 20)
    assert not (tmp_path / "prefect.db").exists()


def test_a_server_that_does_not_answer(cube_file, tmp_path):
    url = f"http://127.0.0.1:{processes.free_port()}/api"
    assert_refused(
        processes.unmix("run", cube_file, "--out", tmp_path, env={"PREFECT_API_URL": url}),
        url,
        "--direct",
    )


def test_a_scheduler_that_does_not_answer(command, cube_file, tmp_path, monkeypatch):
    monkeypatch.setattr("unmixcore.engine.cluster.PATIENCE", 1)
    address = f"tcp://127.0.0.1:{processes.free_port()}"
    assert_refused(
        command("run", cube_file, "--out", tmp_path, "--direct", "--scheduler", address), address
    )


@pytest.mark.slow
def test_worker_processes_give_the_same_result(cube_file, tmp_path):
    outcome = processes.unmix(
        "run", cube_file, "--out", tmp_path, *FLAGS, "--direct", "--scheduler", "processes"
    )
    assert outcome.status == 0, outcome.err
    assert_library_agrees(cube_file, tmp_path)
    processes.wait_for(lambda: not processes.marked(outcome.mark), 10)


@pytest.mark.slow
def test_a_cluster_through_its_life(command, cube_file, tmp_path):
    """One cluster serves every step, since starting it takes longer than they do."""
    with processes.dask_cluster(tmp_path, 2) as cluster:
        on_cluster = ("--direct", "--scheduler", cluster.address)
        assert command("run", cube_file, "--out", tmp_path / "a", *FLAGS, *on_cluster).status == 0
        assert_library_agrees(cube_file, tmp_path / "a")

        cube = simulate(side=60, channels=80).cube
        with Client(cluster.address) as client:
            before = len(client.get_task_stream())
            result = unmix(cube, sample_pixels=1000, memory="1MB")
            assert len(client.get_task_stream()) > before
            assert not any(client.run(lambda: "prefect" in sys.modules).values())
        assert_same_answer(result, unmix(cube, sample_pixels=1000), 1e-5)

        with cube_file.open("rb") as file:  # a path that means something else to a worker
            private = f"/proc/self/fd/{os.dup2(file.fileno(), 900)}"
            assert_refused(
                command("run", private, "--out", tmp_path / "b", *on_cluster), private, "cannot see"
            )

        def long_run(out, victim):
            words = ("--method", "mc-nmf", "--runs", 600, "--nmf-exact", "--out", out)
            process = processes.start("run", cube_file, *words, *on_cluster)
            processes.wait_for(
                lambda: list(out.glob(".unmix-cache/monte-carlo-part-*")), pause=0.005
            )
            victim.kill()
            return processes.finish(process, 60), words

        expected = unmix(cube_file, "mc-nmf", runs=600, nmf_exact=True)
        outcome, _ = long_run(tmp_path / "c", cluster.workers[0])
        assert outcome.status == 0, outcome.err
        assert_same_answer(xr.open_zarr(tmp_path / "c/mc-nmf.zarr"), expected, 1e-5)

        outcome, words = long_run(tmp_path / "d", cluster.scheduler)
        assert (outcome.status, outcome.err.splitlines()[-1][:34]) == (
            1,
            "unmix: The dask scheduler was lost",
        )
    assert command("run", cube_file, *words, "--direct").status == 0
    assert_same_answer(xr.open_zarr(tmp_path / "d/mc-nmf.zarr"), expected, 1e-5)


@pytest.mark.slow
def test_two_runs_at_once_on_one_cache(cube_file, tmp_path):
    words = ("run", cube_file, *FLAGS, "--direct", "--cache", tmp_path / "cache", "--out")
    for process in [processes.start(*words, tmp_path / out) for out in "ab"]:
        assert processes.finish(process).status == 0
    for out in "ab":
        assert_library_agrees(cube_file, tmp_path / out)


def test_help_and_info_import_nothing_heavy(cube_file):
    def imported(*words):
        code = (
            "import sys\nfrom unmix_flows.cli import execute\n"
            "try: execute(sys.argv[1:])\nfinally: print(*sys.modules)"
        )
        return set(subprocess.check_output([sys.executable, "-c", code, *words], text=True).split())

    assert not imported("--help") & {"numpy", "pydantic", "prefect"}
    assert not imported("info", cube_file) & {"xarray", "dask", "numba", "prefect", "matplotlib"}


def test_info_says_what_was_understood(command, cube_file):
    out = " ".join(command("info", cube_file, "--box", "2:9,:").out.split())
    for fact in (
        "90 channels, 30 rows, 26 columns",
        "Radio velocity, -4.45 to 4.45 km/s",
        "x 2:9",
        "315.38000, 68.17000",
    ):
        assert fact in out


def test_simulate_and_demo(command, cube_file, tmp_path):
    path = tmp_path / "simulated.fits"
    assert command("simulate", path, "--sources", 2, "--side", 30, "--kind", "shrunk").status == 0
    assert unmix(path).sizes["component"] == 2
    assert_refused(command("simulate", cube_file), "not a simulation")
    assert "map off by" in command("demo", "--out", tmp_path / "demo", "--direct").out
    assert json.loads((tmp_path / "demo/run.json").read_text())["results"]["auto"]["sources"] == 3
