"""Every kind of input that a release has read is still read, with its values and uncertainties."""

import bz2
import gzip
import lzma

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty

from tests.readers.conftest import loaded  # noqa: F401

RNG = np.random.default_rng(3)
DATA = np.float32(RNG.integers(1, 4000, (12, 6, 7)) / 4 - 200.125)
SIGMA = np.float32(RNG.uniform(1, 2, DATA.shape))
BAD = np.arange(DATA.size).reshape(DATA.shape) % 37 == 0
WAVES = 5 + 0.25 * np.arange(12)
AXIS = {"CTYPE3": "WAVE", "CUNIT3": "um", "CRVAL3": 5.0, "CDELT3": 0.25, "CRPIX3": 1.0}
ESO = {"HDUCLASS": "ESO", "HDUCLAS1": "IMAGE"}
MPDAF = ESO | {"HDUCLAS2": "DATA", "ERRDATA": "STAT"}


def image(name, values, **cards):
    return fits.ImageHDU(values, fits.Header(AXIS | cards), name)


def primary(values=DATA, **cards):
    return fits.PrimaryHDU(values, fits.Header(AXIS | cards))


def extensions(*images, **cards):
    return fits.HDUList([fits.PrimaryHDU(header=fits.Header(cards)), *images]).writeto


def packed(opener):
    def write(path):
        with opener(path, "wb") as file:
            primary().writeto(file)

    return write


def scaled(path):
    hdu = primary(np.int16((DATA + 0.125) * 4))
    hdu.header.update(BSCALE=0.25, BZERO=-0.125, BLANK=-32768)
    hdu.writeto(path)


def labelled(**more):
    dimensions = ("wavelength", "y", "x")
    variables = {name: (dimensions, values) for name, values in ({"flux": DATA} | more).items()}
    return xr.Dataset(variables, {"wavelength": ("wavelength", WAVES, {"units": "um"})})


def ccd_data(path):
    ccd = CCDData(DATA, StdDevUncertainty(SIGMA), BAD, unit="Jy", meta=AXIS)
    ccd.write(path, format="fits")


FLAGS = BAD.astype("u1")
# Its writer, and whether it has uncertainties and flags.
FORMS = {
    "plain": (primary().writeto, ""),
    "double precision": (primary(DATA.astype(float)).writeto, ""),
    "Stokes axis": (primary(DATA[None], CTYPE4="STOKES").writeto, ""),
    "scaled integers": (scaled, ""),
    "gzip": (packed(gzip.open), ""),
    "bzip2": (packed(bz2.open), ""),
    "xz": (packed(lzma.open), ""),
    "tiles": (extensions(fits.CompImageHDU(DATA, fits.Header(AXIS), compression_type="GZIP_2",
                                           quantize_level=0)), ""),
    "cards in the primary header": (extensions(fits.ImageHDU(DATA), **AXIS), ""),
    "mpdaf": (extensions(image("DATA", DATA, **MPDAF), image("STAT", SIGMA**2, **MPDAF)), "sigma"),
    "mpdaf with flags": (extensions(image("DATA", DATA, **MPDAF), image("STAT", SIGMA**2, **MPDAF),
                                    image("DQ", FLAGS, **MPDAF)), "sigma flags"),
    "a copied class alone": (extensions(image("SCI", DATA, HDUCLAS2="DATA"),
                                        image("ERR", SIGMA, HDUCLAS2="DATA")), "sigma"),
    "MUSE": (extensions(image("DATA", DATA, **MPDAF),
                        image("STAT", SIGMA**2, **ESO, HDUCLAS2="ERROR", HDUCLAS3="MSE")), "sigma"),
    "KMOS": (extensions(image("018.DATA", DATA), image("018.NOISE", SIGMA)), "sigma"),
    "JWST": (extensions(image("SCI", DATA), image("ERR", SIGMA, ERRTYPE="ERR"),
                        image("DQ", FLAGS + 4), image("WMAP", SIGMA), TELESCOP="JWST"),
             "sigma flags"),
    "MaNGA": (extensions(image("FLUX", DATA, HDUCLAS2="DATA", ERRDATA="IVAR", QUALDATA="MASK"),
                         image("IVAR", SIGMA**-2, HDUCLAS2="ERROR", HDUCLAS3="INVMSE"),
                         image("MASK", FLAGS, HDUCLAS2="QUALITY", HDUCLAS3="FLAG64BIT"),
                         fits.ImageHDU(WAVES, name="WAVE")), "sigma flags"),
    "SAMI": (fits.HDUList([primary(), image("VARIANCE", SIGMA**2), image("WEIGHT", SIGMA)]).writeto,
             "sigma"),
    "CCDData": (ccd_data, "sigma flags"),
    "list of wavelengths": (fits.HDUList([fits.PrimaryHDU(DATA),
                                          fits.ImageHDU(WAVES, name="WAVE")]).writeto, ""),
    "zarr 2": (lambda path: labelled().to_zarr(path, zarr_format=2, consolidated=False), ""),
    "zarr 3": (lambda path: labelled(error=SIGMA).to_zarr(path, consolidated=False), "sigma"),
    "NetCDF 3": (lambda path: labelled().to_netcdf(path, engine="scipy"), ""),
    "NetCDF 4": (lambda path: labelled(variance=SIGMA**2, mask=FLAGS).transpose()
                 .to_netcdf(path, engine="h5netcdf"), "sigma flags"),
}  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
def test_a_form_that_a_release_read(loaded, tmp_path, form):  # noqa: F811
    write, holds = FORMS[form]
    write(tmp_path / "cube")
    cube, values = loaded(tmp_path / "cube")
    expected = np.where(BAD & ("flags" in holds), np.nan, DATA)
    np.testing.assert_allclose(values, expected, 1e-6)
    np.testing.assert_allclose(cube.axis.values, WAVES)
    sigma = cube.read((slice(0, 6), slice(0, 7))).sigma
    assert (sigma is not None) == ("sigma" in holds)
    if sigma is not None:
        np.testing.assert_allclose(sigma * cube.scale, SIGMA + 0 * expected, 1e-6)
