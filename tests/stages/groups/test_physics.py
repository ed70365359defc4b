"""Layers, absorbers and galaxies, with no flag."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import moving
from benchmarks.real_cubes import group_of
from tests.checks import codes
from unmixcore import metrics, simulate, unmix
from unmixcore.results.groups import by_group, members
from unmixcore.simulation import CHANNEL_WIDTH

GALAXY = {"side": 18, "channels": 1800, "snr": 24, "seed": 21}


@pytest.mark.slow
def test_two_layers_in_one_line_are_told_apart():
    """Now and then their split is far off. Its error must then say so."""
    errors = []
    for seed in range(21, 26):
        scene = simulate("layers", seed=seed, **moving.LAYERS)
        result = unmix(scene.to_hdu(), "best")
        assert len(members(result)) == 2
        groups, true = moving.group_totals(result, scene)
        errors += [*metrics.nrmse(CHANNEL_WIDTH * scene.maps, groups["abundance"].values)]
        allowed = np.maximum(0.15 * true, 3 * groups["flux_error"])
        assert (abs(groups["flux"] - true) < allowed).all()
        assert groups["flux"].sum().item() == pytest.approx(true.sum(), rel=0.02)
    assert np.median(errors) < 0.25


@pytest.fixture(scope="module", params=[0, 1], ids=["taken off", "left in"])
def absorbed(request):
    scene = simulate("absorbing", side=44, channels=90, snr=3, seed=21, continuum=request.param)
    return scene, unmix(scene.to_hdu(), "best")


def test_absorbers_have_negative_flux_and_take_none_from_the_disc(absorbed):
    scene, result = absorbed
    disc, absorbers = moving.absorbed_fluxes(result, scene)
    assert disc == pytest.approx(1, abs=0.05)
    assert absorbers == pytest.approx(1, abs=0.1)
    assert result.attrs["format_version"] == 3


def test_an_absorber_has_a_depth_only_against_a_continuum(absorbed):
    scene, result = absorbed
    assert ("optical_depth" in result) == ("continuum" in scene.labels)
    for k in (1, 2) * ("optical_depth" in result):
        y, x = np.unravel_index(scene.maps[k].argmin(), scene.maps[k].shape)
        depth = result["optical_depth"][:, y, x].max().item()
        pixel = result.isel(y=y, x=x, component=np.nanargmax(result["optical_depth"][:, y, x]))
        error = abs(pixel["abundance_error"] / pixel["abundance"]).item()
        assert depth == pytest.approx(scene.depths[k], rel=max(0.15, 2 * error))


@pytest.fixture(scope="module")
def spiral():
    scene = simulate("galaxy", **GALAXY)
    return scene, unmix(scene.to_hdulist(), "best")


def test_a_galaxy_is_stars_and_gas_and_the_sky_is_neither(spiral):
    scene, result = spiral
    assert sorted(by_group(result)["label"].values) == ["gas", "stars"]
    for kind, own in (("stars", scene.maps[:2]), ("gas", scene.maps[2:])):
        true = own.sum() * np.diff(scene.wavelengths).mean()
        assert group_of(result, kind)["flux"].item() == pytest.approx(true, rel=0.05)


@pytest.mark.parametrize(("kind", "bound"), [("stars", 8), ("gas", 2)])
def test_stars_and_gas_each_have_their_own_velocities(spiral, kind, bound):
    scene, result = spiral
    assert moving.galaxy_errors(result, scene, kind)[0] < bound


@pytest.mark.parametrize("kind", ["stars", "gas"])
def test_the_velocities_errors_cover_two_thirds(spiral, kind):
    scene, result = spiral
    assert 0.55 < moving.galaxy_errors(result, scene, kind)[1] < 0.85


@pytest.mark.slow
def test_the_stars_dispersion_rises_as_it_does_in_truth():
    """One spectrum alone would take the young stars' weaker lines for broader ones."""
    scene = simulate("galaxy", **GALAXY | {"side": 30})
    result = unmix(scene.to_hdulist(), "best")
    seen = moving.measurable(scene, "stars")[1]
    added = group_of(result, "stars")["broadening"].values[seen]
    slope = np.polyfit(scene.widths[0][seen] ** 2, added * abs(added), 1)[0]
    assert slope == pytest.approx(1, abs=0.2)
    assert "width-at-limit" not in codes(result)


def test_widths_beyond_the_models_range_get_a_warning():
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:20, :20]
    width = np.where(x < 5, 1.0, 3 + 0.2 * x)
    cube = np.exp(-0.5 * ((np.arange(90)[:, None, None] - 40 - 0.5 * y) / width) ** 2)
    result = unmix(cube + 0.03 * rng.standard_normal(cube.shape), "moving", 1)
    (finding,) = (f for f in result.attrs["findings"] if f["code"] == "width-at-limit")
    assert finding["sentence"].startswith("In 25% of the pixels")


