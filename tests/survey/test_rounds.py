import os
import shutil

import numpy as np
import pytest
from astropy.table import Table

from tests.checks import assert_refused
from unmix_flows.round_steps import RoundUnderWayError, planned_round
from unmixcore import InputError
from unmixcore.exceptions import MissingExtraError, SetupError
from unmixcore.results import folder
from unmixcore.survey.inputs import read_survey
from unmixcore.survey.plan import plan_round
from unmixcore.survey.rounds import run_round


def place(cube_file, *names):
    root = cube_file.parent / "cubes"
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(cube_file, root / name)
    return root


def test_a_survey_through_its_life(command, cube_file, clean):
    root = place(cube_file, "b/007.fits", "#1 =<b>.fits", "cut.fits")
    os.truncate(root / "cut.fits", 9000)
    out = root / "results"  # inside the input, where it must not be taken for cubes
    words = ("survey", root, "--out", out, "--direct")

    first = command(*words)
    assert first.status == 1
    assert "cut.fits: it is truncated" in first.out
    assert "2 done, 1 failed, 0 waiting; 3 run" in first.out
    table = Table.read(out / "catalogue.ecsv")
    assert list(table["cube"]) == ["_1___b_"] * 3 + ["007"] * 3 + ["cut"]
    assert table["path"][0].endswith("#1 =<b>.fits")
    np.testing.assert_allclose(table["flux"][:3], clean["flux"])
    np.testing.assert_allclose(table["centroid"][:3], [-0.78, 0, 0.78], atol=0.01)
    np.testing.assert_allclose(table["width"][:3], 0.6, atol=0.03)
    assert "truncated" in table["cause"][-1]

    repeat = command(*words)
    assert (repeat.status, "; 0 run" in repeat.out) == (1, True)
    assert "cut      failed" in command("status", out).out

    place(cube_file, "cut.fits", "a/007.fits")
    (out / "_1___b_/auto.fits").unlink()
    assert "4 done, 0 failed, 0 waiting; 3 run" in command(*words).out
    names = {
        row["path"].removeprefix(str(root)): row["cube"]
        for row in Table.read(out / "catalogue.ecsv")
    }
    assert names["/b/007.fits"] == "007"
    assert names["/a/007.fits"].startswith("007-")


def test_a_survey_file_gives_shared_and_own_settings(cube_file):
    root = place(cube_file, "a.fits", "deep/m31.fits.gz", "mask.fits", "notes.txt")
    (root / "survey.toml").write_text(
        'inputs = ["*.fits", "deep"]\nruns = 5\nseed = 1\nmask = "mask.fits"\n'
        '[cubes."m3*"]\nseed = 3\n[cubes.typo]\nseed = 4'
    )
    survey = read_survey([str(root / "survey.toml")], {"seed": 2})
    jobs = plan_round(survey, root / "out").jobs
    assert [(job.name, job.settings.runs, job.settings.seed) for job in jobs] == [
        ("a", 5, 2),
        ("m31", 5, 3),
    ]
    assert survey.unmatched([job.path for job in jobs]) == ["typo"]


def test_a_file_that_is_being_written_waits(cube_file, monkeypatch):
    root = place(cube_file, "open.fits", "growing.fits", "whole.fits")
    monkeypatch.setattr("time.sleep", lambda _: os.truncate(root / "growing.fits", 10**6))
    with (root / "open.fits").open("ab"):
        plan = plan_round(read_survey([str(root)], {}), root / "out")
    assert [job.name for job in plan.due] == ["whole"]
    assert folder.read_state(root / "out/open")["cause"] == "It is still being written."


@pytest.mark.parametrize(
    ("error", "tries", "due_again"),
    [
        (OSError("hiccup"), 3, True),
        (InputError("bad"), 1, False),
        (MissingExtraError("it needs an extra").naming("a.image"), 1, True),
    ],
)
def test_only_passing_faults_are_tried_again(cube_file, tmp_path, error, tries, due_again):
    survey, calls = read_survey([str(cube_file)], {}), []

    def fail(job):
        calls.append(job)
        raise error

    done = run_round(
        plan_round(survey, tmp_path / "out"), tmp_path / "out", fail, 1, lambda job: None
    )
    assert (len(calls), len(done.having("failed"))) == (tries, 1)
    assert bool(plan_round(survey, tmp_path / "out").due) == due_again
    assert plan_round(read_survey([str(cube_file)], {"hdu": "0"}), tmp_path / "out").due


