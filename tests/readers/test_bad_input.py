import gzip
import resource

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from astropy.table import Table

from tests import processes
from tests.checks import assert_refused


def claim_more(path):
    card = b"NAXIS3  =                   90"
    path.write_bytes(path.read_bytes().replace(card, card[:-10] + b"    100000"))


def cut_extension(path):
    size = path.stat().st_size
    fits.append(path, np.ones((90, 30, 26), "f4"), fits.Header({"EXTNAME": "ERR"}))
    path.write_bytes(path.read_bytes()[: size + 1000])


SPOILED = {
    "missing": (lambda path: path.unlink(), "no such file"),
    "empty": (lambda path: path.write_bytes(b""), "empty"),
    "text": (lambda path: path.write_text("not a cube"), "not FITS"),
    "cut in the header": (lambda path: path.write_bytes(path.read_bytes()[:500]), "truncated"),
    "cut in the data": (lambda path: path.write_bytes(path.read_bytes()[:99_999]), "truncated"),
    "cut in an extension": (cut_extension, "truncated"),
    "cut gzip": (
        lambda path: path.write_bytes(gzip.compress(path.read_bytes())[:99_999]),
        "truncated",
    ),
    "short inside gzip": (
        lambda path: path.write_bytes(gzip.compress(path.read_bytes()[:99_999])),
        "truncated",
    ),
    "claims more": (claim_more, "truncated"),
    "image": (lambda path: fits.writeto(path, np.ones((9, 9)), overwrite=True), "2-D"),
    "one channel": (
        lambda path: fits.writeto(path, np.ones((1, 1, 9, 9)), overwrite=True),
        "image",
    ),
    "table": (lambda path: Table({"a": [1]}).write(path, overwrite=True), "tables"),
    "all NaN": (
        lambda path: fits.writeto(path, np.full((9, 9, 9), np.nan), overwrite=True),
        "no data",
    ),
    "all zero": (lambda path: fits.writeto(path, np.zeros((9, 9, 9)), overwrite=True), "no data"),
    "one pixel": (
        lambda path: fits.writeto(path, np.ones((9, 1, 1)), fits.getheader(path), overwrite=True),
        "1 pixel",
    ),
    "too many channels": (
        lambda path: fits.writeto(path, np.ones((300_000, 2, 2), "u1"), overwrite=True),
        "limit",
    ),
    "cut NetCDF": (lambda path: path.write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(99)), "truncated"),
    "cut npy": (lambda path: path.write_bytes(b"\x93NUMPY\x01\x00"), "truncated"),
}


@pytest.mark.parametrize("kind", SPOILED)
def test_a_bad_cube_gets_one_line(command, cube_file, tmp_path, kind):
    spoil, cause = SPOILED[kind]
    spoil(cube_file)
    assert_refused(
        command("run", cube_file, "--out", tmp_path / "out", "--direct"), cube_file, cause
    )


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--sources", "40", "--box", "0:5,0:5"], ["cube.fits", "cannot hold 40"]),
        (["--sources", "65"], ["sources", "64"]),
        (["--runs", "1000000"], ["runs", "10000"]),
        (["--method", "mas"], ["Did you mean 'mass'"]),
        (["--source", "3"], ["Did you mean '--sources'"]),
        (["--box", "0:99,0:5"], ["0:26,0:30"]),
        (["--spectral-range", "-90:-80 km/s"], ["-4.45 to 4.45 km/s"]),
        (["--hdu", "SCI"], ["0 PRIMARY"]),
        (["--mask", "nowhere.fits"], ["nowhere.fits", "no such file"]),
        (["--method", "spacecorr", "--zone-quality", "1"], ["cube.fits", "Lower it to"]),
    ],
)
def test_a_bad_option_gets_one_line(command, cube_file, tmp_path, flags, words):
    assert_refused(command("run", cube_file, "--out", tmp_path / "out", "--direct", *flags), *words)


def test_an_output_that_cannot_be_written(command, cube_file):
    assert_refused(
        command("run", cube_file, "--out", cube_file / "out", "--direct"), "cannot write"
    )


def test_a_result_never_overwrites_its_cube(command, cube_file):
    path = cube_file.rename(cube_file.with_name("auto.fits"))
    assert_refused(command("run", path, "--out", path.parent, "--direct"), "overwrite")


def test_a_full_disk_keeps_the_earlier_result_and_the_run_resumes(command, cube_file, tmp_path):
    words = ["run", cube_file, "--out", tmp_path / "out", "--direct"]
    assert command(*words).status == 0

    def little_room():  # enough for the stages and the maps, but not for the report
        resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))

    assert_refused(processes.unmix(*words, "--sources", 2, preexec_fn=little_room), "disk is full")
    assert xr.open_zarr(tmp_path / "out/auto.zarr").sizes["component"] == 3
    assert not list(tmp_path.glob("out/**/.unmix-tmp-*"))
    assert command(*words, "--sources", 2).status == 0
    assert {stage["status"] for stage in processes.stages(tmp_path / "out")} == {"cached"}
    assert xr.open_zarr(tmp_path / "out/auto.zarr").sizes["component"] == 2


def test_maps_that_cannot_be_held_are_refused_from_the_header(command, tmp_path, monkeypatch):
    header = fits.PrimaryHDU(np.zeros((8, 1, 1), "f4")).header
    header.update(NAXIS1=10_000, NAXIS2=10_000)
    with (tmp_path / "wide.fits").open("wb") as file:
        file.write(header.tostring().encode())
        file.truncate(2880 + 32 * 10**8)  # a hole, which takes no room
    monkeypatch.setattr("resource.getrlimit", lambda _: (4 * 10**9, -1))
    outcome = command("run", tmp_path / "wide.fits", "--out", tmp_path / "out", "--direct")
    assert_refused(outcome, "wide.fits", "10.0 GB", "--box 0:")
