"""Masks, flags, uncertainties and checksums."""

import gzip

import numpy as np
import pytest
import xarray as xr
from astropy import units as u
from astropy.io import fits
from astropy.wcs import WCS

from unmixcore import InputError, unmix
from unmixcore.findings.rule import warnings_among

SHAPE = (8, 6, 6)
DATA = np.random.default_rng(0).standard_normal(SHAPE).astype("f4")
BAD = np.random.default_rng(1).random(SHAPE) < 0.2
CARDS = {
    "CTYPE1": "RA---TAN", "CRVAL1": 150.0, "CDELT1": -1e-3, "CRPIX1": 2.0,
    "CTYPE2": "DEC--TAN", "CRVAL2": 20.0, "CDELT2": 1e-3, "CRPIX2": 3.0,
    "CTYPE3": "VRAD", "CRVAL3": 10.0, "CDELT3": 0.5, "CRPIX3": 1.0, "CUNIT3": "km/s",
    "RESTFRQ": 1e11,
}  # fmt: skip


def cube_with(*extensions):
    return fits.HDUList([fits.PrimaryHDU(DATA, fits.Header(CARDS)), *extensions])


def side_file(folder, values, cards):
    fits.writeto(folder / "side.fits", values.astype("u1"), fits.Header(cards))
    return folder / "side.fits"


def swapped(cards):
    return {key.translate(str.maketrans("12", "21")): value for key, value in cards.items()}


