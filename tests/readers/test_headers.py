import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from unmixcore import InputError, unmix
from unmixcore.findings.rule import warnings_among
from unmixcore.readers.describe import describe
from unmixcore.settings import make_settings

SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -1e-3, "CDELT2": 1e-3}
STEPS = np.arange(20)


def read(cards, *extensions, **settings):
    hdu = fits.PrimaryHDU(np.ones((20, 4, 5), "f4"), fits.Header(SKY | {"CRPIX3": 1} | cards))
    return describe(fits.HDUList([hdu, *extensions]), make_settings(settings))


@pytest.mark.parametrize(
    ("cards", "values", "unit", "kind", "assumed"),
    [
        (
            {"CTYPE3": "FREQ", "CUNIT3": "GHZ", "CRVAL3": 90, "CDELT3": -1},
            90 - STEPS,
            "GHz",
            "FREQ",
            "",
        ),
        (
            {"CTYPE3": "AWAV", "CUNIT3": "Angstroms", "CRVAL3": 5e3, "CD3_3": 2, "CDELT3": 1},
            5e3 + 2 * STEPS,
            "Angstrom",
            "AWAV",
            "",
        ),
        (
            {"CTYPE3": "WAVE", "CUNIT3": "micron", "CRVAL3": 5, "PC3_3": 0.5, "CDELT3": 4},
            5 + 2 * STEPS,
            "um",
            "WAVE",
            "",
        ),
        (
            {
                "CTYPE3": "VELO-LSR",
                "CUNIT3": "KM/S",
                "CRVAL3": 0,
                "PC003003": 3,
                "CDELT3": 1,
                "VELREF": 257,
            },
            3 * STEPS,
            "km/s",
            "VRAD",
            "",
        ),
        (
            {"CTYPE3": "VELOCITY", "CRVAL3": "1.0D3", "CDELT3": 10},
            1e3 + 10 * STEPS,
            "m/s",
            "VELO",
            "m/s is assumed",
        ),
        (
            {"CTYPE3": "LAMBDA", "CRVAL3": 6000, "CDELT3": 1},
            6000 + STEPS,
            "Angstrom",
            "WAVE",
            "Angstrom is assumed",
        ),
        (
            {"CUNIT3": "Hz", "CRVAL3": 1e9, "CDELT3": 5},
            1e9 + 5 * STEPS,
            "Hz",
            "FREQ",
            "CTYPE3 is missing",
        ),
        (
            {"CTYPE3": "WAVE", "CUNIT3": "Angstrom", "DC-FLAG": 1, "CRVAL3": 3.6, "CD3_3": 1e-4},
            10 ** (3.6 + 1e-4 * STEPS),
            "Angstrom",
            "WAVE",
            "log10",
        ),
        ({"CTYPE3": "FREQ", "CRVAL3": 1e9, "CDELT3": 0}, STEPS, "", "", "channel numbers"),
        ({}, STEPS, "", "", "channel numbers"),
    ],
)
def test_linear_and_legacy_axes(cards, values, unit, kind, assumed):
    cube = read(cards)
    np.testing.assert_allclose(cube.axis.values, values, 1e-12)
    assert (cube.axis.unit, cube.axis.kind) == (unit, kind)
    assert assumed in " ".join(warnings_among(cube.findings)) if assumed else not cube.findings


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("cards", "to_si"),
    [
        ({"CTYPE3": "WAVE-LOG", "CUNIT3": "nm", "CRVAL3": 500.0, "CDELT3": 9.0}, 1e-9),
        ({"CTYPE3": "WAVE-F2W", "CUNIT3": "um", "CRVAL3": 100.0, "CDELT3": 1.0}, 1e-6),
        (
            {
                "CTYPE3": "VOPT-F2W",
                "CUNIT3": "km/s",
                "CRVAL3": 9e3,
                "CDELT3": 900.0,
                "RESTFRQ": 1.42e9,
            },
            1e3,
        ),
        (
            {
                "CTYPE3": "FELO-HEL",
                "CUNIT3": "m/s",
                "CRVAL3": 9e6,
                "CDELT3": 9e5,
                "RESTFRQ": 1.42e9,
            },
            1,
        ),
    ],
)
def test_non_linear_axes_match_astropy(cards, to_si):
    wcs = WCS(fits.Header(SKY | {"CRPIX3": 1} | cards))
    np.testing.assert_allclose(
        read(cards).axis.values * to_si, wcs.wcs_pix2world(0, 0, STEPS, 0)[2], 1e-10
    )