@pytest.mark.slow
def test_a_galaxy_without_gas_is_one_group():
    scene = simulate("galaxy", gas=0, **GALAXY)
    result = unmix(scene.to_hdulist(), "best")
    assert by_group(result)["label"].values.tolist() == ["stars"]
    assert moving.galaxy_errors(result, scene, "stars")[0] < 8


@pytest.mark.slow
def test_sky_lines_that_seed_a_group_do_not_stay_one():
    scene = simulate("galaxy", gas=0, seed=700, **moving.GALAXY)
    assert by_group(unmix(scene.to_hdulist(), "best"))["label"].values.tolist() == ["stars"]


def test_the_gas_keeps_its_flux_over_the_stars_absorption(spiral):
    scene, result = spiral
    true = np.sum(scene.maps[np.array(scene.groups) == 1]) * result["channel_width"].values[0]
    assert group_of(result, "gas")["flux"].item() == pytest.approx(true, rel=0.03)


@pytest.mark.slow
def test_a_gap_over_one_line_costs_its_group_no_other(spiral):
    scene, whole = spiral
    k, cube = scene.labels.index("H beta"), scene.cube.copy()
    at = scene.spectra[k].argmax()
    cube[at - 15 : at + 15, :6] = np.nan
    result = unmix(replace(scene, cube=cube).to_hdulist(), "best")
    lost = scene.maps[k, :6].sum() * result["channel_width"].values[0]
    expected = group_of(whole, "gas")["flux"].item() - lost
    assert group_of(result, "gas")["flux"].item() == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
def test_ripples_that_stay_put_do_not_hold_the_stars():
    scene = simulate("galaxy", **GALAXY)
    ripples = 1 + 0.01 * np.random.default_rng(0).standard_normal(len(scene.cube))
    result = unmix(replace(scene, cube=scene.cube * ripples[:, None, None]).to_hdulist(), "best")
    true, seen = moving.measurable(scene, "stars")
    slope = np.polyfit(true[seen], group_of(result, "stars")["shift"].values[seen], 1)[0]
    assert slope == pytest.approx(1, abs=0.15)
    assert "ripples" in codes(result)
    assert np.corrcoef(result["transmission"], ripples)[0, 1] > 0.7


@pytest.mark.slow
def test_sky_residuals_that_change_from_row_to_row_bend_no_field():
    scene, rng = simulate("galaxy", **GALAXY | {"side": 30}), np.random.default_rng(0)
    places, channels = rng.uniform(0, 1300, (80, 1)), np.arange(len(scene.cube))
    glow = np.exp(-0.5 * (channels - places) ** 2).sum(axis=0)[:, None, None]
    sigma = np.sqrt(scene.variance.min())
    left = sigma * glow * rng.normal(0.7, 1, (30, 1))
    left = left + sigma * np.sqrt(2 * glow) * rng.standard_normal(scene.cube.shape)
    under = replace(scene, cube=scene.cube + left, variance=scene.variance + 2 * sigma**2 * glow)
    result = unmix(under.to_hdulist(), "best")
    assert moving.galaxy_errors(result, scene, "stars")[0] < 5


@pytest.mark.slow
def test_gas_away_from_the_brightest_stars_is_not_taken_for_sky_lines():
    scene = simulate("optical", seed=706, side=40, channels=1000, snr=20)
    assert len(members(unmix(scene.to_hdu(), "best"))) == 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", [703, 705])
def test_stars_at_rest_do_not_take_the_gass_field(seed):
    scene = simulate("optical", seed=seed, side=40, channels=1000, snr=20)
    result = unmix(scene.to_hdu(), "best")
    assert sorted(by_group(result)["moves"].values) == [False, True]
    assert not codes(result) & {"ripples", "sky-lines"}


def test_copies_of_a_spectrum_do_not_shrink_the_errors():
    scene = simulate("disc", side=14, channels=70, snr=10, seed=21)
    copied = replace(scene, cube=np.kron(scene.cube, np.ones((3, 3))))
    bins, pixels = (unmix(one.to_hdu(), "best") for one in (scene, copied))
    assert "binned" in codes(pixels)
    assert len(members(pixels)) == len(members(bins)) == 1
    assert pixels["flux"].item() == pytest.approx(9 * bins["flux"].item(), rel=0.01)
    assert pixels["flux_error"].item() == pytest.approx(9 * bins["flux_error"].item(), rel=0.3)
    ratios = pixels["shift_error"].values[:, 1::3, 1::3] / bins["shift_error"].values
    assert np.median(ratios[scene.maps > 0.2 * scene.maps.max()]) == pytest.approx(1, abs=0.3)
