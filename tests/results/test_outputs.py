import json
import warnings

import dask.array
import numpy as np
import pytest
import xarray as xr
from astropy import units as u
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

from unmixcore import (
    InputError,
    UnmixWarning,
    compare,
    model_cube,
    open_result,
    residual_cube,
    unmix,
)


@pytest.mark.parametrize(
    ("method", "noise_only"), [("auto", False), ("mass-nmf-map", False), ("auto", True)]
)
def test_the_stored_result_is_the_librarys(command, cube_file, tmp_path, method, noise_only):
    if noise_only:
        fits.writeto(cube_file, np.random.default_rng(0).normal(size=(50, 9, 12)), overwrite=True)
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", UnmixWarning)
        assert (
            command("run", cube_file, "--out", tmp_path, "--method", method, "--direct").status == 0
        )
        xr.testing.assert_identical(
            xr.open_zarr(tmp_path / f"{method}.zarr").load(), unmix(cube_file, method)
        )
    with fits.open(tmp_path / f"{method}.fits") as hdus:
        hdus.verify("exception")
        assert len(hdus["COMPONENTS"].data) == (0 if noise_only else 3)
    record = json.loads((tmp_path / "run.json").read_text(), parse_constant=pytest.fail)
    assert set(record["stages"][0]) == {"name", "key", "status", "seconds"}


SKIES = {
    "rotated": {"CROTA2": 30.0},
    "CD matrix": {"CD1_1": -3e-4, "CD1_2": 1e-4, "CD2_1": 2e-4, "CD2_2": 3e-4, "CD3_3": 0.1},
    "NCP": {"CTYPE1": "RA---NCP", "CTYPE2": "DEC--NCP"},
    "SIP": {
        "CTYPE1": "RA---TAN-SIP",
        "CTYPE2": "DEC--TAN-SIP",
        "A_ORDER": 2,
        "B_ORDER": 2,
        "A_2_0": 0.01,
    },
}


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
@pytest.mark.parametrize("sky", SKIES)
def test_maps_fall_on_the_cubes_sky(command, scene, tmp_path, sky):
    hdu, path = scene.to_hdu(), tmp_path / "naïve <cube> '$1$'.fits"
    hdu.header.update(SKIES[sky], BMAJ=1e-3, BMIN=5e-4, BPA=20.0, BUNIT="K (T_mb) $^{\\x}$")
    hdu.writeto(path)
    assert command("run", path, "--out", tmp_path, "--direct", "--box", "3:24,1:29").status == 0
    result = open_result(tmp_path / "auto.zarr")
    with fits.open(tmp_path / "auto.fits") as hdus:
        hdus.verify("exception")
        maps = np.squeeze([extension.data for extension in hdus if extension.name == "ABUNDANCE"])
        np.testing.assert_array_equal(maps, result["abundance"])
        expected = WCS(hdu.header, naxis=2).all_pix2world([3, 20], [1, 25], 0)
        for name in ("ABUNDANCE", "RESIDUAL"):
            found = WCS(hdus[name].header).celestial.all_pix2world([0, 17], [0, 24], 0)
            np.testing.assert_allclose(found, expected, 0, 1e-9)
            assert hdus[name].header["BMIN"] == 5e-4
        assert hdus["RESIDUAL"].header["BUNIT"] == hdu.header["BUNIT"]
    table = Table.read(tmp_path / "auto.fits", "SPECTRA")
    assert (table["SPECTRAL"].unit, table["UPPER_2"].unit) == (u.km / u.s, u.s / u.km)
    np.testing.assert_array_equal(table["UPPER_2"], result["spectra_upper"][2])


@pytest.mark.parametrize("uneven", [False, True])
def test_model_and_residual_cubes_add_up_to_the_data(command, scene, tmp_path, uneven):
    hdu, path = scene.to_hdu(), tmp_path / "cube.fits.gz"
    hdu.data[:, 0, 0] = hdu.data[7, 3, 3] = np.nan
    if uneven:
        hdu.header.update(CTYPE3="WAVE-LOG", CUNIT3="um", CRVAL3=10.0)
    hdu.writeto(path)
    assert (
        command(
            "run", path, "--out", tmp_path, "--direct", "--write-cubes", "--memory", "1MB"
        ).status
        == 0
    )
    result = open_result(tmp_path / "auto.zarr")
    lazy = {"model": model_cube(result), "residual": residual_cube(result)}
    assert all(isinstance(cube.data, dask.array.Array) for cube in lazy.values())
    np.testing.assert_allclose(sum(lazy.values()), hdu.data, atol=1e-8)
    for kind, cube in lazy.items():
        with fits.open(tmp_path / f"auto.{kind}.fits") as hdus:
            hdus.verify("exception")
            np.testing.assert_allclose(hdus[0].data, cube, atol=1e-8)
            wcs = WCS(hdus[0].header, hdus)
            axis = wcs.wcs_pix2world(0, 0, np.arange(90), 0)[2] * wcs.wcs.cunit[2]
            np.testing.assert_allclose(
                axis.to_value(hdu.header["CUNIT3"]), result["spectral"], 1e-9
            )

    hdu.data *= 2
    hdu.writeto(path, overwrite=True)
    with pytest.raises(InputError, match="not the cube"):
        residual_cube(result)


def test_compare_pairs_components_across_order_and_axes(scene, clean):
    pairs = compare(
        clean, clean.isel(component=[2, 0]).assign(abundance=lambda r: r["abundance"] * 1.1)
    )
    assert (list(pairs["first"].values), list(pairs["second"].values)) == ([0, 2], [1, 0])
    np.testing.assert_allclose(pairs["map_difference"], 0.1)
    hdu = scene.to_hdu()
    hdu.header.update(CUNIT3="m/s", CDELT3=100)
    assert compare(clean, unmix(hdu))["angle"].max() < 1e-5


def test_a_result_from_a_newer_version_is_refused(clean, tmp_path):
    clean.assign_attrs(format_version=99).to_zarr(tmp_path / "new.zarr", zarr_format=2)
    with pytest.raises(InputError, match="Upgrade"):
        open_result(tmp_path / "new.zarr")
