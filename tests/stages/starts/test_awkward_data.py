"""Data that could make a number wrong in silence: each is either right or warned about."""

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from scipy import ndimage

from unmixcore import Scene, metrics, unmix

DIMENSIONS = ("velocity", "y", "x")
NOISE = 0.05


def noise(seed=1, shape=(100, 24, 30)):
    return np.random.default_rng(seed).standard_normal(shape)


def lines_and_patches():
    spectra = np.exp(-0.5 * ((np.arange(100) - np.array([[25], [50], [75]])) / 6) ** 2)
    fields = ndimage.gaussian_filter(noise(0, (3, 24, 30)), (0, 2, 2), mode="wrap")
    return spectra, np.maximum(fields / fields.std(), 0)


def mixed(spectra, maps, grain=None):
    area = spectra.sum(axis=1)
    cube = np.tensordot(spectra.T, maps, 1) + (NOISE * noise() if grain is None else grain)
    return Scene(cube, spectra / area[:, None], maps * area[:, None, None], NOISE)


def assert_right(result, scene, sam=0.03):
    assert result.sizes["component"] == len(scene.spectra)
    found = metrics.score(result, scene)
    assert found.sam.max() < sam
    assert found.nrmse.max() < 0.15


@pytest.mark.parametrize(
    "gap", [np.s_[90:, :, :15], np.s_[97:, :, :20], np.s_[65:, :, :10], noise(2) > 0.5]
)
def test_a_changing_footprint_invents_no_component(gap):
    scene, empty = mixed(*lines_and_patches()), noise()
    scene.cube[gap] = empty[gap] = np.nan
    result = unmix(scene.cube)
    assert_right(result, scene)
    np.testing.assert_allclose(result["noise_spectrum"], NOISE, 0.2)
    assert unmix(empty).sizes["component"] == 0


def test_a_gap_between_spectral_windows_adds_no_flux():
    scene = mixed(*lines_and_patches())
    axis = np.r_[np.arange(50.0), 1000 + np.arange(50.0)]
    result = unmix(xr.DataArray(scene.cube, {"velocity": axis}, DIMENSIONS))
    np.testing.assert_allclose(
        result["abundance"].sum(["y", "x"]), scene.maps.sum(axis=(1, 2)), 0.05
    )


@pytest.mark.parametrize("level", [NOISE, 4 * NOISE])
def test_a_line_in_one_channel_is_found_and_mapped(level):
    spectra, maps = lines_and_patches()
    spectra[2] = np.arange(100) == 75
    result = unmix(mixed(spectra, maps, level * noise()).cube)
    assert result.sizes["component"] == 3
    assert result["noise_spectrum"].values[75] == pytest.approx(level, rel=0.3)
    assert np.std(result["abundance"].values[2] - maps[2]) < 1.5 * level


def test_a_source_in_one_pixel_keeps_its_noise():
    spectra, maps = lines_and_patches()
    maps[2] = 0
    maps[2, 5, 5] = 20
    scene = mixed(spectra, maps)
    assert_right(unmix(scene.cube), scene)


def test_one_very_noisy_pixel_costs_no_source():
    sigma = np.full((100, 24, 30), NOISE)
    sigma[:, 4, 4] = 50
    scene = mixed(*lines_and_patches(), sigma * noise())
    assert metrics.score(unmix(scene.cube), scene).sam.max() < 0.03


def test_a_stars_photon_noise_costs_no_source():
    spectra, maps = lines_and_patches()
    y, x = np.mgrid[:24, :30]
    spectra[2], maps[2] = (
        np.linspace(0.5, 1, 100),
        1e4 * np.exp(-((y - 10) ** 2 + (x - 12) ** 2) / 4),
    )
    variance = NOISE**2 + 0.01 * np.tensordot(spectra.T, maps, 1)
    scene = mixed(spectra, maps, np.sqrt(variance) * noise())
    result = unmix(xr.Dataset({"data": (DIMENSIONS, scene.cube), "var": (DIMENSIONS, variance)}))
    assert metrics.score(result, scene).sam.max() < 0.05


REGRIDDED = {
    "twice as fine": lambda: ndimage.zoom(noise()[:50], (2, 1, 1), order=1),
    "three times as fine": lambda: ndimage.zoom(noise()[:34], (100 / 34, 1, 1), order=1),
    "repeated": lambda: np.repeat(noise()[:50], 2, axis=0),
    "smoothed": lambda: ndimage.gaussian_filter1d(noise(), 2, axis=0, mode="wrap"),
}


@pytest.mark.parametrize("kind", REGRIDDED)
def test_noise_that_was_regridded(kind):
    grain = REGRIDDED[kind]()
    grain *= NOISE / grain.std()
    scene = mixed(*lines_and_patches(), grain)
    result = unmix(scene.cube)
    assert_right(result, scene)
    assert np.median(result["noise_rms"]) == pytest.approx(NOISE, rel=0.25)
    assert unmix(grain).sizes["component"] == 0


@pytest.mark.parametrize("level", [1e-4, 1e-5, 1e-6])
def test_hardly_any_noise(level):
    scene = mixed(*lines_and_patches(), level * noise())
    assert_right(unmix(scene.cube), scene, 1e-3)


def test_coarsely_rounded_data():
    assert unmix(np.round(0.5 * noise()).astype("i2")).sizes["component"] == 0
    spectra, maps = lines_and_patches()
    assert (
        unmix(np.round(mixed(spectra, 5 * maps, 0.7 * noise()).cube).astype("i2")).sizes[
            "component"
        ]
        == 3
    )


@pytest.mark.parametrize("channels", [3, 5, 8])
def test_noise_in_few_channels_is_never_a_clear_source(channels):
    for seed in range(4):
        count = unmix(noise(seed)[:channels]).attrs["count"]
        assert count["sources"] == 0 or count["rule"] == "choice"


@pytest.mark.parametrize("fill", [1e20, -1e30, -999])
def test_an_undeclared_fill_value_is_missing(fill):
    scene = mixed(*lines_and_patches())
    scene.cube[:, :2] = fill
    result = unmix(scene.cube)
    assert_right(result, scene)
    assert np.isnan(result["abundance"][:, :2]).all()


def test_what_cannot_be_put_right_is_said():
    cube = mixed(*lines_and_patches()).cube
    dead = cube.copy()
    dead[48:53] = np.nan
    inverted = fits.ImageHDU(
        np.pad(np.ones((100, 20, 26), "u1"), ((0, 0), (2, 2), (2, 2))), name="MASK"
    )
    for given, words in (
        (np.maximum(cube, 0), "clipped"),
        (np.where(cube > 3 * NOISE, cube, np.nan), "blanked outside its emission"),
        (dead, "leave out the flux"),
        (fits.HDUList([fits.PrimaryHDU(cube), inverted]), "MASK rules out 72%"),
    ):
        assert words in " ".join(unmix(given).attrs["warnings"])