def test_a_full_disk_is_not_held_against_a_cube(cube_file, tmp_path):
    def fail(job):
        raise SetupError("full")

    survey = read_survey([str(cube_file)], {})
    with pytest.raises(SetupError):
        run_round(plan_round(survey, tmp_path / "out"), tmp_path / "out", fail, 1, lambda job: None)
    assert plan_round(survey, tmp_path / "out").due


def test_rounds_do_not_overlap(cube_file, tmp_path):
    survey = read_survey([str(cube_file)], {})
    with planned_round(survey, tmp_path / "out", wait=False), pytest.raises(RoundUnderWayError):
        planned_round(survey, tmp_path / "out", wait=False).__enter__()


def test_status_tells_running_from_interrupted(command, tmp_path):
    folder.write_state(tmp_path, "running", "at the stage maps")
    with folder.locked(tmp_path / folder.LOCK):
        assert "running  at the stage maps" in command("status", tmp_path).out
    assert "waiting  Interrupted at the stage maps" in command("status", tmp_path).out


def test_inputs_that_name_nothing_are_refused(command, tmp_path):
    assert_refused(command("survey", tmp_path / "*.fit", "--out", tmp_path / "out"), "*.fit")
    assert_refused(command("status", tmp_path), "no cube")


def test_odd_folders_hide_no_cube_and_stop_no_round(command, cube_file, tmp_path):
    root = place(cube_file, "night[1]/a.fits", "night[1]/auto.fits", "elsewhere/b.fits")
    night = root / "night[1]"
    (night / folder.LOCK).touch()  # someone ran a cube into this folder
    (night / "linked").symlink_to(root / "elsewhere")
    (night / "up").symlink_to(night)
    (night / "loop.fits").symlink_to("loop.fits")
    os.mkfifo(night / "pipe.fits")
    found = read_survey([str(night)], {}).files(tmp_path / "out")
    assert [file.path.name for file in found] == ["a.fits", "b.fits", "loop.fits", "pipe.fits"]
    (night / "s.toml").write_text('inputs = ["[lp]*.fits"]')
    assert (
        "0 done, 2 failed"
        in command("survey", night / "s.toml", "--out", tmp_path / "out", "--direct").out
    )
    assert_refused(
        command("survey", night / "s.toml", "t.toml", "--out", tmp_path / "out"), "one survey file"
    )


def test_what_others_wrote_is_never_overwritten(command, cube_file, tmp_path):
    for name in ("index.html", "report.html"):
        (tmp_path / name).write_text("mine")
    assert_refused(command("survey", cube_file, "--out", tmp_path, "--direct"), "index.html")
    assert_refused(command("run", cube_file, "--out", tmp_path, "--direct"), "report.html")

    out = tmp_path / "out"
    plan_round(read_survey([str(tmp_path / "first.fits")], {}), out)
    folder.write_state(out / "cube", "done", input="/another/cube.fits")
    assert plan_round(read_survey([str(cube_file)], {}), out).jobs[0].name.startswith("cube-")


def test_a_cube_is_run_once_a_file_is_out_of_its_way(command, cube_file, tmp_path):
    words = ("survey", cube_file, "--out", tmp_path / "out", "--direct")
    assert command(*words).status == 0
    (tmp_path / "out/cube/report.html").write_text("mine")
    assert "1 done, 0 failed, 0 waiting; 0 run" in command(*words).out
    assert "Move it" in command(*words, "--seed", 1).out
    (tmp_path / "out/cube/report.html").rename(tmp_path / "mine.html")
    assert "1 done, 0 failed, 0 waiting; 1 run" in command(*words, "--seed", 1).out


@pytest.mark.parametrize("damage", ["auto.fits", "auto.zarr/abundance/0.0.0"])
def test_a_result_that_has_lost_a_part_is_written_again(command, cube_file, tmp_path, damage):
    words = ("survey", cube_file, "--out", tmp_path / "out", "--direct")
    assert command(*words).status == 0
    path = tmp_path / "out/cube" / damage
    size = path.stat().st_size
    os.truncate(path, size // 2) if path.suffix == ".fits" else path.unlink()
    assert "1 done, 0 failed, 0 waiting; 1 run" in command(*words).out
    assert path.stat().st_size == size
