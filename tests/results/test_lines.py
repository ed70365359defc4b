"""Peaks and widths against the lines that were put in, and velocities against astropy."""

import numpy as np
import pytest
from astropy import units as u
from hypothesis import given
from hypothesis import strategies as st

from unmixcore.readers.spectral_axis import SpectralAxis, channel_widths
from unmixcore.results.axis_views import axis_views, in_velocity
from unmixcore.results.lines import measure_line
from unmixcore.results.summary import component_rows

AXIS = np.linspace(34, 94, 600)
FWHM = np.sqrt(8 * np.log(2))


def gaussian(centre, fwhm, axis=AXIS):
    return np.exp(-0.5 * ((axis - centre) * FWHM / fwhm) ** 2)


def measure(spectrum, axis=AXIS, noise=1.0):
    return measure_line(axis, channel_widths(axis), spectrum, noise * np.ones(len(axis)))


@given(st.floats(50, 80), st.floats(0.4, 9), st.booleans(), st.floats(-20, 20))
def test_a_clean_line_on_any_scale_and_in_either_direction(centre, fwhm, descending, power):
    axis = np.geomspace(34, 94, 900)[:: -1 if descending else 1]
    line = measure(10**power * gaussian(centre, fwhm, axis), axis)
    np.testing.assert_allclose([line.peak, line.centroid], centre, atol=0.01 * fwhm)
    np.testing.assert_allclose([line.fwhm, FWHM * line.width], fwhm, rtol=0.02)


@pytest.mark.parametrize(("fwhm", "noise"), [(0.95, 0.03), (0.95, 0.1), (6, 0.1), (6, 0.4)])
def test_clipped_noise_in_the_wings_does_not_sway_it(fwhm, noise):
    draws = np.random.default_rng(1).normal(0, noise, (40, len(AXIS)))
    peak, full, centroid, width = np.transpose(
        [measure(np.maximum(gaussian(63, fwhm) + draw, 0)) for draw in draws]
    )
    assert np.abs(np.r_[peak, centroid] - 63).max() < 0.3 * fwhm
    np.testing.assert_allclose(np.median([full, FWHM * width], axis=1), fwhm, rtol=0.25)
    np.testing.assert_allclose(np.median(full), fwhm, rtol=0.1)


def test_a_multiplet_is_measured_by_its_strongest_member():
    members = {43.5: 0.4, 55.4: 0.5, 63: 1, 65: 0.7, 70.6: 0.6, 82.5: 0.4}
    line = measure(sum(height * gaussian(at, 0.95) for at, height in members.items()))
    np.testing.assert_allclose(line, [63, 0.95, 63, 0.95 / FWHM], atol=0.02)


def test_a_noisy_channel_is_not_the_peak():
    noise = np.where(np.arange(len(AXIS)) == 100, 30.0, 1.0)
    spectrum = gaussian(70, 3) + np.random.default_rng(2).normal(0, 0.02, len(AXIS))
    spectrum[100] = 1.5
    assert measure(spectrum, noise=noise).peak == pytest.approx(70, abs=0.1)


def test_a_continuum_has_no_fwhm_and_an_empty_spectrum_nothing():
    line = measure(np.where(AXIS < 90, AXIS + 100, np.nan))
    assert line.peak == AXIS[AXIS < 90][-1]
    assert np.isnan(line.fwhm)
    assert np.isnan(measure(0 * AXIS)).all()


@pytest.mark.parametrize(
    ("values", "unit", "kind", "convention"),
    [
        (np.linspace(229.7e9, 229.8e9, 50), "Hz", "FREQ", u.doppler_radio),
        (np.linspace(1.300, 1.302, 50), "mm", "WAVE", u.doppler_optical),
        (np.linspace(4e4, 3e4, 50), "m s-1", "VOPT", u.doppler_optical),
    ],
)
def test_a_line_cube_reads_in_km_per_s(values, unit, kind, convention):
    first, *_, own = axis_views(SpectralAxis(values, unit, kind, 230.538e9))
    expected = (values * u.Unit(unit)).to_value("km/s", convention(230.538 * u.GHz))
    np.testing.assert_allclose(first.values, expected, atol=1e-6)
    assert (first.unit, own.unit) == ("km/s", unit)


def test_other_axes_keep_their_kind():
    band = SpectralAxis(np.linspace(4.8e-7, 6.9e-7, 50), "m", "WAVE", 4.567e14)
    assert [view.unit for view in axis_views(band)] == ["nm", "m", "km/s"]
    assert in_velocity(SpectralAxis(np.arange(5.0))) is None
    assert [view.unit for view in axis_views(SpectralAxis(AXIS, "furlongs!"))] == ["furlongs!"]


def test_peaks_get_the_digits_that_tell_them_apart():
    (view, _) = axis_views(SpectralAxis(np.linspace(229.7e9, 229.8e9, 20), "Hz", "FREQ"))
    assert view.describe([229.71e9, 229.75e9]) == ["229.710 GHz", "229.750 GHz"]
    assert view.describe([229.7501e9, 229.7503e9]) == ["229.7501 GHz", "229.7503 GHz"]
    assert view.describe([229.71e9, 229.71e9]) == ["229.710 GHz"] * 2


def test_a_result_lists_its_true_lines(clean, scene):
    axis = clean["spectral"].values
    rows = component_rows(clean)
    for row, spectrum in zip(rows, scene.spectra, strict=True):
        centre = np.average(axis, weights=spectrum)
        sigma = np.sqrt(np.average((axis - centre) ** 2, weights=spectrum))
        assert row["peak"] == row["peak_velocity"] == pytest.approx(centre, abs=0.03)
        assert row["fwhm"] == row["fwhm_velocity"] == pytest.approx(FWHM * sigma, rel=0.04)
        assert row["peak_text"] == f"{row['peak']:z.2f} km/s"