HERTZ = ([10, 10.5] * u.km / u.s).to_value(u.Hz, u.doppler_radio(1e11 * u.Hz))
LAYOUTS = {
    "rising": (lambda a: a[::-1], CARDS | {"CDELT3": -0.5, "CRPIX3": 8.0}),
    "mirrored": (lambda a: a[:, :, ::-1], CARDS | {"CDELT1": 1e-3, "CRPIX1": 5.0}),
    "turned": (lambda a: a.swapaxes(1, 2), swapped(CARDS)),
    "larger": (lambda a: np.pad(a, 2), CARDS | {"CRPIX1": 4.0, "CRPIX2": 5.0, "CRPIX3": 3.0}),
    "in frequency": (
        lambda a: a[::-1],
        CARDS
        | {"CTYPE3": "FREQ", "CUNIT3": "Hz", "CRVAL3": HERTZ[0], "CRPIX3": 8.0}
        | {"CDELT3": HERTZ[0] - HERTZ[1]},
    ),
    "on no sky": (lambda a: a, {"CTYPE1": "LINEAR", "CTYPE2": "LINEAR"}),
    "bare": (lambda a: a, {}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_side_file_is_placed_by_its_own_coordinates(loaded, tmp_path, layout):
    arrange, cards = LAYOUTS[layout]
    path = side_file(tmp_path, arrange(BAD), cards)
    np.testing.assert_array_equal(np.isnan(loaded(cube_with(), quality=path)[1]), BAD)
    values = loaded(cube_with(), mask=path, box="1:5,2:", spectral_range="11:13")[1]
    np.testing.assert_array_equal(np.isnan(values), ~BAD[2:7, 2:, 1:5])


def test_an_image_or_a_spectrum_is_placed_too(loaded, tmp_path):
    sky = WCS(fits.Header(CARDS)).celestial
    sky.wcs.crpix += [1, 0]
    path = side_file(tmp_path, np.pad(BAD[0], ((0, 0), (1, 3))), sky.to_header())
    assert (np.isnan(loaded(cube_with(), quality=path)[1]) == BAD[0]).all()
    path.unlink()
    cards = {"CTYPE1": "VRAD", "CUNIT1": "m/s", "CRVAL1": 13500, "CDELT1": -500, "CRPIX1": 1}
    values = loaded(cube_with(), quality=side_file(tmp_path, np.arange(8) == 0, cards))[1]
    assert np.flatnonzero(np.isnan(values[:, 0, 0])).tolist() == [7]


@pytest.mark.parametrize(
    "other",
    [{"CRVAL3": 11.0}, {"CDELT3": 0.6}, {"CRPIX1": 2.5}, {"CRVAL2": -70.0}, {"CDELT2": 2e-3}],
)
def test_a_side_file_on_another_grid_is_refused(loaded, tmp_path, other):
    with pytest.raises(InputError, match=r"side\.fits.*Regrid"):
        loaded(cube_with(), mask=side_file(tmp_path, ~BAD, CARDS | other))


@pytest.mark.parametrize(
    "cards",
    [
        {},
        {"CRVAL3": 1, "CDELT3": 1},
        {"CTYPE3": "VRAD-TAB", "PS3_0": "VELOCITY", "CRVAL3": 1, "CDELT3": 1},
    ],
)
def test_a_copy_of_the_cubes_header_needs_no_copy_of_its_table(loaded, tmp_path, cards):
    hdus = cube_with(fits.ImageHDU(10.0 + np.arange(8) ** 2, name="VELOCITY"))
    hdus[0].header.update(cards)
    cube, values = loaded(hdus, mask=side_file(tmp_path, ~BAD, CARDS | cards))
    assert cube.axis.values[-1] == 59
    np.testing.assert_array_equal(np.isnan(values), BAD)


def test_a_labelled_mask_follows_its_labels(loaded, tmp_path):
    labels = {"wave": ("wave", 5.0 + np.arange(8), {"units": "um"}), "y": range(6), "x": range(6)}
    mask = xr.DataArray((~BAD).astype("i1"), labels, list(labels), "mask")
    mask[::-1, ::-1].transpose("x", "wave", "y").to_netcdf(tmp_path / "mask.nc")
    values = loaded(mask.copy(data=DATA), mask=tmp_path / "mask.nc")[1]
    np.testing.assert_array_equal(np.isnan(values), BAD)


def flags(name, values, **cards):
    return fits.ImageHDU(values, fits.Header(cards), name)


ESO = {"HDUCLAS2": "QUALITY"}
FLAGS = {
    "two": [
        flags("MASK", np.uint8(BAD & (DATA > 0))),
        flags("FLAGS", 4 * np.uint8(BAD & (DATA < 0))),
    ],
    "one of them useless": [flags("MASK", np.ones(SHAPE, "u1")), flags("DQ", np.uint8(BAD))],
    "uint64": [flags("DQ", np.uint64(BAD))],
    "uint64, high bit": [flags("DQ", np.uint64(BAD) << 63)],
    "uint64, informative high bit": [flags("DQ", np.uint64(BAD) + 2**62, TELESCOP="JWST")],
    "MASKZERO": [flags("Q", np.uint8(BAD), **ESO, HDUCLAS3="MASKZERO")],
    "MASKONE": [flags("Q", np.uint8(~BAD), **ESO, HDUCLAS3="MASKONE")],
    "QUALMASK": [flags("Q", np.int32(1 + 4 * BAD), **ESO, HDUCLAS3="FLAG32BIT", QUALMASK=6)],
}


@pytest.mark.parametrize("form", FLAGS)
def test_every_form_of_flags(loaded, tmp_path, form):
    cube_with(*FLAGS[form]).writeto(tmp_path / "cube.fits")
    for given in (tmp_path / "cube.fits", cube_with(*FLAGS[form])):
        np.testing.assert_array_equal(np.isnan(loaded(given)[1]), BAD)


@pytest.mark.parametrize(
    ("kind", "power"), [("RMSE", 1), ("MSE", 2), ("INVMSE", -2), ("INVRMSE", -1)]
)
def test_esos_kinds_of_error(loaded, kind, power):
    cube, _ = loaded(cube_with(flags("ERR", np.full(SHAPE, 0.3**power), HDUCLAS3=kind)))
    np.testing.assert_allclose(cube.read(np.s_[0:6, 0:6]).sigma * cube.scale, 0.3, 1e-6)


def test_noise_is_inverse_to_a_response(loaded):
    response = np.linspace(0, 1, 6) * np.ones(SHAPE)
    cube, values = loaded(
        cube_with(flags("PB", response)), uncertainty="PB", uncertainty_kind="response"
    )
    assert np.isnan(values[..., 0]).all()
    np.testing.assert_allclose(cube.read(np.s_[0:6, 1:6]).sigma, 1 / response[..., 1:], 1e-6)


def test_unsigned_64_bit_data_keep_their_low_bits(loaded, tmp_path):
    counts = np.random.default_rng(0).poisson(9, SHAPE).astype("u8")
    fits.writeto(tmp_path / "cube.fits", counts)
    np.testing.assert_array_equal(loaded(tmp_path / "cube.fits")[1], counts)


@pytest.mark.parametrize("form", ["plain", "gzip", "tiles"])
def test_a_failing_datasum_is_mentioned(loaded, tmp_path, form):
    path, hdus = tmp_path / "cube.fits", cube_with()
    if form == "tiles":
        tiles = fits.CompImageHDU(
            DATA, hdus[0].header, compression_type="NOCOMPRESS", quantize_level=0
        )
        hdus = fits.HDUList([fits.PrimaryHDU(), tiles])
    hdus.writeto(path, checksum=True)
    whole, voxel = path.read_bytes(), DATA[3, 3, 3:4].astype(">f4")
    damaged = whole.replace(voxel.tobytes(), (-voxel).astype(">f4").tobytes())
    for content in (whole, damaged):
        path.write_bytes(gzip.compress(content) if form == "gzip" else content)
        assert ("DATASUM" in " ".join(warnings_among(loaded(path)[0].findings))) == (
            content is damaged
        )


def test_the_cache_tells_one_part_of_a_side_file_from_another(scene, tmp_path):
    hdu, keep = scene.to_hdu(), np.ones((90, 30, 28))
    keep[:, :, 5] = 0
    path = side_file(tmp_path, keep, hdu.header)
    for shift in (0, 2):
        hdu.header["CRPIX1"] -= shift
        result = unmix(hdu, "mass", mask=path, cache=tmp_path / "cache")
        assert np.flatnonzero(np.isnan(result["residual_rms"][0])).tolist() == [5 - shift]
