"""Fluxes and widths in physical units against what was put in, and none from a doubtful header."""

import numpy as np
import pytest
from astropy import constants
from astropy import units as u
from astropy.io import fits
from astropy.table import Table

from unmixcore import unmix
from unmixcore.results.summary import summarise

LIGHT = constants.c.to_value("km/s")
CHANNELS, (Y, X) = np.arange(80), np.mgrid[:24, :28]
LINES = np.exp(-0.5 * ((CHANNELS - np.c_[[20, 60]]) / 3) ** 2)
MAPS = np.exp(-((Y - np.c_[[6, 17]][..., None]) ** 2 + (X - 14) ** 2) / 10)
PARTS = LINES[:, :, None, None] * MAPS[:, None]
BEAM = 2 * np.pi * 4 * 3 / (8 * np.log(2))  # in pixels
CARDS = {
    "CTYPE1": "RA---SIN", "CRVAL1": 150.0, "CDELT1": -1 / 3600, "CRPIX1": 14.0,
    "CTYPE2": "DEC--SIN", "CRVAL2": -40.0, "CDELT2": 1 / 3600, "CRPIX2": 12.0,
    "CTYPE3": "VRAD", "CRVAL3": 10.0, "CDELT3": 0.5, "CRPIX3": 1.0, "CUNIT3": "km/s",
    "BUNIT": "Jy/beam", "BMAJ": 4 / 3600, "BMIN": 3 / 3600, "RESTFRQ": 230e9,
}  # fmt: skip
FREQUENCY = {"CTYPE3": "FREQ", "CUNIT3": "Hz", "CRVAL3": 230e9, "CDELT3": 1e6}


def cube(**cards):
    data = PARTS.sum(axis=0) + np.random.default_rng(0).normal(0, 0.01, PARTS.shape[1:])
    return fits.PrimaryHDU(
        data, fits.Header({k: v for k, v in (CARDS | cards).items() if v is not None})
    )


def column(summary, name):
    return np.array([row.get(name, np.nan) for row in summary["components"]])


def assert_totals(summary, name, per_voxel):
    np.testing.assert_allclose(column(summary, name), (PARTS * per_voxel).sum((1, 2, 3)), rtol=0.02)


def test_each_channel_has_its_own_beam():
    hertz = (1e9 + 5e6 * CHANNELS)[:, None, None]
    major = 4 * 1.2e9 / hertz
    table = Table({"BMAJ": major.ravel() * u.arcsec, "BMIN": 0.75 * major.ravel() * u.arcsec})
    table["BPA"], table["CHAN"] = 0.0 * u.deg, CHANNELS
    table["BMAJ"][20] = 1e-38  # as CASA marks a channel without a beam
    hdu = cube(**FREQUENCY | {"CRVAL3": 1e9, "CDELT3": 5e6, "RESTFRQ": None})
    hdus = fits.HDUList([hdu, fits.BinTableHDU(table[::-1], name="BEAMS")])
    summary, janskys = summarise(unmix(hdus)), (4 / major) ** 2 / BEAM
    assert_totals(summary, "physical_flux", janskys * LIGHT * 5e6 / hertz)
    assert_totals(summary, "energy_flux", janskys * 1e-26 * 5e6)


@pytest.mark.parametrize(("degrees", "unit"), [(1 / 3600, "K"), (1, "K"), (1 / 3600, "Jy/beam")])
def test_a_pixel_has_the_solid_angle_of_its_place(degrees, unit):
    """On a plate carrée, it is the area between two meridians and two parallels."""
    cards = {"CTYPE1": "RA---CAR", "CTYPE2": "DEC--CAR", "CRVAL2": 0.0, "CRPIX2": 1 - 50 / degrees}
    summary = summarise(
        unmix(
            cube(
                **cards,
                CDELT1=-degrees,
                CDELT2=degrees,
                BUNIT=unit,
                **{"BMAJ": None} if unit == "K" else {},
            )
        )
    )
    south, north = (np.sin(np.radians(50 + degrees * (Y + edge))) for edge in (-0.5, 0.5))
    area = ((north - south) * np.radians(degrees) * u.sr).to_value("arcsec2")
    assert_totals(summary, "physical_flux", 0.5 * area / (1 if unit == "K" else BEAM))


@pytest.mark.parametrize("rest", [230e9, 690e9, None])
def test_a_width_is_that_at_the_source_whatever_the_redshift(rest):
    summary = summarise(unmix(cube(**FREQUENCY, RESTFRQ=rest)))
    for row, centre in zip(summary["components"], 230e9 + 1e6 * np.array([20, 60]), strict=True):
        edge = (centre - 3e6 * np.sqrt(8 * np.log(2))) * u.Hz
        wanted = edge.to_value("km/s", u.doppler_relativistic(centre * u.Hz))
        assert row["fwhm_velocity"] == pytest.approx(wanted, rel=0.02)


