"""A run replaces only what unmix wrote, and mentions what it leaves."""

import shutil
from pathlib import Path

import pytest
import xarray as xr
from astropy.io import fits

from tests.checks import assert_refused
from unmixcore.exceptions import InputError
from unmixcore.results import folder, ownership


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def run(command, cube_file, out):
    def run(*words):
        return command("run", cube_file, "--out", out, "--direct", "--method", *words)

    assert run("mass").status == 0
    return run


def contents(root):
    files = (path for path in root.rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in files if ".unmix" not in str(path)}


def test_the_users_own_files_stay(run, out, tmp_path):
    def edit(path):
        fits.setval(path, "NOTE", value="for the paper")

    attempts = {
        "auto.fits": lambda path: fits.PrimaryHDU().writeto(path),
        "auto.zarr": lambda path: xr.Dataset({"a": 1}).to_zarr(path, zarr_format=2),
        "spacecorr.zarr": lambda path: shutil.copytree(out / "mass.zarr", path),
        "mc-nmf.fits": lambda path: path.symlink_to("on-another-disk.fits"),
        "mass.model.fits": lambda path: path.write_text("mine"),
        "mass.fits": edit,
        "mass.zarr": lambda path: (path / "notes.txt").write_text("mine"),
        "report.html": lambda path: path.write_text("mine"),
    }
    shutil.copytree(out, tmp_path / "before")
    for name, make in attempts.items():
        make(out / name)
        theirs, method = contents(out), name.split(".")[0].replace("report", "mass")
        assert_refused(run(method, "--write-cubes"), name, "would overwrite it")
        assert contents(out) == theirs
        shutil.rmtree(out)
        shutil.copytree(tmp_path / "before", out)


def test_of_outdated_cubes_only_ours_are_removed(run, out):
    assert run("mass", "--write-cubes").status == 0
    (out / "mass.model.fits").write_text("mine")
    assert run("mass").status == 0
    assert (out / "mass.model.fits").read_text() == "mine"
    assert not (out / "mass.residual.fits").exists()


def test_what_a_failed_copy_left_of_our_outputs_is_mended(run, out):
    whole = (out / "mass.fits").read_bytes()
    (out / "mass.fits").write_bytes(whole[:5000])
    (out / "report.html").write_text("")
    (out / "mass.zarr/abundance/0.0.0").unlink()
    (out / "mass.zarr/.DS_Store").write_text("the Finder's")
    assert run("mass").status == 0
    assert (out / "mass.fits").read_bytes() == whole


def test_a_file_that_appears_during_a_run_stays(tmp_path, out):
    for place in (tmp_path, out):
        place.mkdir(exist_ok=True)
        (place / "mass.fits").write_text(place.name)
    with pytest.raises(InputError, match="did not write it"):
        ownership.install(tmp_path, out, ["mass.fits"], [], [])
    assert (out / "mass.fits").read_text() == "out"


def test_a_kill_between_the_ledger_and_the_files_leaves_them_ours(run, out, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("unmixcore.engine.atomic.replace", lambda *_: 1 / 0)
        for sources in (1, 2):
            assert run("mass", "--sources", sources).status == 1
    assert run("mass", "--sources", 2).status == 0


def test_the_first_releases_outputs_are_ours_and_files_beside_them_are_not(
    command, cube_file, tmp_path
):
    shutil.unpack_archive(Path(__file__).parents[1] / "release/survey-1.zip", tmp_path)
    old = tmp_path / "out/a"
    shutil.copy(old / "mass.fits", old / "spacecorr.fits")
    words = ("run", cube_file, "--out", old, "--direct", "--method")
    assert_refused(command(*words, "spacecorr"), "spacecorr.fits")
    assert "mass.fits in this folder are from other data: a.fits" in command(*words, "auto").out
    assert (old / folder.WRITTEN).exists()
    assert command(*words, "mass").status == 0  # which run.json no longer lists


def test_results_of_other_settings_are_mentioned(run, out):
    assert "in this folder" not in run("auto").out
    assert "in this folder" not in run("mass", "--mass-tolerance", 0.9).out
    warning = "auto.zarr and auto.fits in this folder are from other settings: sources not given."
    assert warning in run("mass", "--sources", 2).out
    assert warning in folder.read_json(out / "run.json")["warnings"]
    assert "from other settings: sources = 2" in run("auto").out
