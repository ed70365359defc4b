"""A large file is hashed while it is read for its sample. Here every file counts as large."""

import numpy as np
import pytest
from astropy.io import fits

from tests.checks import assert_same_answer
from unmixcore import InputError, residual_cube, unmix
from unmixcore.readers.cube import Cube
from unmixcore.readers.voxels import digest
from unmixcore.readers.voxels.planes import RawFile, regions
from unmixcore.readers.voxels.tally import MODULUS, Tallied
from unmixcore.stages import content

PATCHES = {"sample_pixels": 400}


@pytest.fixture
def large(monkeypatch):
    return lambda: monkeypatch.setattr(content, "LARGE_BYTES", 0)


def splitmix(place, word):
    z = ((place + 1) * 0x9E3779B97F4A7C15 + word) % MODULUS
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % MODULUS
    z = (z ^ z >> 27) * 0x94D049BB133111EB % MODULUS
    return z ^ z >> 31


@pytest.mark.parametrize("dtype", ["u1", ">i2", ">f4", "<f8"])
@pytest.mark.parametrize("tile", [(5, 6, 7), (5, 2, 7), (2, 4, 3)])
def test_the_sum_is_that_of_each_word_and_its_place_whatever_the_tiles(tmp_path, dtype, tile):
    values = (200 * np.random.default_rng(0).random((5, 6, 7))).astype(dtype)
    (tmp_path / "raw").write_bytes(b"header" + values.tobytes())
    tallied = Tallied(RawFile(str(tmp_path / "raw"), 6, values.shape, values.dtype))
    for region in regions(values.shape, tile):
        np.testing.assert_array_equal(tallied[region], values[region])
    words = values.ravel().view(f"<u{min(values.itemsize, 4)}").tolist()
    assert tallied.total % MODULUS == sum(map(splitmix, range(len(words)), words)) % MODULUS


def test_the_answer_is_the_same_with_one_pass_less(cube_file, large, monkeypatch):
    voxels, read = [], Cube.read

    def counted(cube, tile):
        voxels.append((block := read(cube, tile)).flux.size)
        return block

    monkeypatch.setattr(Cube, "read", counted)
    usual = unmix(cube_file, **PATCHES)
    before, voxels[:] = sum(voxels), []
    large()
    monkeypatch.delattr(digest, "hash_spans")
    result = unmix(cube_file, **PATCHES)
    assert sum(voxels) == before
    assert_same_answer(result, usual)
    again = unmix(cube_file, memory="1MB")
    assert again.attrs["input"]["hash"] == result.attrs["input"]["hash"]


@pytest.mark.parametrize("extension", [0, "ERR"])
def test_a_change_of_one_bit_is_not_served_from_the_cache(scene, tmp_path, large, extension):
    large()
    path, cache = tmp_path / "cube.fits", tmp_path / "cache"
    errors = fits.ImageHDU(np.full(scene.cube.shape, scene.noise, "f4"), name="ERR")
    fits.HDUList([scene.to_hdu(), errors]).writeto(path)

    def samples():
        unmix(path, "mass", cache=cache)
        return len(list(cache.glob("sample-*")))

    assert samples() == samples() == 1
    with fits.open(path, "update") as hdus:
        voxel = hdus[extension].data[3, 4, 5]
        hdus[extension].data[3, 4, 5] = np.nextafter(voxel, 2 * voxel)
    assert samples() == 2


def test_a_result_with_the_hash_of_the_whole_file_still_knows_its_cube(cube_file, large):
    earlier = unmix(cube_file)
    large()
    later = unmix(cube_file)
    assert later.attrs["input"]["hash"] != earlier.attrs["input"]["hash"]
    np.testing.assert_array_equal(residual_cube(earlier), residual_cube(later))
    with fits.open(cube_file, "update") as hdus:
        hdus[0].data[3, 4, 5] += 1
    for result in (earlier, later):
        with pytest.raises(InputError, match="not the cube"):
            residual_cube(result)
