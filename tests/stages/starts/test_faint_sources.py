"""Small and faint sources are found, noise is not, and fluxes have honest errors."""

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage

from benchmarks import scenes, skies
from benchmarks.accuracy import errors, floor
from benchmarks.real_skies import denoised_error, fit_to_true_maps, flux_pulls
from unmixcore import metrics, simulate, unmix
from unmixcore.numerics.starts.smoothing import denoised_wings
from unmixcore.results.fits_export import write_fits
from unmixcore.results.summary import component_rows


@pytest.fixture(scope="module")
def compact():
    made = [skies.compact(seed, peak, side=90) for seed, peak in enumerate((8, 8, 9, 12, 20, 40))]
    return [(unmix(scene.cube), scene) for scene in made]


def test_compact_sources_are_counted_with_good_spectra(compact):
    assert [result.sizes["component"] for result, _ in compact] == [2] * len(compact)
    ours = [metrics.score(*pair).sam for pair in compact]
    best = [metrics.sam(scene.spectra, fit_to_true_maps(scene)) for _, scene in compact]
    assert np.mean(np.divide(ours, best)) < 1.5


def test_empty_sky_adds_nothing_to_a_flux(compact):
    pulls = np.concatenate([flux_pulls(*pair) for pair in compact])
    assert abs(pulls.mean()) < 3 / np.sqrt(len(pulls))
    assert 0.5 < pulls.std() < 1.5
    result, scene = compact[-1]
    assert (result["flux_error"] < 0.15 * result["flux"]).all()
    assert (result["abundance"].sum(["y", "x"]) > 1.3 * scene.maps.sum(axis=(1, 2))).all()


def test_the_mask_holds_the_source_and_little_else(compact):
    for result, scene in compact:
        detected, share = (
            result["detected"].values,
            scene.maps / scene.maps.max((1, 2))[:, None, None],
        )
        assert detected[share > 0.7].all()
        assert not detected[share < 1e-4].any()


def test_denoising_keeps_a_sharp_peak_and_its_flux(compact):
    result, scene = compact[-1]
    best = result["abundance_denoised"].values
    np.testing.assert_allclose(best.max(axis=(1, 2)), result["abundance"].max(["y", "x"]), 0.03)
    np.testing.assert_allclose(best.sum(axis=(1, 2)), result["flux"], 0.1)
    assert denoised_error(result, scene) < 0.5 * floor(scene)


@pytest.mark.parametrize("scene", [skies.photons(1, 0.5), skies.line_clouds(1, 3)])
def test_denoising_halves_the_floor_on_faint_clouds(scene):
    result = unmix(scene.cube)
    assert denoised_error(result, scene) < 0.5 * floor(scene)
    assert np.abs(flux_pulls(result, scene)).max() < 3


@pytest.mark.parametrize("name", ["shuffled", "30 pixels", "filaments"])
def test_denoising_does_no_harm_to_rough_maps(name):
    scene = scenes.hard_scene(name, 0, side=50)
    result = unmix(scene.cube)
    assert denoised_error(result, scene) < 1.02 * errors(result, scene)[0]


@pytest.mark.parametrize("kind", ["spikes", "noisy edges"])
def test_awkward_noise_gives_no_source(kind):
    for seed in range(3):
        assert unmix(scenes.noise(kind, (60, 50, 50), seed)).sizes["component"] == 0


def test_a_line_at_the_stated_limit_is_found():
    empty = unmix(skies.compact(0, 0, side=60).cube)
    limit = empty.attrs["detection"]["limit"]
    assert empty.sizes["component"] == 0
    assert 6 < limit < 8  # in sigma, as the noise is one
    assert unmix(skies.compact(0, limit, side=60).cube).sizes["component"] == 2
    assert unmix(skies.compact(0, limit / 3, side=60).cube).sizes["component"] == 0


def test_no_source_comes_with_its_limit_in_the_terminal(command, tmp_path):
    hdu = simulate(snr=-60, side=20, channels=40).to_hdu()
    hdu.writeto(tmp_path / "empty.fits")
    outcome = command("run", tmp_path / "empty.fits", "--out", tmp_path / "out", "--direct")
    assert "K would have been found" in outcome.out


