"""Spectral axes as astropy reads them, as tables give them, and as older packages wrote them."""

import warnings

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.wcs import WCS
from hypothesis import given
from hypothesis import strategies as st

from unmixcore.findings.rule import warnings_among
from unmixcore.readers.describe import describe
from unmixcore.readers.spectral_axis import SpectralAxis
from unmixcore.readers.units import parse_unit, product
from unmixcore.settings import make_settings

SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -1e-3, "CDELT2": 1e-3}
STEPS = np.arange(20)
REST = 1.420405752e9
# Types, their units, and a value in the first of those.
FAMILIES = [
    ("FREQ FREQ-LSR FREQ-W2F FREQ-LOG", ["Hz", "MHz", "GHz"], 1.4e9),
    ("WAVE WAVE-F2W WAVE-LOG WAVE-V2W", ["m", "cm"], 0.215),
    ("AWAV AWAV-F2A AWAV-W2A WAVE-A2W WAVE", ["m", "nm", "Angstrom"], 6.5e-7),
    ("VRAD VOPT VELO VOPT-F2W VELO-F2V VRAD-W2F", ["m/s", "km/s"], 9e6),
    ("VELO VELO-LSR VELO-HEL VELO-OBS FELO FELO-HEL FELO-LSR", ["m/s", "km/s"], 9e6),
    ("ENER", ["J"], 9.3e-25),  # wcslib's electronvolt is an old one
    ("WAVN", ["m-1", "cm-1"], 4.7),
    ("ZOPT ZOPT-F2W BETA", [""], 0.03),
]


def read(cards, *extensions, **settings):
    hdu = fits.PrimaryHDU(np.ones((20, 3, 5), "f4"), fits.Header(SKY | {"CRPIX3": 1} | cards))
    return describe(fits.HDUList([hdu, *extensions]), make_settings(settings))


def astropys(cards):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return WCS(fits.Header(SKY | cards))


@st.composite
def headers(draw):
    types, units, value = draw(st.sampled_from(FAMILIES))
    ctype, unit = draw(st.sampled_from(types.split())), draw(st.sampled_from(units))
    value *= u.Unit(units[0]).to(unit)
    step = value * draw(st.sampled_from([-3e-3, 1e-5, 2e-3]))
    cards = {"CTYPE3": ctype, "CUNIT3": unit, "CRVAL3": value, "CRPIX3": draw(st.integers(-9, 30))}
    cards |= draw(st.sampled_from([{"RESTFRQ": REST}, {"RESTFREQ": REST}, {"RESTWAV": 0.21106}]))
    tilt = draw(st.sampled_from([0, 0, 0.3]))
    cards |= draw(
        st.sampled_from(
            [
                {"CDELT3": step, "PC3_1": tilt},
                {"CDELT3": 4 * step, "PC3_3": 0.25, "PC3_2": tilt},
                {"CD1_1": -1e-3, "CD2_2": 1e-3, "CD3_3": step, "CD3_1": tilt * step, "CDELT3": 1},
                {"CDELT3": step, "PC1_1": 1.0, "CD3_3": 2 * step},
            ]
        )
    )
    if ctype[:4] in ("VELO", "FELO"):
        cards |= draw(st.sampled_from([{}, *({"VELREF": n} for n in (0, 1, 2, 256, 257, 259))]))
    return cards | draw(st.sampled_from([{}, {"SPECSYS": "LSRD"}]))


@given(headers())
def test_any_header_means_what_it_does_to_astropy(cards):
    axis, wcs = read(cards).axis, astropys(cards)
    to_si = u.Unit(axis.unit).to(wcs.wcs.cunit[2])
    np.testing.assert_allclose(axis.values * to_si, wcs.wcs_pix2world(2, 1, STEPS, 0)[2], 1e-9)
    assert (axis.kind, axis.frame) == (wcs.wcs.ctype[2][:4], wcs.wcs.specsys)

    # wcslib translates neither these curves nor a matrix, and its Planck constant is an old one.
    curved = cards["CTYPE3"].endswith(("LOG", "A2W", "W2A", "ENER"))
    if not curved and not any(cards.get(key) for key in ("CD3_3", "PC3_1", "PC3_2")):
        wcs.wcs.sptr("FREQ-???")
        frequencies = SpectralAxis(wcs.wcs_pix2world(2, 1, STEPS, 0)[2], "Hz", "FREQ")
        np.testing.assert_allclose(axis.convert(frequencies), axis.values, 1e-8)


