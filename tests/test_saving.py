"""Saving and showing a result from Python, whole or cut."""

import html
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from astropy.wcs import WCS

from unmixcore import InputError, open_result, plots, residual_cube, save, show, unmix
from unmixcore.exceptions import UnwritableError

CUT = {"x": slice(5, 12), "y": slice(4, 15)}


@pytest.fixture(scope="module")
def turned(scene):
    hdu = scene.to_hdu()
    hdu.header["CROTA2"] = 25.0
    return hdu


@pytest.fixture(scope="module")
def boxed(turned):
    return unmix(turned, box="2:24,3:28")


@pytest.mark.slow
def test_it_writes_what_the_command_writes(command, cube_file, tmp_path):
    command("run", cube_file, "--out", tmp_path / "run", "--direct", "--method", "auto")
    saved = save(open_result(tmp_path / "run/auto.zarr"), tmp_path / "saved")
    assert {path.name for path in saved.glob("[!.]*")} == {
        path.name for path in (tmp_path / "run").glob("[!.]*")
    }
    assert fits.FITSDiff(
        saved / "auto.fits",
        tmp_path / "run/auto.fits",
        ignore_keywords=["DATE"],
        ignore_comments=["*"],
    ).identical
    ours, theirs = (json.loads((out / "run.json").read_text()) for out in (saved, tmp_path / "run"))
    assert (ours.keys(), ours["results"]) == (theirs.keys(), theirs["results"])
    assert "thinned" not in (saved / "report.html").read_text()

    (saved / "auto.fits").write_text("mine")
    with pytest.raises(UnwritableError, match="changed after unmix wrote it"):
        save(open_result(saved / "auto.zarr"), saved)
    assert (saved / "auto.fits").read_text() == "mine"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*Zarr")  # of its format 3, which xarray writes by default
def test_netcdf_and_zarr_give_the_result_back(clean, tmp_path):
    reopened = open_result(save(clean, tmp_path / "result.nc"))
    xr.testing.assert_identical(reopened, clean)
    with pytest.raises(InputError, match="exists"):
        save(clean, tmp_path / "result.nc")
    open_result(save(clean, tmp_path / "out") / "auto.zarr").to_zarr(tmp_path / "again.zarr")
    xr.testing.assert_identical(open_result(tmp_path / "again.zarr"), clean)


def test_xarray_writes_a_result_as_netcdf_and_leaves_it_as_it_was(clean, tmp_path):
    before = clean.copy(deep=True)
    clean.to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_identical(clean, before)
    xr.testing.assert_identical(open_result(tmp_path / "result.nc"), clean)
    with xr.open_dataset(tmp_path / "result.nc") as plain:
        assert plain.attrs["method"] == "auto"
        xr.testing.assert_equal(plain, clean)
    with pytest.raises(TypeError, match="attr"):  # any other Dataset is xarray's own affair
        xr.Dataset(attrs={"settings": {}}).to_netcdf(tmp_path / "other.nc")


@pytest.mark.parametrize("cut", [CUT, {"x": slice(3, None, 2), "y": slice(None, None, -3)}])
def test_a_cut_result_keeps_its_place_on_the_sky(turned, boxed, cut):
    part = boxed.isel(cut)
    true = WCS(turned.header).celestial.pixel_to_world(part["x"].values[2], part["y"].values[3])
    assert plots.sky_wcs(part).pixel_to_world(2, 3).separation(true).arcsec < 1e-6
    assert plots.sky_wcs(boxed.isel(x=[0, 1, 5])) is None


def test_a_cut_result_is_saved_in_its_place_and_says_that_it_is_cut(turned, boxed, tmp_path):
    part = boxed.isel(CUT)
    out = save(part, tmp_path, turned)
    shown = WCS(fits.getheader(out / "auto.fits", "RESIDUAL")).pixel_to_world(0, 0)
    assert shown.separation(WCS(turned.header).celestial.pixel_to_world(7, 7)).arcsec < 1e-6
    assert "cut from a larger field" in (out / "report.html").read_text()
    xr.testing.assert_allclose(residual_cube(part, turned), residual_cube(boxed, turned).isel(CUT))
    with pytest.raises(InputError, match="cut away"):
        plots.example_fit(boxed.isel(x=[0], y=[0]))
    for cut in ({"spectral": slice(9)}, {"component": [1]}, {"x": slice(0, 9, 2)}):
        with pytest.raises(InputError, match="This result"):
            show(boxed.isel(cut))


def test_a_result_of_the_first_release_is_shown_with_its_verdicts(tmp_path):
    shutil.unpack_archive(Path(__file__).parent / "release/result-1.zip", tmp_path / "old.zarr")
    old = open_result(tmp_path / "old.zarr")
    page = html.unescape(html.unescape(show(old)._repr_html_()))
    assert all(reason in page for reason in np.array(old["verdict_reason"]))
