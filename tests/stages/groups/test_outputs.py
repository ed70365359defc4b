"""Everything that reads a result understands one whose lines move."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from matplotlib import pyplot
from scipy.interpolate import CubicSpline

from unmixcore import InputError, compare, model_cube, open_result, plots, residual_cube
from unmixcore.numerics.model.splines import NEGLIGIBLE
from unmixcore.results.model import pixel_spectra
from unmixcore.results.summary import component_rows


def test_the_model_leaves_the_residual_that_the_result_reports(clouds, followed):
    residual = residual_cube(followed, clouds.to_hdu()).values
    np.testing.assert_allclose(
        np.sqrt(np.mean(residual**2, axis=0)), followed["residual_rms"], 1e-3
    )
    assert residual.std() == pytest.approx(clouds.noise, rel=0.02)
    y, x = np.array([3, 20]), np.array([30, 7])
    model = model_cube(followed)
    assert model.chunks
    np.testing.assert_allclose(
        pixel_spectra(followed, y, x).sum(axis=0).T,
        model.values[:, y, x],
        atol=NEGLIGIBLE * clouds.cube.max(),
    )


def test_the_mean_velocity_is_the_true_one_whatever_the_zero_of_the_shifts(clouds, followed):
    other = followed.assign(
        spectra=followed["spectra"].roll(spectral=7), shift=followed["shift"] - 0.7
    )
    axis, flux = followed["spectral"].values, clouds.maps.sum(axis=(1, 2))
    rows, others = component_rows(followed), component_rows(other)
    fine = np.linspace(axis[0], axis[-1], 20_000)
    peaks = fine[CubicSpline(axis, clouds.spectra.T)(fine).argmax(axis=0)]
    true = np.sort(peaks + np.sum(clouds.maps * clouds.shifts, axis=(1, 2)) / flux)
    for listed in (rows, others):
        np.testing.assert_allclose([row["mean_velocity"] for row in listed], true, atol=0.01)
    assert all("mean_text" in row for row in others)


def test_a_simulated_scene_goes_through_the_command_into_fits(command, tmp_path):
    cube, out = tmp_path / "disc.fits", tmp_path / "out"
    command("simulate", cube, "--kind", "disc", "--side", 24, "--channels", 80, "--snr", 10)
    command("run", cube, "--out", out, "--method", "moving", "--direct", "--write-cubes")
    result = open_result(out / "moving.zarr")
    with fits.open(out / "moving.fits") as hdus, fits.open(cube) as given:
        assert hdus[0].header["FORMATV"] == 2
        for name in ("shift", "shift_error", "broadening"):
            np.testing.assert_array_equal(hdus[name].data, result[name])
            assert hdus[name].header["BUNIT"] in ("km/s", "km s-1")
            assert WCS(hdus[name].header).celestial.pixel_to_world(3, 4) == WCS(
                given[0].header
            ).celestial.pixel_to_world(3, 4)
        bright = given["TRUE_MAPS"].data > 0.2 * given["TRUE_MAPS"].data.max()
        assert np.std((hdus["shift"].data - given["TRUE_SHIFTS"].data)[bright]) < 0.01
    np.testing.assert_allclose(
        fits.getdata(out / "moving.model.fits"), model_cube(result), atol=1e-6
    )


def test_results_are_paired_whatever_their_zero_of_velocity(followed):
    other = followed.isel(component=[1, 0])
    other = other.assign(spectra=other["spectra"].roll(spectral=7), shift=other["shift"] - 0.7)
    pairs = compare(followed, other)
    assert pairs["second"].values.tolist() == [1, 0]
    for name in ("angle", "map_difference", "shift_difference"):
        np.testing.assert_allclose(pairs[name], 0, atol=1e-3)


@pytest.mark.parametrize(
    ("plot", "label"), [(plots.velocity, "Velocity"), (plots.line_width, "Dispersion")]
)
def test_fields_are_drawn_only_where_they_are_measured(followed, clean, plot, label):
    image = plot(followed, 1).images[0]
    assert image.colorbar.ax.get_ylabel().startswith(label)
    assert 0.1 < image.get_array().mask.mean() < 0.6
    pyplot.close("all")
    with pytest.raises(InputError, match="no velocity fields"):
        plot(clean)