def test_a_velocity_on_a_wavelength_axis_is_optical():
    cards = {"CTYPE3": "WAVE", "CUNIT3": "nm", "CRVAL3": 700, "CDELT3": 1, "RESTWAV": 656.46e-9}
    low, high = (299792.458 * (nm / 656.46 - 1) for nm in (704.9, 710.1))
    assert read(cards, spectral_range=f"{low}:{high} km/s").window[0] == slice(5, 11)


@pytest.mark.parametrize(
    ("term", "words"), [({"PC3_1": 0.5}, "2 channels"), ({"PC1_3": 0.1}, "2 pixels")]
)
def test_cross_terms_are_mentioned(term, words):
    (note,) = warnings_among(
        read({"CTYPE3": "FREQ", "CUNIT3": "Hz", "CRVAL3": 1e9, "CDELT3": 9} | term).findings
    )
    assert words in note


@pytest.mark.parametrize(
    ("cards", "unit", "kind"),
    [
        ({"CTYPE3": "ANGSTROMS"}, "Angstrom", "WAVE"),
        ({"CTYPE3": "Wavelength (nm)"}, "nm", "WAVE"),
        ({"CTYPE3": "WAVENUMBER", "CUNIT3": "CM-1"}, "1/cm", "WAVN"),
        ({"CTYPE1": "LL", "CTYPE2": "MM", "CTYPE3": "VELO-LSRK"}, "km/s", "VOPT"),
        ({"CTYPE3": "KM/S"}, "km/s", "VELO"),
        ({"CTYPE3": "Energy", "CUNIT3": "KEV"}, "keV", "ENER"),
        ({"CTYPE3": "Energy"}, "", "ENER"),
        ({"CTYPE3": "FREQ", "RESTFRQ": 1.15e11}, "GHz", "FREQ"),
        ({"CTYPE3": "VELO-LSR"}, "km/s", "VOPT"),
        ({"CTYPE3": "VELO-LSR", "CDELT3": 650, "VELDEF": "RADI-LSR"}, "m/s", "VRAD"),
        ({"CTYPE3": "VELO-GEO", "CUNIT3": "m/s", "VELREF": 261}, "m/s", "VRAD"),
    ],
)
def test_units_and_kinds_outside_the_standard(cards, unit, kind):
    axis = read({"CRVAL3": 115.0, "CDELT3": 0.65} | cards).axis
    assert (axis.unit, axis.kind, axis.values[0]) == (unit, kind, 115)


@pytest.mark.filterwarnings("ignore:.*multiple slashes")
@pytest.mark.parametrize("text", ["erg/s/cm2/A", "ERG/S/CM2/ANG", "ergs / (sec cm**2 AA)"])
def test_a_in_a_flux_unit_is_the_angstrom(text):
    unit = read({"BUNIT": text}).unit
    assert u.Unit(unit) == u.erg / u.s / u.cm**2 / u.AA
    assert u.Unit(product(unit, "Angstrom")) == u.erg / u.s / u.cm**2


def test_a_temperature_scale_is_not_a_factor():
    assert parse_unit("K (Ta)") is None


def table(name, **columns):
    made = [fits.Column(key, "D", unit, array=values) for key, (values, unit) in columns.items()]
    return fits.BinTableHDU.from_columns(made, name=name)


def image(name, values, **cards):
    return fits.ImageHDU(values, fits.Header(cards), name)


UNEVEN, EDGES = 5 + 0.1 * STEPS + 0.01 * STEPS**2, 2.0 ** np.arange(21)
UNFILLED = {"CTYPE3": "WAVE", "CUNIT3": "um", "CRVAL3": 1, "CDELT3": 1}
ROUGH = {"CTYPE3": "WAVE", "CUNIT3": "um", "CRVAL3": 5, "CDELT3": 0.3}
ENERGY = {"CTYPE3": "Energy", "CUNIT3": "MeV", "CRVAL3": 1e-3, "CDELT3": 1e-3}


