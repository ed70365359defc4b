"""Units, beams, frames and flags, against what their writers meant."""

import numpy as np
import pytest
import xarray as xr
from astropy import units as u
from astropy.io import fits
from astropy.wcs import WCS

from tests.readers.test_headers import read
from unmixcore import InputError
from unmixcore.motion import Motion
from unmixcore.readers.brightness import brightness_unit
from unmixcore.readers.fits.sky import sky_positions, to_wcs
from unmixcore.readers.spectral_axis import SpectralAxis, axis_doubts
from unmixcore.readers.tables.spectra import on_cube, read_table
from unmixcore.stages.joint.frames import channels_on

SPEEDS = {"CTYPE3": "VRAD", "CUNIT3": "km/s", "CRVAL3": 5.0, "CDELT3": 2.0}
BEAM = {"BMAJ": 4e-3, "BMIN": 3e-3, "BPA": 10.0}
FLAM, PREFIX = "erg/(s cm2 Angstrom)", "unit-prefix-ambiguous"
DATA = np.random.default_rng(0).normal(size=(8, 5, 5)).astype("f4")
NAMES = ("wavelength", "y", "x")


def codes(cube):
    return " ".join(finding["code"] for finding in cube.findings)


@pytest.mark.parametrize(
    ("written", "meant", "code"),
    [
        ("MJY/BEAM", "mJy/beam", PREFIX), ("MJY/SR", "MJy/sr", PREFIX), ("MK", "mK", PREFIX),
        ("mjy/ster", "MJy/sr", PREFIX), ("MJy/beam", "MJy/beam", ""), ("mJy/sr", "mJy/sr", ""),
        ("mJy/PIXEL", "mJy/pix", ""), ("Jy/bm", "Jy/beam", ""), ("Jy/px", "Jy/pix", ""),
        ("JY/B", "Jy/beam", ""), ("Jy per beam", "Jy/beam", ""), ("UJY/BEAM", "uJy/beam", ""),
        ("mJy/sq.arcsec", "mJy/arcsec2", ""), ("W/M2/UM/SR", "W/(m2 um sr)", ""),
        ("mK (Tmb)", "mK", ""), ("K Tmb", "K", ""), ("T_mb", "K", ""), ("Tb (K)", "K", ""),
        ("K_RJ", "K", ""), ("Ta*", "K", "unit-antenna-temperature"),
        ("K (TA*)", "K", "unit-antenna-temperature"), ("MK (TMB)", "mK", PREFIX),
        ("FLAM", FLAM, ""), ("FLAM16", f"1e-16 {FLAM}", ""), ("1e-17 flam", f"1e-17 {FLAM}", ""),
        ("10**(-20)*erg/s/cm**2/Angstrom", f"1e-20 {FLAM}", ""),
        ("1e+16 erg / (Angstrom cm2 s)", f"1e-16 {FLAM}", "unit-factor-inverted"),
        ("1e40 erg/s/Angstrom", "1e40 erg/(s Angstrom)", ""),
        ("erg/s/cm2", None, "unit-not-a-density"), ("W/m2/sr", None, "unit-not-a-density"),
        ("W.U.", None, "unit-unknown"), ("mag/arcsec2", "mag/arcsec2", "unit-logarithmic"),
    ],
)  # fmt: skip
def test_units_of_brightness(written, meant, code):
    cube = read(SPEEDS | BEAM | {"BUNIT": written})
    assert brightness_unit(cube.unit) == (meant and u.Unit(meant))
    assert codes(cube) == code


@pytest.mark.parametrize(
    ("cards", "words"),
    [
        *(({"BUNIT": unit}, "logarithmic.*BUNIT") for unit in ("mag(AB)", "dex(K)", "dB(mW)")),
        ({"BUNIT": "-1 Jy/beam"}, "factor.*BUNIT"),
        ({"CUNIT3": "-1 km/s"}, "factor.*--spectral-unit"),
        ({"CDELT3": 1e300}, "no spectrum does"),
        ({"CDELT3": "NaN"}, "CDELT3.*not a number"),
    ],
)
def test_impossible_cards_are_refused(cards, words):
    with pytest.raises(InputError, match=f"HDUList: .*{words}"):
        read(SPEEDS | cards)


@pytest.mark.parametrize(
    ("cards", "code"),
    [
        ({"CTYPE3": "FREQ"}, "axis-unit-contradicts-type"),
        ({"CRVAL3": 3e6}, "axis-beyond-light"),
        ({"RESTFRQ": -1}, "rest-frequency-unreadable"),
        ({"RESTFRQ": "CO"}, "rest-frequency-unreadable"),
        ({"RESTFRQ": 1e300}, "rest-frequency-implausible"),
        ({"RESTFRQ": 230e9, "RESTWAV": 2.6e-3}, "rest-frequency-contradicted"),
        ({"RESTFRQ": 0.0}, ""),
        ({"BUNIT": "Jy/beam"}, "beam-missing"),
        ({"BMAJ1": 1e-3, "BMAJ50": 1e-3}, "beam-cards-miscount"),
        ({"EQUINOX": "now"}, "sky-frame-unreadable"),
        ({"CRVAL1": 1e300}, "sky-broken"),
        ({"CDELT1": 1e-25}, "sky-broken"),
        ({"CTYPE2": 1.5}, "sky-broken"),
    ],
)
def test_doubtful_cards_are_named(cards, code):
    assert codes(read(SPEEDS | cards)) == code