LIGHT, PIXEL = 299_792.458, np.radians(1 / 3600) ** 2
BEAM = {"BMAJ": 3 / 3600, "BMIN": 2 / 3600, "BPA": 0.0}
PER_BEAM = np.pi / (4 * np.log(2)) * 3 * 2
FREQUENCY = {"CTYPE3": "FREQ", "CUNIT3": "Hz", "CRVAL3": 1e11, "CDELT3": -1e6}
MICRONS = {"CTYPE3": "WAVE", "CUNIT3": "um", "CRVAL3": 10.0, "CDELT3": 1e-4}
ANGSTROM = {"CTYPE3": "AWAV", "CUNIT3": "Angstrom", "CRVAL3": 6500.0, "CDELT3": 1.25}


@pytest.mark.parametrize(
    ("cards", "unit", "per_voxel"),
    [
        ({"BUNIT": "Jy/beam"} | BEAM, "Jy km/s", 0.1 / PER_BEAM),
        ({"BUNIT": "mJy/beam"} | BEAM | FREQUENCY, "Jy km/s", 1e-3 * LIGHT * 1e-5 / PER_BEAM),
        ({"BUNIT": "Jy/pixel"}, "Jy km/s", 0.1),
        ({"BUNIT": "K"}, "K arcsec2 km/s", 0.1),
        ({"BUNIT": "MJy/sr"} | MICRONS, "W/m2", 1e-20 * PIXEL * LIGHT * 1e9 * 1e-4 / 100),
        ({"BUNIT": "10**(-20) erg/(s cm2 Angstrom)"} | ANGSTROM, "erg/(s cm2)", 1.25e-20),
        ({"BUNIT": "Jy/beam"}, None, None),
    ],
)
def test_fluxes_come_in_the_astronomers_unit(scene, tmp_path, cards, unit, per_voxel):
    hdu = scene.to_hdu()
    hdu.header.update(cards)
    result = unmix(hdu)
    rows = component_rows(result)
    assert rows[0].get("physical_flux_unit") == unit
    if unit:
        total = sum(row["physical_flux"] for row in rows)
        assert total == pytest.approx(per_voxel * scene.maps.sum(), rel=0.02)
        assert rows[0]["share"] == pytest.approx(rows[0]["physical_flux"] / total)
        write_fits(result, tmp_path / "auto.fits")
        with fits.open(tmp_path / "auto.fits") as hdus:
            assert hdus["COMPONENTS"].data["PHYSICAL_FLUX"].sum() == pytest.approx(total)
            np.testing.assert_array_equal(hdus["DETECTED"].data, result["detected"])
            np.testing.assert_array_equal(
                hdus["ABUNDANCE_DENOISED"].data, result["abundance_denoised"]
            )


def test_the_flux_of_photons_is_their_number():
    hdu = (scene := skies.photons(0, 0.5, side=32, channels=60)).to_hdu()
    del hdu.header["BUNIT"]
    rows = component_rows(unmix(hdu))
    assert rows[0]["physical_flux_unit"] == "ct"
    assert sum(row["physical_flux"] for row in rows) == pytest.approx(scene.cube.sum(), rel=0.02)


def test_a_forest_of_weak_lines_keeps_its_flux():
    scene = scenes.hard_scene("30 pixels", 0)
    noisy = scene.spectra + 2e-5 * np.random.default_rng(0).standard_normal(scene.spectra.shape)
    quiet = denoised_wings(noisy, np.full((4, 1), 2e-5), 1)
    assert quiet.sum() == pytest.approx(noisy.sum(), rel=0.002)


@pytest.mark.parametrize("seed", range(3))
def test_a_thin_noisy_border_under_a_beam_gives_no_source(seed):
    white = np.random.default_rng(seed).standard_normal((60, 200, 200), np.float32)
    assert unmix(ndimage.gaussian_filter(white, (0, 1.8, 1.8))).sizes["component"] == 0