def test_a_tabulated_axis_follows_its_index_and_sets_the_widths():
    columns = [
        fits.Column("W", "3D", "um", array=[[1, 2, 12]]),
        fits.Column("I", "3D", array=[[1, 11, 21]]),
    ]
    cards = {"CTYPE3": "WAVE-TAB", "CRVAL3": 1, "PS3_0": "T", "PS3_1": "W", "PS3_2": "I"}
    axis = read(cards, fits.BinTableHDU.from_columns(columns, name="T")).axis
    np.testing.assert_allclose(axis.values, np.r_[1 + 0.1 * STEPS[:10], 2 + STEPS[:10]])
    np.testing.assert_allclose(axis.widths[[0, 19]], [0.1, 1])
    with pytest.raises(InputError, match="table 'T', which is missing"):
        read(cards)


@pytest.mark.parametrize(
    "broken", [{"CTYPE1": "RA---XYZ"}, {"CDELT1": 0.0}, {"CRVAL2": "north"}, {"CTYPE2": "GLAT-TAN"}]
)
def test_a_broken_sky_costs_a_warning(scene, broken):
    hdu = scene.to_hdu()
    hdu.header.update(broken)
    result = unmix(hdu)
    assert result.sizes["component"] == 3
    assert result.attrs["wcs"] == ""
    assert "sky coordinates are broken" in result.attrs["warnings"][0]


def test_beam_tables():
    def beams(**columns):
        return fits.BinTableHDU.from_columns(
            [fits.Column(k, "E", array=v) for k, v in columns.items()], name="BEAMS"
        )

    cube = read({}, beams(BMAJ=[3.6, np.nan, 7.2, 36], BMIN=[1.8, 1, 3.6, 9], BPA=[0, 0, 30, 0]))
    assert cube.beam == pytest.approx({"BMAJ": 2e-3, "BMIN": 1e-3, "BPA": 30})
    assert "beam cannot be read" in warnings_among(read({}, beams(BMAJ=[1.0])).findings)[-1]


@pytest.mark.parametrize(
    ("text", "channels"),
    [
        ("1002:1005", (2, 6)),
        ("1.005 GHz:1002MHz", (2, 6)),
        ("-1500:-590 km/s", (2, 6)),
        ("29.82:29.93 cm", (2, 6)),
    ],
)
def test_spectral_ranges_in_any_unit(text, channels):
    cards = {"CTYPE3": "FREQ", "CUNIT3": "MHz", "CRVAL3": 1000, "CDELT3": 1, "RESTFRQ": 1e9}
    assert read(cards, spectral_range=text).window[0] == slice(*channels)


def test_several_cubes_are_listed_for_a_choice():
    hdus = fits.HDUList(
        [fits.PrimaryHDU(), *(fits.ImageHDU(np.ones((n, 3, 3)), name=f"{n}.DATA") for n in (5, 6))]
    )
    hdus.append(fits.ImageHDU(np.ones((6, 3, 3)), name="6.NOISE"))
    with pytest.raises(InputError, match=r"--hdu: 1 5.DATA \(5 x 3 x 3\); 2 6.DATA"):
        describe(hdus, make_settings({}))
    assert describe(hdus, make_settings({"hdu": "6.data"})).uncertainty.label == "6.NOISE"
    assert describe(hdus, make_settings({"hdu": 1})).uncertainty is None


def test_conventions_of_older_packages():
    history = "AIPS   CLEAN BMAJ=  2.0000E-03 BMIN=  1.0000E-03 BPA=  30.00"
    assert read({"HISTORY": history}).beam == {"BMAJ": 2e-3, "BMIN": 1e-3, "BPA": 30}
    iraf = {
        "CTYPE3": "LINEAR",
        "CRVAL3": 900,
        "CD3_3": 1,
        "WAT3_001": "wtype=linear units=angstroms",
    }
    assert read(iraf).axis.unit == "Angstrom"
    listed = fits.ImageHDU(5000.0 + STEPS**2, name="WAVELENGTH")
    assert read({"CRVAL3": 1, "CDELT3": 1}, listed).axis.values[-1] == 5361
    others = (
        fits.ImageHDU(np.ones((20, 4, 5)), name="RAW_FLUX"),
        fits.ImageHDU(np.eye(4, 5), name="DQ"),
    )
    cube = read({}, *others)
    assert (cube.flux.label, cube.quality.label) == ("PRIMARY", "DQ")