def test_beams_in_other_cards():
    swapped = read(SPEEDS | {"BMAJ": 3e-3, "BMIN": 4e-3, "BPA": 100.0})
    assert (swapped.beam, codes(swapped)) == (BEAM, "beam-axes-swapped")
    assert read(SPEEDS | {"BMMAJ": 14.4, "BMMIN": 10.8, "BMPA": 10}).beam == pytest.approx(BEAM)
    sizes = np.linspace(3e-3, 5e-3, 20)
    for first in (0, 1):
        cards = {f"{key}{n}": s for n, s in enumerate(sizes, first) for key in ("BMAJ", "BMIN")}
        rows = read(SPEEDS | BEAM | cards).beams
        np.testing.assert_allclose(rows[:, [0, 1, 3]].T, [sizes, sizes, np.arange(20)])


def test_frequencies_that_count_from_the_rest_frequency():
    cube = read({"CTYPE3": "FREQ", "CRVAL3": 0.0, "CDELT3": -1e5, "RESTFREQ": "230.538 GHz"})
    np.testing.assert_allclose(cube.axis.frequencies, 230.538e9 - 1e5 * np.arange(20), 1e-14)
    assert codes(cube) == "axis-frequency-offset"


@pytest.mark.parametrize(
    ("cards", "centre", "icrs"),
    [
        # The ecliptic's pole lies at 18h, the obliquity away from the equator's.
        ({"CTYPE1": "ELON-TAN", "CTYPE2": "ELAT-TAN"}, (90, 0), (90, 23.4393)),
        # The Galactic centre, and the supergalactic pole, as they are defined.
        *(({key: year}, (265.6108, -28.9168), (266.405, -28.936))
          for key, year in (("EQUINOX", "1950.0"), ("EPOCH", "B1950"), ("RADESYS", "fk4"))),
        ({"CTYPE1": "GLON-TAN", "CTYPE2": "GLAT-TAN", "EQUINOX": 0.0}, (0, 0), (266.405, -28.936)),
        ({"CTYPE1": "SLON-TAN", "CTYPE2": "SLAT-TAN"}, (0, 90), (283.754, 15.709)),
    ],
)  # fmt: skip
def test_sky_frames(cards, centre, icrs):
    cube = read(SPEEDS | cards | {"CRVAL1": centre[0], "CRVAL2": centre[1]})
    place = sky_positions(to_wcs(cube.sky), -1, -1).icrs
    assert ((place.ra.deg, place.dec.deg), codes(cube)) == (pytest.approx(icrs, abs=1e-3), "")


def translated(kind, values, rest, into):
    """By wcslib, in SI units."""
    wcs = WCS({"CTYPE1": kind, "CRVAL1": values[0], "CRPIX1": 1, "CDELT1": 1, "RESTFRQ": rest})
    wcs.wcs.set()
    wcs.wcs.sptr(f"{into}-???")
    return wcs.wcs_pix2world(values - values[0], 0)[0]


@pytest.mark.parametrize("rests", [(None, None), (115e9, None), (115e9, 1.42e9)])
@pytest.mark.parametrize(("mine", "theirs"), [("VRAD", "VOPT"), ("VELO", "VRAD"), ("VOPT", "VELO")])
def test_velocities_change_convention_whatever_their_lines(mine, theirs, rests):
    values = 6e6 + 1e4 * np.arange(9)
    frame = SpectralAxis(values / 1e3, "km/s", mine, rests[0])
    converted = frame.convert(SpectralAxis(values, "m/s", theirs, rests[1]))
    np.testing.assert_allclose(1e3 * converted, translated(theirs, values, 1e9, mine), 1e-9)


def test_a_velocity_without_a_convention_is_left_alone_aloud():
    frame = read(SPEEDS | {"CRVAL3": 6e3}).axis
    vague = read(SPEEDS | {"CRVAL3": 6e3, "CTYPE3": "VELOCITY"}).axis
    np.testing.assert_array_equal(frame.convert(vague), vague.values)
    assert [f["code"] for f in axis_doubts(frame, vague)] == ["velocity-convention-unstated"]


def test_one_band_under_two_rest_frequencies_is_matched_by_frequency():
    hertz = 115.1e9 + 4e6 * np.arange(60)
    exact, rounded = (
        SpectralAxis(translated("FREQ", hertz, rest, "VRAD"), "m/s", "VRAD", rest)
        for rest in (115.2712e9, 115.25e9)
    )
    np.testing.assert_allclose(exact.convert(rounded), exact.values, atol=1e-3)
    assert [f["code"] for f in axis_doubts(exact, rounded)] == ["rest-frequencies-differ"]


