"""zarr, NetCDF, HDF5 and CASA images, as their own tools write them."""

import sys
from importlib.util import find_spec
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
import zarr

from unmixcore import InputError
from unmixcore.readers.fits.sky import to_wcs

PACKED = np.random.default_rng(0).integers(-900, 900, (8, 5, 6)).astype("i2")
DATA, WAVES = (0.5 * PACKED + 10).astype("f4"), 5 + 0.1 * np.arange(8)
NAMES = ("wavelength", "y", "x")


def test_a_bare_zarr_array_with_names_and_packing(loaded, tmp_path):
    array = zarr.create_array(
        tmp_path / "a.zarr", shape=(5, 6, 8), dtype="i2", chunks=(5, 6, 1), fill_value=-1000,
        dimension_names=("y", "x", "wavelength"),
        attributes={"scale_factor": 0.5, "add_offset": 10, "units": "K"},
    )  # fmt: skip
    array[..., :7] = PACKED.transpose(1, 2, 0)[..., :7]
    cube, values = loaded(tmp_path / "a.zarr")
    np.testing.assert_array_equal(values[:7], DATA[:7])
    assert np.isnan(values[7]).all()
    assert cube.unit == "K"


@pytest.mark.parametrize("dtype", ["i4", "f4"])
def test_zarr_2s_default_fill_is_a_count_of_zero(loaded, tmp_path, dtype):
    counts = np.random.default_rng(0).poisson(0.5, DATA.shape).astype(dtype)
    group = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=2)
    group.create_array("flux", data=counts).attrs["_ARRAY_DIMENSIONS"] = NAMES
    np.testing.assert_array_equal(loaded(tmp_path / "a.zarr")[1], counts)


WRITERS = {
    "zarr 2": lambda data, path: data.to_zarr(path, zarr_format=2, consolidated=False),
    "zarr 3": lambda data, path: data.to_zarr(path, zarr_format=3, consolidated=False),
    "NetCDF 3": lambda data, path: data.to_netcdf(path, engine="scipy"),
    "NetCDF 4": lambda data, path: data.to_netcdf(path, engine="h5netcdf", group="night/one"),
}


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize(
    ("limits", "encoding"),
    [
        ({"valid_range": [-800, 700]}, {"dtype": "i2", "scale_factor": 0.5, "add_offset": 10}),
        ({"valid_range": [-390.0, 360.0]}, {"dtype": "i2", "scale_factor": 0.5, "add_offset": 10}),
        ({"valid_min": -390, "valid_max": 360}, {}),
    ],
)
def test_cfs_packing_fill_and_valid_range(loaded, tmp_path, form, limits, encoding):
    values = np.where(PACKED % 7, DATA, np.nan)
    dataset = xr.Dataset(
        {"flux": (NAMES, values, limits)}, {NAMES[0]: (NAMES[0], WAVES, {"units": "um"})}
    )
    dataset["flux"].encoding = encoding | {"_FillValue": 777}
    WRITERS[form](dataset, tmp_path / "cube")
    expected = np.where((DATA < -390) | (DATA > 360), np.nan, values)
    for given in (tmp_path / "cube", dataset):
        cube, found = loaded(given)
        np.testing.assert_array_equal(found, expected)
        np.testing.assert_array_equal(cube.axis.values, WAVES)


def test_netcdfs_default_fill_in_packed_integers(loaded, tmp_path):
    stored = np.where(PACKED % 7, 30 * PACKED, -32767).astype("i2")
    xr.Dataset({"flux": (NAMES, stored, {"scale_factor": 0.5})}).to_netcdf(
        tmp_path / "c", engine="scipy"
    )
    np.testing.assert_array_equal(np.isnan(loaded(tmp_path / "c")[1]), PACKED % 7 == 0)


