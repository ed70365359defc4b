"""One scene in every form gives the clean file's result."""

import itertools

import numpy as np
import pytest
import xarray as xr
import zarr
from astropy import units as u
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st

from tests.checks import assert_same_answer
from unmixcore import InputError, unmix
from unmixcore.plots import sky_wcs
from unmixcore.readers.voxels.planes import RawFile
from unmixcore.readers.voxels.screening import Screen
from unmixcore.readers.voxels.spans import read_spans


def reordered(hdu, order):
    """The HDU with its FITS axes in `order`. Axis 4 has three Stokes planes, I last."""
    data = np.stack([-hdu.data, 0 * hdu.data, hdu.data])
    cards = dict(hdu.header) | {
        "CTYPE4": "STOKES",
        "CRVAL4": 3,
        "CDELT4": -1,
        "CRPIX4": 1,
        "CUNIT4": "",
    }
    moved = fits.PrimaryHDU(data.transpose([4 - axis for axis in order[::-1]]))
    for (new, old), key in itertools.product(
        enumerate(order, 1), ("CTYPE", "CUNIT", "CRVAL", "CDELT", "CRPIX")
    ):
        moved.header[f"{key}{new}"] = cards[f"{key}{old}"]
    return moved


@pytest.mark.parametrize("order", list(itertools.permutations((1, 2, 3, 4))))
def test_any_axis_order_with_stokes_planes(scene, clean, tmp_path, order):
    reordered(scene.to_hdu(), order).writeto(tmp_path / "cube.fits")
    result = unmix(tmp_path / "cube.fits", memory="1MB")
    assert_same_answer(result, clean)
    assert "Stokes I is used" in result.attrs["warnings"][0]
    np.testing.assert_allclose(
        sky_wcs(result).all_pix2world(3, 20, 0), sky_wcs(clean).all_pix2world(3, 20, 0)
    )


def test_another_stokes_plane_can_be_chosen(scene, clean):
    hdu = reordered(scene.to_hdu(), (1, 2, 3, 4))
    hdu.data[0] *= -2
    assert_same_answer(unmix(hdu, stokes="u"), clean, flux=2)
    with pytest.raises(InputError, match="U, Q, I"):
        unmix(hdu, stokes="V")


def scaled_integers(hdu):
    hdu.scale("int16", bscale=np.ptp(hdu.data) / 60_000, bzero=float(hdu.data.max() / 2))
    hdu.header["BLANK"] = -32768
    return [hdu]


def in_extension(hdu):
    image = fits.ImageHDU(np.ones((4, 4)), name="PREVIEW")
    return [fits.PrimaryHDU(), image, fits.ImageHDU(hdu.data, hdu.header, "SCI")]


def cards_in_primary(hdu):
    return [fits.PrimaryHDU(header=hdu.header), fits.ImageHDU(hdu.data)]


def phantom_axis(hdu):
    hdu.header.update(WCSAXES=4, CTYPE4="STOKES", CRVAL4=1, PC4_4=1)
    return [hdu]


def tiles(hdu, **options):
    return [fits.PrimaryHDU(), fits.CompImageHDU(hdu.data, hdu.header, **options)]


def tiled_integers(hdu):
    hdus = tiles(hdu)
    hdus[1].scale("int16", bscale=np.ptp(hdu.data) / 60_000, bzero=float(hdu.data.max() / 2))
    return hdus


FITS_FORMS = {
    "plain.fits.gz": (lambda hdu: [hdu], 0),
    "plain.fits.bz2": (lambda hdu: [hdu], 0),
    "double.fits": (lambda hdu: [fits.PrimaryHDU(hdu.data.astype(float), hdu.header)], 0),
    "integers.fits": (scaled_integers, 1e-3),
    "extension.fits.gz": (in_extension, 0),
    "inherited.fits": (cards_in_primary, 0),
    "phantom.fits": (phantom_axis, 0),
    "degenerate.fits": (lambda hdu: [fits.PrimaryHDU(hdu.data[None, None], hdu.header)], 0),
    "lossless.fits.fz": (
        lambda hdu: tiles(hdu, compression_type="GZIP_2", quantize_level=0, tile_shape=(7, 8, 9)),
        0,
    ),
    "quantised.fits.fz": (lambda hdu: tiles(hdu, quantize_level=256), 2e-3),
    "integers.fits.fz": (tiled_integers, 1e-3),
}


@pytest.mark.parametrize("name", FITS_FORMS)
def test_fits_forms(scene, clean, tmp_path, name):
    make, tolerance = FITS_FORMS[name]
    fits.HDUList(make(scene.to_hdu())).writeto(tmp_path / name, output_verify="silentfix")
    for _ in range(2):  # the second time from the unpacked copy
        result = unmix(tmp_path / name, cache=tmp_path / "cache")
        assert_same_answer(result, clean, tolerance)
    assert result["spectral"].identical(clean["spectral"])
    with fits.open(tmp_path / name) as hdus:
        assert_same_answer(unmix(hdus), clean, tolerance)


def test_blank_integers_are_missing(scene, tmp_path):
    (hdu,) = scaled_integers(scene.to_hdu())
    hdu.data[:, 4, 5] = -32768
    hdu.writeto(tmp_path / "cube.fits")
    assert np.argwhere(np.isnan(unmix(tmp_path / "cube.fits")["residual_rms"].values)).tolist() == [
        [4, 5]
    ]