def test_air_is_left_at_the_observed_wavelength():
    air = 6190e-10 + 1.25e-10 * np.arange(20)  # C IV at z = 3, by the pole of air's formula
    rest = SpectralAxis(translated("AWAV", air, 1e9, "WAVE") / 4, "m", "WAVE")
    found = channels_on(rest, SpectralAxis(1e10 * air, "Angstrom", "AWAV"), Motion(redshift=3))
    np.testing.assert_allclose(found.centres, rest.values, 1e-8)


@pytest.mark.parametrize("heading", ["micron,Vela,lambda Ori", "wave (um),Wavy,Velorum"])
def test_a_spectrum_may_be_named_like_an_axis(tmp_path, heading):
    rows = (f"{5 + n},{n % 2 + 1},{n + 1}" for n in range(6))
    (tmp_path / "a.csv").write_text("\n".join([heading, *rows]))
    table = read_table(tmp_path / "a.csv")
    assert (table.axis.values[0], table.axis.unit) == (5, "um")
    assert table.names == heading.split(",")[1:]


def test_known_spectra_take_the_shape_of_the_cubes_unit(tmp_path):
    waves = 5.0 + np.arange(9)
    rows = (f"{wave},1,1" for wave in waves)
    (tmp_path / "a.csv").write_text("\n".join(["wave (um),a (W/m2/um),b (Jy)", *rows]))
    axis = SpectralAxis(waves, "um", "WAVE")
    spectra, findings = on_cube(read_table(tmp_path / "a.csv"), axis, "MJy/sr")
    janskys = u.Quantity(1, "W/(m2 um)").to_value("Jy", u.spectral_density(waves * u.um))
    np.testing.assert_allclose(spectra / spectra[:, :1], [janskys / janskys[0], np.ones(9)])
    assert [finding["code"] for finding in findings] == ["known-unit-converted"]


@pytest.mark.parametrize(
    ("flag", "cards", "name", "where"),
    [
        (np.float32(0.6), {}, "MASK", np.s_[2, 1, 3]),
        (np.float32(1e30), {}, "DQ", np.s_[2, 1, 3]),
        (np.int64(32), {"HDUCLAS3": "FLAG64BIT", "QUALMASK": 2**64 - 1}, "DQ", np.s_[2, 1, 3]),
        (np.uint64(2**63), {"HDUCLAS3": "FLAG64BIT", "QUALMASK": 2**63}, "DQ", np.s_[2, 1, 3]),
        (np.uint8(1), {}, "MASK", np.s_[:, 1, 3]),
        (np.uint8(1), {}, "BADPIX", np.s_[:, 1, 3]),
    ],
)
def test_flags_of_every_type(loaded, tmp_path, flag, cards, name, where):
    flags = np.zeros(DATA.shape, flag.dtype)
    flags[where] = flag
    extension = fits.ImageHDU(flags[0] if flags[0].any() else flags, fits.Header(cards), name)
    fits.HDUList([fits.PrimaryHDU(DATA), extension]).writeto(tmp_path / "a.fits")
    np.testing.assert_array_equal(np.isnan(loaded(tmp_path / "a.fits")[1]), flags != 0)


def test_cfs_errors_and_flags(loaded):
    status = np.ones((5, 5), "i1")
    status[3, 1] = 4
    meanings = {"flag_values": [1, 4], "flag_meanings": "good_data bad_data"}
    dataset = xr.Dataset(
        {
            "tb": (NAMES, DATA, {"ancillary_variables": "tb_se tb_qc"}),
            "tb_se": (NAMES, 2 + 0 * DATA, {"standard_name": "temperature standard_error"}),
            "tb_qc": (("x", "y"), status, meanings),
        }
    )
    cube, values = loaded(dataset)
    assert (cube.uncertainty.label, cube.uncertainty_kind) == ("tb_se", "sigma")
    assert np.argwhere(np.isnan(values).any(axis=0)).tolist() == [[1, 3]]


def test_a_packed_zarr_2_store_keeps_a_fill_of_zero(loaded, tmp_path):
    given = np.where(DATA > 1.5, np.nan, DATA)
    packing = {"flux": {"dtype": "u2", "scale_factor": 1e-3, "add_offset": -5, "_FillValue": 0}}
    dataset = xr.Dataset({"flux": (NAMES, given)})
    dataset.to_zarr(tmp_path / "a.zarr", zarr_format=2, encoding=packing, consolidated=False)
    np.testing.assert_allclose(loaded(tmp_path / "a.zarr")[1], given, atol=1e-3)


def test_axes_in_attributes_and_in_images(loaded):
    array = xr.DataArray(DATA, dims=("z", "y", "x"), attrs=SPEEDS | {"CRPIX3": 1, "NAXIS3": 8})
    np.testing.assert_allclose(loaded(array.T)[0].axis.values, 5 + 2 * np.arange(8))
    assert codes(loaded(array[2:])[0]) == "axis-missing"
    waves = 5 + np.arange(20) ** 2 / 100
    np.testing.assert_allclose(read({}, fits.ImageHDU(waves, name="WAVE-TAB")).axis.values, waves)
