"""Parts of a cube and known spectra, in every form that a notebook or a command line gives."""

import numpy as np
import pytest
import xarray as xr
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import QTable
from regions import CirclePixelRegion, CircleSkyRegion, PixCoord

from tests.checks import assert_same_answer
from unmixcore import InputError, residual_cube, save, unmix
from unmixcore.readers.describe import describe
from unmixcore.results.known import read_spectra
from unmixcore.settings import make_settings

CARDS = {
    "CTYPE1": "RA---TAN", "CRVAL1": 150.0, "CDELT1": -1 / 3600, "CRPIX1": 7.0,
    "CTYPE2": "DEC--TAN", "CRVAL2": 20.0, "CDELT2": 1 / 3600, "CRPIX2": 5.0,
    "CTYPE3": "WAVE", "CUNIT3": "um", "CRVAL3": 5.0, "CDELT3": 1.0, "CRPIX3": 1.0,
}  # fmt: skip
HDU = fits.PrimaryHDU(np.random.default_rng(0).normal(size=(20, 10, 12)), fits.Header(CARDS))
Y, X = np.mgrid[:10, :12]
DISC = np.hypot(X - 6, Y - 4) < 2.5


def kept(loaded, **settings):
    """Which of the stored voxels are used."""
    cube, values = loaded(HDU, **settings)
    used = np.zeros(HDU.shape, bool)
    used[cube.window] = ~np.isnan(values)
    return cube, used


@pytest.mark.parametrize(
    ("given", "channels"),
    [
        ((7, 10), [2, 3, 4, 5]),
        ([7000, 10000] * u.nm, [2, 3, 4, 5]),
        (slice(7 * u.um, 0.01 * u.mm), [2, 3, 4, 5]),
        (slice(2, 6), [2, 3, 4, 5]),
        (slice(-3, None), [17, 18, 19]),
        (slice(40 * u.THz, None), [0, 1, 2]),
        (":7 um", [0, 1, 2]),
        ("6000:7000, 10000:11000 nm", [1, 2, 5, 6]),
        (["6:7", "[5:7]"], [1, 2, 5, 6]),
        ([(6, 7), (10, 11)] * u.um, [1, 2, 5, 6]),
    ],
)
def test_spectral_ranges(loaded, given, channels):
    used = kept(loaded, spectral_range=given)[1]
    assert np.flatnonzero(used.any(axis=(1, 2))).tolist() == channels


@pytest.mark.parametrize("given", [np.s_[2:7, 4:], {"x": slice(-8, None), "y": slice(2, 7)}])
def test_boxes_as_slices(loaded, given):
    assert kept(loaded, box=given)[0].window[1:] == (slice(2, 7), slice(4, 12))


CENTRE = SkyCoord(150, 20, unit="deg")
REGIONS = {
    "pixel object": CirclePixelRegion(PixCoord(6, 4), 2.5),
    "sky object": CircleSkyRegion(CENTRE.galactic, 2.5 * u.arcsec),
    "line": "image; circle(7, 5, 2.5)",
    "a.reg": '# DS9\r\nfk5\r\ncircle(10:00:00,+20:00:00,2.5")\r\npoint(150,20)\r\n',
    "a.crtf": "#CRTFv0\ncircle[[150deg, 20deg], 2.5arcsec] coord=ICRS\n",
    "pixels.crtf": "#CRTFv0\ncircle[[6pix, 4pix], 2.5pix]\n",
}


@pytest.mark.parametrize("setting", ["box", "mask"])
@pytest.mark.parametrize("form", REGIONS)
def test_regions(loaded, tmp_path, setting, form):
    given = REGIONS[form]
    if "." in form:
        (given := tmp_path / form).write_text(REGIONS[form])
    cube, used = kept(loaded, **{setting: given})
    np.testing.assert_array_equal(used[0], DISC)
    assert cube.shape[1:] == ((5, 5) if setting == "box" else (10, 12))


