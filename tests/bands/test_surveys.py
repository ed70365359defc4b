"""Surveys whose files are the bands of several objects."""

import json

import pytest
from astropy.table import Table

from tests.bands.scenes import band
from tests.checks import assert_refused
from unmixcore import open_result

RANGES = {"a": (5, 10.4), "b": (9.2, 15)}


@pytest.fixture
def survey(tmp_path, command, monkeypatch):
    """Adds files such as `m1_a`, and runs a round."""
    monkeypatch.setattr("unmixcore.survey.plan.SETTLE_SECONDS", 0)
    (tmp_path / "in").mkdir()

    def run(names, *words):
        for name in names.split():
            band(*RANGES[name[-1]], 24, (12, 12), 3, 6).writeto(tmp_path / f"in/{name}.fits")
        return command("survey", tmp_path / "in", "--out", tmp_path / "out", "--direct", *words)

    return run


@pytest.mark.slow
def test_a_file_that_arrives_later_redoes_only_its_object(survey, tmp_path):
    assert "2 run in this round" in survey("m1_a m1_b m2_b", "--objects", "{object}_?.fits").out
    out = tmp_path / "out"
    assert list(open_result(out / "m1/auto.zarr")["band_name"].values) == ["m1_a.fits", "m1_b.fits"]
    assert "2 done, 0 failed, 0 waiting; 1 run" in survey("m2_a").out
    assert open_result(out / "m2/auto.zarr").sizes["band"] == 2
    loads = [
        s["status"]
        for s in json.loads((out / "m2/run.json").read_text())["stages"]
        if s["name"] == "load"
    ]
    assert loads == ["cached", "cached"]
    assert set(Table.read(out / "catalogue.ecsv")["cube"]) == {"m1", "m2"}


def test_a_table_names_the_objects(survey, tmp_path):
    table = tmp_path / "objects.csv"
    assert_refused(survey("x_a y_b z_a", "--objects", table), "objects.csv", "{object}")
    table.write_text("File, Object\nx_a.fits, NGC 1\ny_*, NGC 1\n")
    shown = survey("", "--objects", table, "--dry-run").out
    assert "It is unmixed as a part of NGC 1" in shown
    assert shown.count("a part of") == 1


def test_a_joint_survey_of_bands_says_where_to_go_and_is_not_done_from_a_sliver(survey):
    outcome = survey("m1_a m1_b", "--joint")
    assert (outcome.status, "1 done, 1 failed" in outcome.out) == (1, True)
    assert "give them all to `unmix run`" in outcome.out