@pytest.mark.parametrize(
    ("cards", "extension", "values", "unit"),
    [
        ({}, image("WAVELENGTH (MICRONS)", UNEVEN), UNEVEN, "um"),
        ({}, image("FREQ", UNEVEN[:, None, None], BUNIT="GHz"), UNEVEN, "GHz"),
        (UNFILLED, image("WAVE", UNEVEN, BUNIT="nm"), UNEVEN, "nm"),
        (UNFILLED, image("", UNEVEN[::-1]), UNEVEN[::-1], "um"),
        (ROUGH, image("LAMBDA", 1e4 * UNEVEN), UNEVEN, "um"),
        (ROUGH, table("ImageIndex", DepthIndex=(1e3 * UNEVEN, "nm")), UNEVEN, "um"),
        ({}, table("ENERGIES", Energy=(UNEVEN, None)), UNEVEN, "MeV"),
        (
            ENERGY,
            table("EBOUNDS", E_MIN=(EDGES[:-1], "keV"), E_MAX=(EDGES[1:], "keV")),
            2 ** (STEPS + 0.5) / 1e3,
            "MeV",
        ),
        (
            {},
            table("EBOUNDS", E_MIN=(STEPS + 1, None), E_MAX=(STEPS + 2, None)),
            STEPS + 1.5,
            "keV",
        ),
        ({"BANDSHDU": "B"}, table("B", ID=(STEPS, None), ENERGY=(UNEVEN, "TeV")), UNEVEN, "TeV"),
    ],
)
def test_a_list_of_values_wins_over_cards(cards, extension, values, unit):
    cube = read(cards, extension)
    np.testing.assert_allclose(cube.axis.values, values, 1e-12)
    assert cube.axis.unit == unit
    assert any("the cards give" in note for note in warnings_among(cube.findings)) == (
        cards in (ROUGH, ENERGY)
    )


@pytest.mark.parametrize(
    "extension",
    [
        image("WAVE", np.float32(5 + 0.3 * STEPS)),
        image("WAVE", np.random.default_rng(0).random(20)),
        image("", UNEVEN),
        image("UNCORRECTED_WAVELENGTH", UNEVEN),
        table("FREQUENCY", FREQ=(299792.458 / (5 + 0.3 * STEPS), "GHz")),
    ],
)
def test_a_list_that_agrees_or_is_not_the_axis_leaves_the_cards(extension):
    cube = read(ROUGH, extension)
    np.testing.assert_array_equal(cube.axis.values, 5 + 0.3 * STEPS)
    assert not cube.findings


def test_a_list_in_vacuum_agrees_with_cards_in_air():
    cards = {"CTYPE3": "AWAV", "CUNIT3": "nm", "CRVAL3": 500, "CDELT3": 0.1}
    cube = read(cards, image("WAVE", 1.000279 * (500 + 0.1 * STEPS)))
    assert (cube.axis.values[0], cube.findings) == (500, ())


def test_a_lone_hdu_keeps_the_list_in_its_file(tmp_path):
    fits.HDUList([fits.PrimaryHDU(np.ones((20, 3, 5))), image("WAVE", UNEVEN)]).writeto(
        tmp_path / "c"
    )
    with fits.open(tmp_path / "c") as hdus:
        np.testing.assert_array_equal(describe(hdus[0], make_settings({})).axis.values, UNEVEN)


def test_the_beam_is_that_of_the_plane_and_channels_in_use():
    major = np.r_[np.ones(20), 2 + (STEPS >= 5)]
    major[3] = 1e-38
    columns = {"BMAJ": (major, "arcsec"), "BMIN": (major / 2, None), "BPA": (0 * major, "deg")}
    beams = table(
        "BEAMS", **columns, CHAN=(np.tile(STEPS, 2), None), POL=(STEPS.repeat(2) // 10, None)
    )
    header = fits.Header(ROUGH | {"CRPIX3": 1, "CTYPE4": "STOKES", "BMAJ": 1.0})
    hdus = fits.HDUList([fits.PrimaryHDU(np.ones((2, 20, 3, 5)), header), beams])
    for settings, arcsec, varies in (
        ({}, 1, False),
        ({"stokes": "Q"}, 3, True),
        ({"stokes": "Q", "spectral_range": "5:6"}, 2, False),
    ):
        cube = describe(hdus, make_settings(settings))
        assert cube.beam["BMAJ"] * 3600 == pytest.approx(arcsec)
        assert ("varies" in warnings_among(cube.findings)[-1]) == varies