def test_a_fast_velocity_axis_says_how_its_widths_differ_from_the_sources():
    result = unmix(cube(CTYPE3="VOPT", CRVAL3=0.1 * LIGHT))
    assert "Divide them by 1.100" in " ".join(result.attrs["warnings"])


def test_the_sum_of_a_clipped_map_is_not_passed_off_as_a_flux(command, tmp_path):
    cube().writeto(tmp_path / "a.fits")
    words = (tmp_path / "a.fits", "--direct", "--method")
    assert "raised by noise" in command("run", *words, "mass", "--out", tmp_path / "one").out
    assert "PHYSICAL_FLUX" not in fits.getdata(tmp_path / "one/mass.fits", "COMPONENTS").names
    assert "Quote the flux of the method auto" in (tmp_path / "one/report.html").read_text()
    command("survey", *words, "auto,mass", "--out", tmp_path / "all")
    for row in Table.read(tmp_path / "all/catalogue.ecsv"):
        is_sum = row["method"] == "mass"
        assert row["flux"] > 0
        assert (
            np.ma.is_masked(row["physical_flux"]) == np.ma.is_masked(row["energy_flux"]) == is_sum
        )
        assert ("too high" in row["reason"]) == is_sum


@pytest.mark.parametrize(
    ("cards", "words", "unknown"),
    [
        ({"CDELT1": None, "CDELT2": None}, "have no size", "physical_flux energy_flux ra"),
        ({"CDELT2": None, "BUNIT": "K"}, "no CDELT2", "physical_flux energy_flux ra"),
        ({"CDELT1": 1.0, "CDELT2": 1.0}, "left at 1", "physical_flux energy_flux ra"),
        ({"CDELT1": -0.2, "CDELT2": 0.2}, "pixels across", "physical_flux energy_flux ra"),
        ({"BMAJ": 4.0, "BMIN": 3.0}, "pixels across", "physical_flux energy_flux"),
        ({"BMAJ": 4 / 60, "BMIN": 3 / 60}, "pixels across", "physical_flux energy_flux"),
        (FREQUENCY | {"RESTFRQ": 230.0}, "rest frequency", "peak_velocity"),
        (FREQUENCY | {"RESTFRQ": 230e6}, "rest frequency", "peak_velocity"),
        ({"RESTFRQ": 230.538}, "rest frequency", "peak_frequency energy_flux"),
    ],
)
def test_no_number_rests_on_an_implausible_card(cards, words, unknown):
    summary = summarise(unmix(cube(**cards)))
    assert words in " ".join(summary["warnings"])
    for name in {"physical_flux", "energy_flux", "ra", "peak_velocity", "peak_frequency"}:
        assert np.isnan(column(summary, name)).all() == (name in unknown.split()), name


def test_mangas_unit_gives_a_flux():
    axis = {"CTYPE3": "WAVE", "CUNIT3": "Angstrom", "CRVAL3": 6500.0, "CDELT3": 1.25}
    summary = summarise(unmix(cube(**axis, RESTFRQ=None, BUNIT="1E-17 erg/s/cm^2/Ang/spaxel")))
    assert_totals(summary, "physical_flux", 1.25e-17)


@pytest.mark.parametrize("unit", ["COUNTS", "count/pixel", "photon"])
def test_counts_stay_counts_however_they_are_spelt(unit):
    hdu = cube(CTYPE3="ENER", CUNIT3="keV", CRVAL3=1.0, CDELT3=0.05, BUNIT=unit, RESTFRQ=None)
    hdu.data = np.random.default_rng(0).poisson(10 * PARTS.sum(axis=0)).astype("i2")
    total = column(summarise(unmix(hdu)), "physical_flux").sum()
    assert total == pytest.approx(hdu.data.sum(), rel=0.03)


def test_fluxes_on_axes_of_redshift_and_optical_velocity():
    redshifts = {"CTYPE3": "ZOPT", "CUNIT3": None, "CRVAL3": 0.05, "CDELT3": 1e-5}
    summary = summarise(unmix(cube(**redshifts, RESTFRQ=None)))
    assert_totals(summary, "physical_flux", LIGHT * 1e-5 / 1.05 / BEAM)
    summary = summarise(unmix(cube(CTYPE3="VOPT", RESTFRQ=None, RESTWAV=6.5e-7, BUNIT="FLAM16")))
    assert_totals(summary, "physical_flux", 1e-16 * 6500 * 0.5 / LIGHT)
