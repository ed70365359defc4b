"""The joined cube, against the sky that was observed."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from scipy import special

from tests.bands.scenes import FWHM, band, blobs, header, maps, offsets, spectra, two_bands
from unmixcore.bands.describe import describe_object
from unmixcore.bands.join import load_object, well_covered
from unmixcore.engine.runner import Runner
from unmixcore.engine.store import Store
from unmixcore.numerics.regrid import Regridder
from unmixcore.settings import make_settings


@pytest.fixture
def join(tmp_path):
    """The cube, and its voxels in its own unit, away from the rims."""

    def run(files, **settings):
        chosen = make_settings(settings)
        loaded = load_object(Runner(Store(tmp_path), chosen), describe_object(files, chosen))
        cube = well_covered(loaded).value
        return cube, cube.read(tuple(map(slice, (0, 0), cube.shape[1:]))).flux * cube.scale

    return run


def departure(cube, voxels, beam):
    """The largest in any band's mean image, as a share of its peak."""
    sky = maps(fits.Header(cube.sky), voxels.shape[1:], beam)
    left = voxels - (true := np.tensordot(spectra(cube.axis.values).T, sky, 1))
    parts = [part.course.places for part in cube.bands]
    return max(np.nanmax(np.abs(left[p].mean(axis=0))) / true[p].mean(axis=0).max() for p in parts)


def codes(cube):
    return {finding["code"] for finding in cube.findings}


def test_bands_meet_on_one_grid_beam_unit_and_calibration(join):
    cube, voxels = join(two_bands())
    assert (cube.unit, 3600 * cube.beam["BMAJ"]) == ("MJy/sr", pytest.approx(4.5))
    assert (np.diff(cube.axis.values) > 0.1).all()
    assert departure(cube, voxels, 4.5) < 0.015
    second = cube.bands[1]
    assert abs(second.factor - 1 / 0.92) < 3 * second.factor_error < 0.02
    assert second.adjustment is None


@pytest.mark.parametrize(
    ("unit", "factor"),
    [
        ("Jy/pix", lambda um: 1e6 * np.radians(1.7 / 3600) ** 2),
        ("Jy/beam", lambda um: 1e6 * 1.13309 * np.radians(4.5 / 3600) ** 2),
        ("W/m2/um/sr", lambda um: 1e-20 * 2.99792e14 / um**2),
        ("K", lambda um: 1e-20 * (1e-6 * um) ** 2 / (2 * 1.380649e-23)),
    ],
)
def test_units_are_converted_without_any_calibration(join, unit, factor):
    files = two_bands(gain=1, BUNIT=unit)
    files[1].data = files[1].data * np.reshape(factor(np.linspace(9.2, 15, 30)), (-1, 1, 1))
    assert departure(*join(files, calibrate="none"), 4.5) < 0.015


def test_a_point_source_keeps_its_peak_in_janskys_per_beam(join):
    files = []
    for first, (major, minor, angle) in ((5, (5, 2.5, 30)), (10, (5, 2.5, 100))):
        hdu = band(first, first + 4, 8, (41, 41), 1.0, major, BUNIT="Jy/beam")
        hdu.header.update(BMIN=minor / 3600, BPA=angle)
        east, north = offsets(hdu.header, (41, 41))
        sine, cosine = np.sin(np.radians(angle)), np.cos(np.radians(angle))
        along, across = (
            (east * sine + north * cosine) / major,
            (east * cosine - north * sine) / minor,
        )
        hdu.data[:] = 2 * np.exp(-0.5 * FWHM**2 * (along**2 + across**2)) + 1e-6 * hdu.data
        files.append(hdu)
    cube, voxels = join(files)
    np.testing.assert_allclose(voxels[:, 20, 20], 2, rtol=0.01)
    np.testing.assert_allclose(voxels[0], voxels[-1], atol=0.02)
    assert 5 < 3600 * cube.beam["BMAJ"] < 7
    assert "band-not-calibrated" in codes(cube)


def test_a_nucleus_that_grows_with_wavelength_has_one_image(join):
    files = []
    for first in (18, 23):
        hdu = band(first, first + 5.5, 12, (61, 61), 0.2, None, TELESCOP="JWST", INSTRUME="MIRI")
        limit = np.linspace(first, first + 5.5, 12)[:, None, None] * 1e-6 / 6.5 * 206265
        phase = np.pi * (np.hypot(*offsets(hdu.header, (61, 61))) + 1e-9) / limit
        hdu.data[:] = (2 * special.j1(phase) / phase / limit) ** 2
        files.append(hdu)
    cube, voxels = join(files)
    assert files[0].data[0].max() > 2.4 * files[1].data[-1].max()
    assert np.nanmax(np.ptp(voxels, axis=0)) < 0.01 * np.nanmax(voxels)
    assert "beams-assumed" in codes(cube)


def test_given_beams_and_galactic_coordinates(join):
    files = [band(5, 10.4, 46, (44, 48), 1.0, 2.5), band(9.2, 15, 30, (26, 26), 1.7, 4.5)]
    middle = SkyCoord(150, 20, unit="deg").galactic
    cards = header(
        (44, 48), centre=(middle.l.deg, middle.b.deg), CTYPE1="GLON-TAN", CTYPE2="GLAT-TAN"
    )
    sky = WCS(cards).array_index_to_world(*np.mgrid[:44, :48]).icrs
    east, north = 3600 * (sky.ra.deg - 150) * np.cos(sky.dec.rad), 3600 * (sky.dec.deg - 20)
    files[0].header.update(cards)
    files[0].data[:] = np.tensordot(spectra(np.linspace(5, 10.4, 46)).T, blobs(east, north, 2.5), 1)
    for hdu in files:
        del hdu.header["BMAJ"], hdu.header["BMIN"]
    assert "beams-unknown" in codes(join(files)[0])
    assert departure(*join(files, beam="2.5,4.5"), 4.5) < 0.015


def test_a_pointing_error_leaves_no_step_unless_that_is_asked_for(join):
    files = two_bands(noise=1e-4)
    files[1].header["CRPIX1"] += 0.2

    def step(calibrate):
        cube, voxels = join(files, calibrate=calibrate)
        last = cube.bands[0].course.places.max()
        return np.nanmax(np.abs(voxels[last] - voxels[last + 1]))

    assert "pixels-adjusted" in codes(join(files)[0])
    assert step("pixel") < 0.4 * step("band")


def test_an_artefact_does_not_move_the_calibration(join):
    files = two_bands()
    files[1].data[:, 9:11] *= 3
    assert join(files)[0].bands[1].factor == pytest.approx(1 / 0.92, rel=0.01)


def test_resampling_agrees_with_reproject():
    from reproject import reproject_interp

    old, new = header((40, 40)), header((20, 20), 1.3, 25)
    images = maps(old, (40, 40), 3.0).astype("f4")
    expected = reproject_interp((images, WCS(old)), WCS(new), (3, 20, 20), order="bicubic")[0]
    places = WCS(old).wcs_world2pix(*WCS(new).wcs_pix2world(*np.mgrid[:20, :20][::-1], 0), 0)
    found = Regridder((40, 40), np.reshape(places[::-1], (2, -1)), None)(images, None, slice(None))
    np.testing.assert_allclose(found.values.reshape(3, 20, 20), expected, atol=5e-4)
