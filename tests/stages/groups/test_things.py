"""With no flag, each thing in a cube is one group with its own flux, and the instrument is none."""

import numpy as np
import pytest

from tests.checks import codes
from tests.stages.groups import cubes
from unmixcore import model_cube
from unmixcore.results.groups import members

SEEDS = [11, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (12, 13))]
pytestmark = pytest.mark.parametrize("seed", SEEDS)


def assert_things(case, result, flux=0.03, speed=None):
    """Fluxes within that share, and velocities within that RMS in km/s where they are bright."""
    groups = case.groups(result)
    np.testing.assert_allclose(groups["flux"], case.flux, rtol=flux)
    for g, true in enumerate([] if speed is None else case.velocity):
        bright = case.maps[g] > 0.15 * case.maps[g].max()
        assert np.std((groups["shift"].values[g] - true)[bright]) < speed
    return groups


def test_two_lines_of_one_profile_keep_their_identity(seed):
    case = cubes.lines_of_one_profile(seed)
    assert_things(case, case.best(), speed=0.4)


def test_a_disc_turns_over_a_continuum_that_does_not(seed):
    case = cubes.disc_on_a_continuum(seed)
    assert assert_things(case, case.best(), 0.05, speed=5)["moves"].values.tolist() == [True, False]


def test_a_nucleus_keeps_its_continuum_beside_a_star(seed):
    case = cubes.host_nucleus_and_star(seed)
    assert_things(case, case.best(), 0.07, speed=7)


def test_a_disc_in_smoothed_noise_is_one_group(seed):
    case = cubes.disc_in_smoothed_noise(seed)
    assert_things(case, case.best(), 0.06, speed=0.8)


def test_an_opaque_multiplet_is_one_group(seed):
    case = cubes.opaque_multiplet(seed)
    assert_things(case, case.best(), speed=0.2)


def test_discs_apart_in_place_and_velocity_are_two_groups(seed):
    case = cubes.discs_apart(seed)
    assert_things(case, case.best(), 0.05, speed=0.5)


def test_the_dip_of_an_off_position_is_named_and_takes_no_flux(seed):
    case = cubes.dip_from_an_off_position(seed)
    assert_things(case, result := case.best(), 0.05)
    assert "off-position" in codes(result)


def test_a_telluric_line_is_named_and_bends_no_field(seed):
    case = cubes.telluric_line(seed)
    assert_things(case, result := case.best(), 0.05, speed=5)
    assert "telluric" in codes(result)
    assert result["transmission"].idxmin() == pytest.approx(6561, abs=1.2)
    assert result["transmission"].min() == pytest.approx(0.45, abs=0.1)


def test_a_pedestal_is_a_baseline(seed):
    case = cubes.line_on_a_pedestal(seed)
    assert_things(case, result := case.best(), 0.06)
    left = case.hdu.data - model_cube(result, instrument=True).values
    assert left.std() == pytest.approx(0.06, rel=0.03)


def test_bowls_are_no_absorbers_and_wings_no_baselines(seed):
    case = cubes.outflow_in_bowls(seed)
    result, bright = case.best(), case.maps[0] > 0.2 * case.maps[0].max()
    assert (result["abundance"].fillna(0) >= 0).all()
    assert not result.sizes.get("baseline")
    held = model_cube(result).values[:, bright].sum() / case.hdu.data[:, bright].sum()
    assert held == pytest.approx(1, abs=0.08)


def test_a_footprint_that_drifts_adds_no_source(seed):
    assert len(members(cubes.drifting_footprint(seed).best())) == 2


def test_nearly_blank_channels_are_missing(seed):
    case = cubes.nearly_blank_channels(seed)
    result = case.best()
    assert "channels-nearly-blank" in codes(result)
    case.parts[:, 55:58] = 0
    assert_things(case, result)


def test_a_star_that_drifts_is_one_group_or_the_drift_is_named(seed):
    result = cubes.star_that_drifts(seed).best()
    assert len(members(result)) == 1 or "image-drifts" in codes(result)
