"""The tutorials run on their public cubes, and what they say of the results is true."""

import json
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from matplotlib import pyplot

from tests.examples import SCREENSHOTS, TUTORIALS, pictures, run_tutorial

pytestmark = pytest.mark.slow


@pytest.fixture
def follow(real_cubes, tmp_path, monkeypatch):
    def run(name):
        names = run_tutorial(name, real_cubes)
        for picture in pictures(TUTORIALS / f"{name}.md"):
            assert Path(SCREENSHOTS.get(picture, [picture])[0]).exists()
        return names

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("unmixcore.survey.plan.SETTLE_SECONDS", 0)
    yield run
    pyplot.close("all")


def codes(result):
    return {finding["code"] for finding in result.attrs["findings"]}


def test_a_pah_cube(follow):
    names = follow("pah")
    assert "count-is-a-choice" in codes(names["result"])
    assert set(names["result"]["verdict"].values) == {"caution"}
    assert Path("three/auto.fits").exists()
    # The bands do not depend on the split.
    np.testing.assert_allclose(names["three"]["line_total"], names["result"]["line_total"], 0.03)


def test_a_radio_line(follow):
    names = follow("radio")
    assert set(names["result"]["group"].values) == {0}
    # SoFiA's catalogue beside the cube, which is from a wider cut of it.
    galaxy, speed = names["objects"][0], u.km / u.s
    assert u.allclose(galaxy["physical_flux"], 260 * u.Jy * speed, rtol=0.1)
    found = [galaxy[name] for name in ("velocity", "w50", "w20")]
    assert u.allclose(found, [549, 369, 388] * speed, atol=10 * speed)
    with fits.open("hi/moving.fits") as hdus:
        assert {"INTENSITY", "VELOCITY", "DISPERSION", "OBJECTS"} <= {hdu.name for hdu in hdus}


def test_an_optical_galaxy(follow, real_cubes):
    names = follow("galaxy")
    assert set(names["result"]["group_label"].values) == {"stars", "gas"}
    assert {"binned", "sky-lines"} <= codes(names["result"])
    # The survey's own fit, whose first plane is the total.
    theirs = fits.getdata(real_cubes / "spaxelsleuth/209807_A_OIII5007_sectors_1-comp.fits")
    ratio = names["oxygen"].values / theirs.reshape(-1, 50, 50)[0]
    assert np.nanmedian(ratio) == pytest.approx(1, abs=0.15)


def test_a_survey(follow, capsys):
    names = follow("survey")
    assert "3 done, 0 failed, 0 waiting; 1 run in this round" in capsys.readouterr().out
    for cube in set(names["objects"]["cube"]):
        leading = json.loads(Path("survey", cube, "run.json").read_text())["leading"]
        assert set(names["rows"]["method"][names["rows"]["cube"] == cube]) == {leading}
    assert len(set(names["rows"]["cube"])) == 3
