"""A flux is right, or else its error or a warning says that it may not be."""

import numpy as np
import pytest
from astropy.io import fits

from benchmarks.skies import lines, smooth_field
from unmixcore import unmix
from unmixcore.results.groups import by_group

NOISE = 0.02
Y, X = np.mgrid[:30, :36]
LINES = lines(80, np.array([24, 56]), np.array([3, 4]))[:, :, None, None]


def blob(y, x, width):
    return np.exp(-((Y - y) ** 2 + (X - x) ** 2) / (2 * width**2))


FIRST, SECOND = LINES[0] * blob(10, 11, 3), 0.6 * LINES[1] * blob(19, 25, 3.5)
FLUXES = np.array([FIRST.sum(), SECOND.sum()])


def observed(extra=0.0):
    return FIRST + SECOND + extra + NOISE * np.random.default_rng(0).standard_normal(FIRST.shape)


def said(result):
    return " ".join(result.attrs["warnings"])


@pytest.mark.parametrize("limit", [0.25, 1])
def test_sources_under_a_mask_of_their_emission_stay_apart(limit):
    result = unmix(np.where(limit * NOISE < FIRST + SECOND, observed(), np.nan))
    np.testing.assert_allclose(result["flux"], FLUXES, 0.07)
    assert "blanked outside its emission" in said(result)


def test_gaps_at_random_cost_no_flux_and_raise_no_alarm():
    gaps = np.random.default_rng(1).random(FIRST.shape) < 0.3
    result = unmix(np.where(gaps, np.nan, observed()))
    assert np.abs((result["flux"] - FLUXES) / result["flux_error"]).max() < 3
    assert not said(result)


@pytest.mark.parametrize("where", [np.s_[:, 10], np.s_[:, 9:12, 10:13], np.s_[:40, :, :11]])
def test_a_source_that_runs_into_blank_pixels_says_so(where):
    cube = observed()
    cube[where] = np.nan
    result = unmix(cube)
    (warning,) = (w for w in result.attrs["warnings"] if "pixels that have no data" in w)
    assert "component 0" in warning
    lost = 100 * FIRST[where].sum() / FLUXES[0]
    assert int(warning.split("low by ")[1].partition("%")[0]) == pytest.approx(lost, rel=0.3)


def test_a_blank_border_far_from_the_sources_is_not_mentioned():
    cube = observed()
    cube[:, -2:] = cube[:, :, :1] = np.nan
    assert not said(unmix(cube))


def test_a_line_that_the_band_cuts_says_so():
    assert "ends within a line of component 0" in said(unmix(observed()[24:]))


@pytest.mark.parametrize("extra", [0.1 * LINES[0] * blob(15, 18, 12), NOISE / 2])
def test_a_source_that_lies_wholly_on_another_has_an_error_to_match(extra):
    result = unmix(observed(extra)).isel(component=-1)
    assert abs(result["flux"] - FLUXES[1]) < 2.5 * result["flux_error"]
    assert result["verdict"] == "caution"


def test_sidelobes_are_not_counted_when_they_are_positive():
    y, x = np.mgrid[:90, :90]
    source = LINES[0] * np.exp(-((y - 45) ** 2 + (x - 40) ** 2) / 18)
    sidelobes = 0.02 * LINES[0] * smooth_field(np.random.default_rng(2), (90, 90), 2)
    noise = 0.002 * np.random.default_rng(0).standard_normal(source.shape)
    result = unmix(source + sidelobes + noise)
    assert float(result["flux"].sum()) == pytest.approx(source.sum(), rel=0.1)


def test_fluxes_beyond_the_cubes_own_sum_say_so(real_cubes):
    path = real_cubes / "admit" / "mom_integ_test_input.fits"
    result = unmix(path, "moving")
    total = np.nansum(fits.getdata(path)) * result["channel_width"].values[0]
    disc = by_group(result)
    assert abs(disc["flux"].item() - total) < 2 * disc["flux_error"].item()
    assert "times the cube's own sum" in said(result)