def test_a_descending_axis_keeps_its_order(scene, clean):
    hdu = scene.to_hdu()
    hdu.data, hdu.header["CDELT3"] = hdu.data[::-1], -0.1
    result = unmix(hdu)
    assert result["spectral"].values[0] == pytest.approx(4.45)
    assert_same_answer(result.isel(spectral=slice(None, None, -1)), clean, 2e-3)


def labelled(scene, clean):
    axis = ("velocity", clean["spectral"].values, {"units": "km/s"})
    return xr.DataArray(
        scene.cube, {"velocity": axis}, ("velocity", "dec", "ra"), "flux", {"units": "K"}
    )


@pytest.mark.parametrize("chunks", [(1, 30, 26), (90, 7, 5), (13, 11, 26)])
@pytest.mark.parametrize("suffix", ["zarr", "nc"])
def test_zarr_and_netcdf_under_any_chunking(scene, clean, tmp_path, chunks, suffix, monkeypatch):
    monkeypatch.setattr("unmixcore.readers.voxels.planes.PIECE_BYTES", 20_000)
    dataset, path = (
        labelled(scene, clean).transpose("ra", "velocity", "dec").to_dataset(),
        tmp_path / f"cube.{suffix}",
    )
    stored = (chunks[2], chunks[0], chunks[1])
    if suffix == "zarr":
        dataset.to_zarr(path, encoding={"flux": {"chunks": stored}}, consolidated=False)
    else:
        dataset.to_netcdf(path, encoding={"flux": {"chunksizes": stored, "zlib": True}})
    result = unmix(path)
    assert_same_answer(result, clean, 0)
    assert result["abundance"].attrs["units"] == clean["abundance"].attrs["units"] == "K km / s"


def test_files_without_an_axis(scene, clean, tmp_path):
    np.save(tmp_path / "c.npy", scene.cube)
    np.save(tmp_path / "fortran.npy", np.asfortranarray(scene.cube.astype(">f8")))
    zarr.create_array(tmp_path / "bare.zarr", data=scene.cube, chunks=(9, 9, 9))
    for name in ("c.npy", "fortran.npy", "bare.zarr"):
        assert_same_answer(unmix(tmp_path / name), clean, axis=10)


def test_forms_in_memory(scene, clean, cube_file):
    from spectral_cube import SpectralCube

    before, array = scene.cube.copy(), labelled(scene, clean)
    for cube in (array, array.chunk(ra=5), array.to_dataset(), SpectralCube.read(cube_file)):
        assert_same_answer(unmix(cube), clean)
    for cube in (scene.cube, scene.cube * u.K, array.chunk(dec=4).data):
        assert_same_answer(unmix(cube), clean, axis=10)
    np.testing.assert_array_equal(scene.cube, before)

    hidden = np.zeros(scene.cube.shape, bool)
    hidden[:, 2, 3] = True
    for cube in (
        np.ma.array(scene.cube, mask=hidden),
        SpectralCube.read(cube_file).with_mask(~hidden),
    ):
        assert np.argwhere(np.isnan(unmix(cube)["residual_rms"].values)).tolist() == [[2, 3]]


@pytest.mark.parametrize("method", ["auto", "spacecorr", "mc-nmf", "mass-nmf-map"])
@pytest.mark.parametrize("factor", [1e-20, 1e20])
def test_the_cubes_scale_only_scales_the_maps(scene, method, factor):
    expected, result = (unmix(scene.cube * np.float32(f), method, runs=10) for f in (1, factor))
    assert_same_answer(result, expected, 2e-4, flux=factor)
    np.testing.assert_allclose(result["eigenvalues"], expected["eigenvalues"], 1e-3)
    assert result["pixel_used"].equals(expected["pixel_used"])


@given(data=st.data(), shape=st.lists(st.sampled_from([1, 2, 5, 40, 1500]), min_size=1, max_size=3))
def test_any_region_of_a_raw_file_reads_and_writes_like_numpy(tmp_path_factory, data, shape):
    shape = [min(n, 40) for n in shape[:-1]] + shape[-1:]
    whole, path = (
        np.arange(np.prod(shape), dtype=">i4").reshape(shape),
        tmp_path_factory.mktemp("raw") / "a",
    )
    path.write_bytes(b"head" + whole.tobytes())
    starts = [data.draw(st.integers(0, n - 1)) for n in shape]
    region = tuple(
        slice(a, data.draw(st.integers(a + 1, n))) for a, n in zip(starts, shape, strict=True)
    )
    raw = RawFile(str(path), 4, tuple(shape), whole.dtype)
    np.testing.assert_array_equal(raw[region], whole[region])
    whole[region] *= -1
    with path.open("r+b") as file:
        raw.write_to(file, region, whole[region])
    assert path.read_bytes() == b"head" + whole.tobytes()


def test_a_failed_read_is_an_error_and_never_stale_memory(tmp_path):
    path = tmp_path / "short"
    path.write_bytes(bytes(3 * 8000 + 10))
    raw = RawFile(str(path), 0, (4, 2000), np.dtype("f4"))
    assert not raw[slice(0, 3), slice(0, 5)].any()
    with pytest.raises(EOFError):
        raw[slice(0, 4), slice(0, 5)]
    with path.open("ab") as unreadable, pytest.raises(OSError, match="Bad file descriptor"):
        read_spans(unreadable.fileno(), np.empty((2, 4), np.uint8), np.array([0, 4]))
    with pytest.raises(EOFError):
        Screen(1, np.inf, []).over(raw)[slice(0, 4), slice(0, 5)]
