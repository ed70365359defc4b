"""What release 0.1.0 stored still opens, and its surveys continue.

The archives are as that release wrote them, but for the pages' pictures, which are cut out, and
the folder's path, which reads @ROOT@.
"""

import shutil
import zipfile
from pathlib import Path

import pytest
from astropy.table import Table

from tests.checks import assert_same_answer
from unmixcore import compare, model_cube, open_result, plots, residual_cube, unmix


@pytest.fixture
def old_survey(tmp_path, monkeypatch):
    monkeypatch.setattr("unmixcore.survey.plan.SETTLE_SECONDS", 0)
    with zipfile.ZipFile(Path(__file__).with_name("survey-1.zip")) as archive:
        for name in archive.namelist():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(archive.read(name).replace(b"@ROOT@", bytes(tmp_path)))
    return tmp_path


def test_a_result_of_format_1_still_opens(cube_file, clean, tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("result-1.zip"), tmp_path / "old.zarr")
    old = open_result(tmp_path / "old.zarr")
    assert old.attrs["format_version"] == 1
    assert compare(old, clean)["angle"].max() < 0.02
    assert model_cube(old).shape == (90, 30, 26)
    assert_same_answer(unmix(cube_file, spectra=tmp_path / "old.zarr"), old, 0.01)


def test_an_old_result_is_drawn_and_gives_its_residual(old_survey):
    old = open_result(old_survey / "out/a/auto.zarr")
    residual = residual_cube(old)
    assert float(residual.std()) == pytest.approx(float(old["residual_rms"].mean()), rel=0.05)
    for draw in (plots.spectra, plots.abundance, plots.residuals, plots.example_fit):
        assert draw(old).has_data()


def test_an_old_survey_shows_its_status_and_continues(old_survey, command):
    out = old_survey / "out"
    assert "2 done, 1 failed" in command("status", out).out
    before = open_result(out / "a/auto.zarr").load()

    shutil.copy(old_survey / "cubes/a.fits", old_survey / "cubes/broken.fits")
    outcome = command("survey", old_survey / "survey.toml", "--out", out, "--direct")
    assert outcome.status == 0, outcome.err
    catalogue = Table.read(out / "catalogue.ecsv")
    assert set(catalogue["cube"]) == {"a", "b", "broken"}
    assert set(catalogue["status"]) == {"done"}
    assert compare(before, open_result(out / "a/auto.zarr"))["angle"].max() < 0.02
