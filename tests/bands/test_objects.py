"""Several files as one object, through the library and the command."""

import json

import numpy as np
import pytest
from astropy.io import fits

from tests.bands.scenes import band, maps, spectra, two_bands
from tests.checks import assert_refused
from unmixcore import InputError, open_result, residual_cube, unmix
from unmixcore.metrics import sam


@pytest.fixture(scope="module")
def joined():
    return unmix(two_bands())


@pytest.fixture
def files(tmp_path):
    for name, hdu in zip("ab", two_bands(), strict=True):
        hdu.writeto(tmp_path / f"{name}.fits")
    return tmp_path / "a.fits", tmp_path / "b.fits"


def true_maps(result, low=0, high=np.inf):
    """In the order of the result's components, between two wavelengths."""
    microns, widths = result["spectral"].values, result["channel_width"].values
    order = sam(result["spectra"].values[:, None], spectra(microns)[None]).argmin(axis=1)
    sky = maps(fits.Header.fromstring(result.attrs["wcs"]), result["noise_rms"].shape, 4.5)
    inside = np.clip(np.minimum(microns - low, high - microns) / widths + 0.5, 0, 1)
    return (sky * (spectra(microns) @ (widths * inside))[:, None, None])[order]


def test_bands_together_separate_what_neither_can_alone(joined):
    assert [unmix(hdu).sizes["component"] for hdu in two_bands()] == [2, 2]
    assert (joined.sizes["component"], joined.attrs["joined_as"]) == (3, "bands")
    angles = sam(spectra(joined["spectral"].values)[:, None], joined["spectra"].values[None])
    assert angles.min(axis=1).max() < 0.015
    np.testing.assert_allclose(joined["flux"], true_maps(joined).sum(axis=(1, 2)), rtol=0.03)
    assert float(joined["band_residual"][1]) == pytest.approx(1, abs=0.1)


def test_each_file_has_its_intensity_over_its_whole_range(joined):
    for n, ends in enumerate([(4.94, 10.46), (9.1, 15.1)]):
        true, used = true_maps(joined, *ends), joined["pixel_used"].values
        found = joined["band_abundance"].values[n]
        np.testing.assert_allclose(found[:, used], true[:, used], atol=0.03 * true.max())


def test_a_pointing_error_makes_no_further_source():
    files = two_bands()
    files[1].header["CRPIX1"] += 0.2
    assert unmix(files).sizes["component"] == 3


def test_a_pixel_that_lacks_a_band_is_mapped_from_the_other():
    files = two_bands()
    files[1].data[:, 16:21, 13:17] = files[1].data[:, 16:21, 9:13] = np.nan  # the third source
    result = unmix(files)
    true = true_maps(result)
    k = int(np.argmax(result["spectra"].sel(spectral=7.8, method="nearest").values))
    peak = np.unravel_index(true[k].argmax(), true[k].shape)
    assert not result["pixel_used"].values[peak]
    assert result["abundance"].values[k][peak] == pytest.approx(true[k][peak], rel=0.05)


@pytest.mark.slow
def test_the_command_says_what_it_joined_and_redoes_only_a_changed_file(files, command, tmp_path):
    words = ("run", *files, "--out", tmp_path / "out", "--direct")
    assert "Joined as 2 bands of one object" in command(*words).out
    result = open_result(tmp_path / "out/auto.zarr")
    assert float(residual_cube(result).sel(spectral=slice(11, 15)).std()) == pytest.approx(
        0.004, 0.2
    )
    assert "BAND_ABUNDANCE_1" in fits.open(tmp_path / "out/auto.fits")
    assert "File 1: b.fits" in (tmp_path / "out/report.html").read_text()

    data, head = fits.getdata(files[1], header=True)
    fits.writeto(tmp_path / "b_unc.fits", np.full_like(data, 3680), head)
    command(*words)
    record = json.loads((tmp_path / "out/run.json").read_text())
    assert "b_unc.fits" in record["input"]["uncertainty"]
    status = [(stage["name"], stage["status"]) for stage in record["stages"][:4]]
    assert status == [(name, "cached") for name in ("load", "regrid", "footprint")] + [
        ("load", "computed")
    ]
    assert "2 components" in command("run", files[0], *words[3:]).out


