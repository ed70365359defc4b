"""Whole cubes on the workers of a real cluster, whose threads run in this process."""

import threading

import pytest
from distributed import Client

from tests.checks import assert_same_answer
from unmixcore import open_result, simulate, unmix
from unmixcore.engine.jobs import in_worker_task
from unmixcore.survey import rounds, work
from unmixcore.survey.inputs import read_survey
from unmixcore.survey.plan import plan_round


@pytest.fixture
def client():
    with Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None) as made:
        yield made


def planned(root, sides, **settings):
    for number, side in enumerate(sides):
        scene = simulate(sources=2, distance=4, side=side, channels=30, seed=number)
        scene.to_hdu().writeto(root / f"{number}.fits")
    return plan_round(read_survey([str(root)], settings), root / "out")


def test_small_cubes_are_written_by_workers_and_large_ones_split(
    client, command, tmp_path, monkeypatch
):
    planned(tmp_path, [12, 40], memory="1MB")
    (tmp_path / "broken.fits").write_text("no")
    places, run_here = {}, work.run_here

    def watched(job, *arguments, **options):
        places[job.name] = in_worker_task()
        return run_here(job, *arguments, **options)

    monkeypatch.setattr(work, "run_here", watched)
    monkeypatch.setattr("unmix_flows.round_steps.run_here", watched)
    outcome = command("survey", tmp_path, "--out", tmp_path / "out", "--direct", "--memory", "1MB")
    assert "2 done, 1 failed" in outcome.out
    assert "broken.fits: it is not FITS" in outcome.out
    assert places == {"0": True, "1": False, "broken": True}
    assert_same_answer(open_result(tmp_path / "out/0/auto.zarr"), unmix(tmp_path / "0.fits"))


def test_few_monte_carlo_cubes_are_spread_over_the_cluster(client, tmp_path):
    jobs = planned(tmp_path, [8, 8], method="mc-nmf").due
    client.cluster.scale(2)
    client.wait_for_workers(2)
    assert [job.whole for job in work.placed(jobs, tmp_path)] == [True, True]
    assert [job.whole for job in work.placed(jobs[:1], tmp_path)] == [False]
    assert not any(job.whole for job in work.placed(jobs, tmp_path / "unseen"))


def test_cubes_in_flight_follow_a_cluster_that_grows(client, tmp_path, monkeypatch):
    monkeypatch.setattr(rounds, "RECOUNT_SECONDS", 0.05)
    plan, all_six = planned(tmp_path, [8] * 6), threading.Barrier(6, timeout=30)
    workers = []

    def process(job):
        workers.append(len(client.nthreads()))
        if job.name == "1":
            client.cluster.scale(3)
        all_six.wait()

    rounds.run_round(plan, tmp_path / "out", process, 1, lambda job: None)
    assert not all_six.broken
    assert sum(count == 1 for count in workers) <= 2