def test_excluded_regions_are_cut_out(loaded):
    np.testing.assert_array_equal(kept(loaded, mask="image; -circle(7, 5, 2.5)")[1][0], ~DISC)
    ring = kept(loaded, mask="image; -circle(7, 5, 0.5); circle(7, 5, 2.5)")[1][0]
    np.testing.assert_array_equal(ring, DISC & ((X != 6) | (Y != 4)))


@pytest.mark.parametrize(
    "given", [DISC, DISC * np.ones((20, 1, 1)), xr.DataArray(DISC.T, dims=("x", "y"))]
)
def test_masks_as_arrays(loaded, given):
    np.testing.assert_array_equal(kept(loaded, mask=given)[1][3], DISC)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"mask": "image; circle(70, 50, 2)"}, "none of its pixels"),
        ({"mask": "physical; circle(7, 5, 2)"}, "image or sky coordinates"),
        ({"box": "lost.reg"}, "lost.reg.*No such file"),
        ({"box": (1, 5, 2, 6)}, "two slices"),
        ({"mask": DISC.T}, "mask = <ndarray in memory>.*does not fit"),
        ({"mask": "<ndarray in memory>"}, "Give the object itself"),
        ({"spectral_range": "6:9, 40:50 um"}, "'40:50 um' holds 0"),
        ({"spectral_range": "6,5:9,5"}, "decimal points"),
        ({"spectral_range": [5, 6, 7] * u.um}, "two ends"),
    ],
)
def test_a_selection_that_cannot_be_meant_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        describe(HDU, make_settings(settings))


def test_known_spectra_in_memory(clean):
    axis, spectra = describe(HDU, make_settings({})).axis, np.arange(40.0).reshape(2, 20)
    columns = {"wavelength": 1e3 * axis.values * u.nm, "a": spectra[0], "b": spectra[1] * u.Jy}
    frame = QTable(columns).to_pandas().rename(columns={"wavelength": "wavelength (nm)"})
    for given in (spectra, columns, QTable(columns), frame, frame.set_index("wavelength (nm)")):
        known = read_spectra(make_settings({"spectra": given}).spectra, axis)
        np.testing.assert_allclose(axis.convert(known.axis), axis.values)
        np.testing.assert_array_equal(known.spectra, spectra)
    for given, rows in ((clean, ...), (clean["spectra"].T, ...), (clean.isel(component=1), [1])):
        known = read_spectra(make_settings({"spectra": given}).spectra)
        np.testing.assert_array_equal(known.spectra, clean["spectra"].values[rows])


def test_objects_are_part_of_the_key_and_their_result_can_be_saved(scene, cube_file, tmp_path):
    keep, cache = np.ones((30, 26), bool), tmp_path / "cache"
    settings = {"spectra": scene.spectra, "spectral_range": [np.s_[:40], np.s_[44:]]}
    unmix(cube_file, mask=keep, cache=cache, **settings)
    keep[12:15] = False
    around = CirclePixelRegion(PixCoord(12, 14), 11.5)
    result = unmix(cube_file, mask=keep, box=around, cache=cache, **settings)
    blanked = np.where(
        keep & around.to_mask().to_image(keep.shape).astype(bool), scene.cube, np.nan
    )
    blanked[40:44] = np.nan
    assert_same_answer(result, unmix(blanked[:, 3:26, 1:24], spectra=scene.spectra), axis=0.1)
    residual = residual_cube(result)
    np.testing.assert_array_equal(np.isnan(residual), np.isnan(blanked[:, 3:26, 1:24]))
    save(result, tmp_path / "out")
    assert fits.getdata(tmp_path / "out/auto.fits", "ABUNDANCE").shape == (3, 23, 23)


def test_windows_and_regions_on_the_command_line(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    HDU.writeto("a.fits")
    (tmp_path / "a.reg").write_text(REGIONS["a.reg"])
    ranges = ("--spectral-range", "6:7", "--spectral-range", "10:11")
    for box in ("a.reg", REGIONS["line"]):
        assert "channels 1:7, y 2:7, x 4:9" in command("info", "a.fits", "--box", box, *ranges).out
