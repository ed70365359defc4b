import numpy as np
import pytest
from astropy.io import fits

from benchmarks.accuracy import errors
from tests.checks import assert_same_answer
from unmixcore import metrics, simulate, unmix


@pytest.mark.parametrize("method", ["auto", "spacecorr", "mass-nmf-map"])
@pytest.mark.parametrize("blank", [np.nan, np.inf])
def test_gaps_cost_little(method, blank):
    scene = simulate(distance=4)
    cube = scene.cube.copy()
    cube[np.random.default_rng(0).random(cube.shape) < 0.02] = blank
    cube[[40, 150, 151]] = cube[:, :5] = cube[:, :, -5:] = blank
    result = unmix(cube, method, runs=10)
    assert np.isfinite(result["abundance"].values[:, 5:, :-5]).all()
    assert np.isnan(result["abundance"].values[:, :5]).all()
    assert np.flatnonzero(np.isnan(result["spectra"].values[0])).tolist() == [40, 150, 151]
    assert errors(result, scene)[0] < 1.3 * errors(unmix(scene.cube, method, runs=10), scene)[0]


def test_zero_fill_is_missing_and_not_zero_flux(scene):
    zeros, blanks = scene.cube.copy(), scene.cube.copy()
    for cube, fill in ((zeros, 0), (blanks, np.nan)):
        cube[44] = cube[:, 10:13, 8:12] = fill
        cube[:35, :8] = fill  # a footprint that changes with channel
    assert_same_answer(unmix(zeros), unmix(blanks), 0)
    assert metrics.score(unmix(blanks), scene).sam.max() < 0.02
    assert np.isfinite(unmix(zeros, zeros="data")["abundance"]).all()


def test_zeros_in_a_clipped_cube_are_data(scene):
    cube = np.maximum(scene.cube, 0)
    assert_same_answer(unmix(cube, "mass"), unmix(cube, "mass", zeros="data"), 0)


@pytest.fixture(scope="module")
def patchy(scene):
    """A tenth of the voxels are thirty times as noisy, in no pattern of pixel or channel."""
    rng = np.random.default_rng(0)
    sigma = scene.noise * np.where(rng.random(scene.cube.shape) < 0.1, 30, 1)
    hdu = scene.to_hdu()
    hdu.data = (scene.cube + (sigma - scene.noise) * rng.standard_normal(sigma.shape)).astype("f4")
    return hdu, sigma, unmix(fits.HDUList([hdu, fits.ImageHDU(sigma, name="ERR")]))


def test_uncertainties_weigh_the_fit(patchy, scene, clean):
    assert errors(patchy[2], scene)[0] < 1.3 * errors(clean, scene)[0]


@pytest.mark.parametrize(("name", "power"), [("NOISE", 1), ("STAT", 2), ("VAR", 2), ("IVAR", -2)])
def test_kinds_of_uncertainty_are_told_apart(patchy, tmp_path, name, power):
    hdu, sigma, expected = patchy
    assert_same_answer(unmix(fits.HDUList([hdu, fits.ImageHDU(sigma**power, name=name)])), expected)
    fits.writeto(tmp_path / f"cube_{name.lower()}.fits.gz", sigma**power)
    assert_same_answer(unmix(hdu, uncertainty=tmp_path / f"cube_{name.lower()}.fits.gz"), expected)


def test_a_header_or_a_setting_overrules_the_name(patchy):
    hdu, sigma, expected = patchy
    extension = fits.ImageHDU(sigma**2, name="ERR")
    assert_same_answer(unmix(fits.HDUList([hdu, extension]), uncertainty_kind="Variance"), expected)
    extension.header["HDUCLAS3"] = "MSE"
    assert_same_answer(unmix(fits.HDUList([hdu, extension])), expected)


@pytest.mark.parametrize(("name", "value"), [("ERR", 0), ("IVAR", 0), ("ERR", np.nan), ("MASK", 1)])
def test_a_companion_that_leaves_nothing_is_ignored_aloud(scene, clean, name, value):
    result = unmix(
        fits.HDUList(
            [scene.to_hdu(), fits.ImageHDU(np.full(scene.cube.shape, value, "f4"), name=name)]
        )
    )
    assert_same_answer(result, clean, 0)
    assert result.attrs["warnings"][0].startswith(name)


@pytest.mark.parametrize(("telescope", "harmless"), [("JWST", 2**31 + 4), ("other", 0)])
def test_flagged_voxels_are_missing(scene, tmp_path, telescope, harmless):
    bad = np.random.default_rng(0).random(scene.cube.shape) < 0.05
    spoiled, blanked = scene.to_hdu(), scene.to_hdu()
    spoiled.data[bad], blanked.data[bad], spoiled.header["TELESCOP"] = 0.003, np.nan, telescope
    flags = fits.ImageHDU(np.where(bad, 513, harmless).astype(np.uint32), name="DQ")
    fits.HDUList([spoiled, flags]).writeto(tmp_path / "cube.fits")
    assert_same_answer(unmix(tmp_path / "cube.fits"), unmix(blanked), 0)


def test_a_selection_equals_cutting_the_cube_beforehand(scene, tmp_path):
    keep = np.ones((30, 26), np.uint8)
    keep[12:15] = 0
    fits.writeto(tmp_path / "mask.fits", keep)
    result = unmix(
        scene.to_hdu(), box="2:20,3:", spectral_range="-3:3 km/s", mask=tmp_path / "mask.fits"
    )
    expected = unmix(np.where(keep, scene.cube, np.nan)[15:75, 3:, 2:20])
    assert_same_answer(result.isel(spectral=slice(15, 75)), expected, axis=0.1)
    assert not result["spectra"].values[:, :15].any()
    assert (result["x"].values[0], result["y"].values[0]) == (2, 3)


def test_a_mask_that_is_ignored_is_not_also_said_to_be_used(scene):
    bins = fits.ImageHDU(np.ones(scene.cube.shape[1:], "i2"), name="BIN_MASK")
    codes = [f["code"] for f in unmix(fits.HDUList([scene.to_hdu(), bins])).attrs["findings"]]
    assert "all-flagged" in codes
    assert "mask-taken-as-flags" not in codes