def test_files_without_a_beam_get_their_report(files, command, tmp_path):
    for path in files:
        fits.delval(path, "BMAJ")
        fits.delval(path, "BMIN")
    outcome = command("run", *files, "--out", tmp_path / "out", "--direct", "--method", "mass")
    assert outcome.status == 0, outcome.err
    assert "of one object, on one grid." in (tmp_path / "out/report.html").read_text()


def test_info_shows_each_file_and_the_whole_and_points_to_uncertainties(files, command, tmp_path):
    shown = command("info", *files).out
    assert shown.count("Shape") == 3
    assert "bands of one object" in shown
    fits.writeto(tmp_path / "a_unc.fits", np.ones((46, 44, 48)))
    assert f"--uncertainty {tmp_path / 'a_unc.fits'}" in command("info", files[0]).out
    assert "a_unc" not in command("info", files[0], "--uncertainty", "none").out


def without_sky(hdu):
    del hdu.header["CTYPE1"], hdu.header["CTYPE2"]
    return hdu


@pytest.mark.parametrize(
    ("second", "words"),
    [
        (band(9, 15, 8, (9, 9), 1, 4, CRVAL2=20.1), "do not overlap on the sky"),
        (band(9, 15, 8, (9, 9), 1, 4, CRVAL1=330.0, CRVAL2=-20.0), "do not overlap on the sky"),
        (without_sky(band(9, 15, 8, (9, 9), 1, 4)), "has no sky coordinates"),
        (band(5, 10.4, 20, (9, 9), 1, 4), "survey --joint"),
        (band(9, 15, 8, (9, 9), 1, 4, BUNIT="count"), "Set BUNIT"),
        (band(9, 15, 8, (9, 9), 1, 4, CTYPE3="", CUNIT3=""), "--spectral-unit"),
        (None, "given twice"),
    ],
)
def test_files_that_are_not_of_one_object_are_named(files, command, tmp_path, second, words):
    path = tmp_path / "other.fits"
    second.writeto(path) if second else path.symlink_to(files[0])
    assert_refused(command("run", files[0], path, "--out", tmp_path / "out"), path.name, words)
    assert not (tmp_path / "out").exists()


def test_settings_that_cannot_be_for_all_files_are_refused(files):
    with pytest.raises(InputError, match="3 values for 2 files"):
        unmix(list(files), beam=[1, 2, 3])
    with pytest.raises(InputError, match="one file cannot be the uncertainty of several"):
        unmix(list(files), uncertainty=files[0])
    with pytest.raises(InputError, match="list of cubes is empty"):
        unmix([])


@pytest.mark.slow
def test_m82_has_no_step_between_its_four_modules(real_cubes):
    result = unmix([real_cubes / f"MISSILab/M82_N_{n}.fits" for n in ("SL2", "SL1", "LL2", "LL1")])
    assert "M82_N_SL2_unc.fits" in result.attrs["input"]["uncertainty"]
    assert result["spectral"].values[[0, -1]] == pytest.approx([5.24, 38.41], abs=0.01)
    for spectrum in result["spectra"].values:
        for last in np.flatnonzero(np.diff(result["channel_band"].values)):
            assert abs(spectrum[last + 1] - spectrum[last]) < 0.05 * np.nanmax(spectrum)


@pytest.mark.slow
def test_ngc_7469_is_a_nucleus_and_a_ring_and_neither_absorbs(real_cubes):
    names = [f"Loki.jl/Level3_ch4-{part}_s3d.fits.gz" for part in ("short", "medium", "long")]
    result = unmix([real_cubes / name for name in names], "best")
    places = [np.unravel_index(np.nanargmax(m), m.shape) for m in result["abundance"].values]
    nucleus, ring = sorted(np.hypot(*np.subtract(places, (12.6, 11.9)).T))
    assert nucleus < 1 < 3 < ring
    sulphur = result["spectra"].sel(spectral=slice(18.9, 19.15))  # [S III], on continua that rise
    assert (sulphur.min("spectral") > 0.99 * sulphur[:, 0]).all()
