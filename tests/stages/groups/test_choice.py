"""With no method named, the data choose."""

import json

import pytest
import xarray as xr
from astropy.io import fits

from tests.checks import codes
from tests.stages.groups import cubes
from unmixcore import open_result, simulate, unmix
from unmixcore.settings import make_settings


def run(command, cube, out, *flags):
    done = command("run", cube, "--out", out, "--direct", *flags)
    assert done.status == 0, done.err
    return done.out, json.loads((out / "run.json").read_text())


def test_the_command_leads_with_moving_where_gas_moves(command, disc, tmp_path):
    disc.to_hdu().writeto(cube := tmp_path / "disc.fits")
    said, record = run(command, cube, tmp_path / "out")
    assert (record["leading"], list(record["results"])) == ("moving", ["auto", "moving"])
    assert said.startswith("moving: 1 component")
    assert record["leading_reason"] in said
    versions = [
        open_result(tmp_path / f"out/{m}.zarr").attrs["format_version"] for m in record["results"]
    ]
    assert versions == [1, 2]

    said, record = run(command, cube, tmp_path / "out", "--method", "auto")
    assert (record["leading"], list(record["results"])) == ("auto", ["auto"])
    assert '"moving" follows them' in said

    stages = run(command, cube, tmp_path / "out", "--method", "moving")[1]["stages"]
    assert {stage["status"] for stage in stages} == {"cached"}


def test_a_cube_that_auto_fits_runs_no_further_stage(command, cube_file, tmp_path):
    chosen = run(command, cube_file, tmp_path / "out")[1]
    named = run(command, cube_file, tmp_path / "out", "--method", "auto")[1]
    assert (chosen["leading"], chosen["format_version"]) == ("auto", 1)
    assert [stage["key"] for stage in chosen["stages"]] == [s["key"] for s in named["stages"]]


def test_the_library_returns_auto_and_points_to_moving(disc, clean):
    result = unmix(disc.to_hdu())
    assert result.attrs["method"] == "auto"
    assert "shift" not in result
    assert "misfit-like-motion" in codes(result)
    assert "misfit-like-motion" not in codes(clean)


@pytest.mark.parametrize(
    ("made", "leader", "version"),
    [
        (lambda: simulate(sources=2, distance=4, side=20, channels=60).to_hdu(), "auto", 1),
        (lambda: simulate("disc", side=20, channels=60, snr=10).to_hdu(), "moving", 2),
        (lambda: cubes.opaque_multiplet(11).hdu, "moving", 3),
    ],
    ids=["still", "moving", "grouped"],
)
def test_best_is_what_the_command_leads_with_in_the_oldest_format_that_holds_it(
    command, tmp_path, made, leader, version
):
    made().writeto(cube := tmp_path / "cube.fits")
    record = run(command, cube, tmp_path / "out")[1]
    stored, best = open_result(tmp_path / f"out/{leader}.zarr"), unmix(cube, "best")
    assert record["leading"] == best.attrs["method"] == leader
    assert record["format_version"] == stored.attrs["format_version"] == version
    assert fits.getval(tmp_path / f"out/{leader}.fits", "FORMATV") == version
    xr.testing.assert_equal(best, stored)
    assert best.attrs["findings"] == stored.attrs["findings"]

    named = run(command, cube, tmp_path / "out", "--method", "best")[1]
    assert named["leading"] == leader
    assert [stage["key"] for stage in named["stages"]] == [s["key"] for s in record["stages"]]


def test_a_slight_motion_that_fixed_spectra_tile_to_the_noise_is_seen(command, tmp_path):
    scene = simulate("drifting", sources=1, drift=0.3, side=40, channels=120, snr=12, seed=1)
    scene.to_hdu().writeto(cube := tmp_path / "slight.fits")
    record = run(command, cube, tmp_path / "out")[1]
    assert record["results"]["auto"]["residual_over_noise"] < 1.02
    assert record["results"]["auto"]["sources"] == 3
    assert (record["leading"], record["results"]["moving"]["sources"]) == ("moving", 1)


def test_crowded_fixed_lines_are_not_taken_for_motion():
    result = unmix(simulate(sources=4, distance=2, snr=15, side=40, channels=120).to_hdu(), "best")
    assert (result.attrs["method"], result.sizes["component"]) == ("auto", 4)
    assert "misfit-like-motion" not in codes(result)


@pytest.mark.parametrize(("given", "chooses"), [({}, True), ({"method": "auto"}, False)])
def test_whether_a_method_was_named_survives_the_way_to_a_flow(given, chooses):
    settings = make_settings(given)
    assert make_settings(settings.model_dump()).chooses is chooses
    assert not {"choose", "baselines"} & set(settings.of_result())  # 0.1.0 would refuse them