def test_plain_hdf5_with_a_cube_in_each_group(loaded, tmp_path):
    with h5py.File(tmp_path / "c.h5", "w") as file:
        for number in (1, 2):
            group = file.create_group(f"scans/{number}")
            group["data"], group["error"] = (number * a.transpose(1, 2, 0) for a in (DATA, DATA**2))
            group["wavelength"], group["note"] = number * WAVES, "clear"
            group["wavelength"].attrs["units"] = np.bytes_("micron")
    with pytest.raises(InputError, match=r"--hdu: scans/1/data .*; scans/2/data"):
        loaded(tmp_path / "c.h5")
    cube, values = loaded(tmp_path / "c.h5", hdu="/scans/2/data")
    np.testing.assert_array_equal(values, np.where(DATA, 2 * DATA, np.nan))
    np.testing.assert_array_equal(cube.axis.values, 2 * WAVES)
    assert (cube.axis.unit, cube.uncertainty.label) == ("um", "scans/2/error")


def test_hdf5_that_was_converted_from_fits(loaded, tmp_path):
    with h5py.File(tmp_path / "c.hdf5", "w") as file:
        file["0/DATA"], file["0/MipMaps/DATA/DATA_XY_2"] = DATA[None], DATA[None, :, ::2, ::2]
        file["0"].attrs.update(CTYPE3="FREQ", CUNIT3="Hz", CRVAL3=1e9, CDELT3=5.0, CRPIX3=2.0)
        file["0"].attrs.update(CTYPE4="STOKES", BUNIT="JY/BEAM", BMAJ=0.1)
    cube, values = loaded(tmp_path / "c.hdf5")
    np.testing.assert_array_equal(values, DATA)
    assert (cube.axis.values[0], cube.unit, cube.beam["BMAJ"]) == (1e9 - 5, "Jy/beam", 0.1)


def casa_image(name):
    """spectral-cube installs a few that CASA wrote."""
    return Path(find_spec("spectral_cube").origin).parent / "tests/data" / name


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["basic.image", "basic_bigendian.image", "nomask.image"])
def test_a_casa_image_reads_as_in_spectral_cube(loaded, name):
    from spectral_cube import StokesSpectralCube

    expected = StokesSpectralCube.read(str(casa_image(name)), format="casa_image").Q
    cube, values = loaded(casa_image(name), stokes="Q")
    np.testing.assert_array_equal(values, expected.filled_data[:].value)
    # CASA lists the frequencies, and spectral-cube draws a line through the first two.
    np.testing.assert_allclose(cube.axis.values, expected.spectral_axis.value, 1e-10)
    np.testing.assert_allclose(
        to_wcs(cube.sky).all_pix2world(1, 3, 0), expected.wcs.celestial.all_pix2world(1, 3, 0)
    )
    assert cube.beam["BMAJ"] == pytest.approx(expected.beam.major.to_value("deg"))
    assert (cube.unit, cube.axis.kind, cube.axis.frame) == ("Jy/beam", "FREQ", "BARYCENT")


def test_a_casa_image_names_the_extra_that_it_needs(loaded, monkeypatch):
    monkeypatch.setitem(sys.modules, "casa_formats_io", None)
    with pytest.raises(InputError, match=r"unmixcore\[casa\]"):
        loaded(casa_image("basic.image"))


@pytest.mark.filterwarnings("ignore")
def test_a_casa_images_matrix_counts_and_its_display_frame_does_not(loaded, monkeypatch):
    import casa_formats_io

    description = casa_formats_io.getdesc(str(casa_image("basic.image")))
    before = loaded(casa_image("basic.image"))[0]
    records = {
        key.rstrip("0123"): value for key, value in description["_keywords_"]["coords"].items()
    }
    records["direction"]["conversionSystem"] = "GALACTIC"
    del records["spectral"]["tabular"]
    records["spectral"]["wcs"] = {
        "ctype": "FREQ",
        "crval": 1.4e9,
        "crpix": 0,
        "cdelt": 1,
        "pc": -1e6,
    }
    monkeypatch.setattr(casa_formats_io, "getdesc", lambda _: description)
    cube = loaded(casa_image("basic.image"))[0]
    np.testing.assert_allclose(cube.axis.values[:2], [1.4e9, 1.399e9])
    assert cube.sky == before.sky
