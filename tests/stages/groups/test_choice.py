"""With no method named, the data choose."""

import json

import pytest

from unmixcore import open_result, simulate, unmix
from unmixcore.results.summary import residual_over_noise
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
    assert any("moving" in warning for warning in result.attrs["warnings"])
    assert not any("moving" in warning for warning in clean.attrs["warnings"])


def test_a_slight_motion_that_fixed_spectra_tile_to_the_noise_is_seen(command, tmp_path):
    scene = simulate("drifting", sources=1, drift=0.3, side=40, channels=120, snr=12, seed=1)
    scene.to_hdu().writeto(cube := tmp_path / "slight.fits")
    record = run(command, cube, tmp_path / "out")[1]
    assert record["results"]["auto"]["residual_over_noise"] < 1.02
    assert record["results"]["auto"]["sources"] == 3
    assert (record["leading"], record["results"]["moving"]["sources"]) == ("moving", 1)


def test_crowded_fixed_lines_are_not_taken_for_motion():
    result = unmix(simulate(sources=4, distance=2, snr=15, side=40, channels=120).cube)
    assert not any("moving" in warning for warning in result.attrs["warnings"])


@pytest.mark.parametrize(("given", "chooses"), [({}, True), ({"method": "auto"}, False)])
def test_whether_a_method_was_named_survives_the_way_to_a_flow(given, chooses):
    settings = make_settings(given)
    assert make_settings(settings.model_dump()).chooses is chooses
    assert not {"choose", "baselines"} & set(settings.of_result())  # 0.1.0 would refuse them


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "leader"),
    [
        ("kapteyn/ngc6946.fits", "moving"),
        ("maskmoment/NGC4047.co.smo7msk.fits.gz", "moving"),
        ("scousepy_tutorials/n2h+10_37.fits", "moving"),
        ("mwydyn/SDC326_n2h+_TP+7m+12m.subcube.fits", "moving"),
        ("pyPAHdb/sample_data_NGC7023.fits", "auto"),
    ],
)
def test_real_cubes(command, real_cubes, tmp_path, name, leader):
    assert run(command, real_cubes / name, tmp_path)[1]["leading"] == leader
    if leader == "moving":
        auto, moving = (open_result(tmp_path / f"{m}.zarr") for m in ("auto", "moving"))
        assert moving.sizes["component"] < auto.sizes["component"]
        assert residual_over_noise(moving) < residual_over_noise(auto)
