import os
import shutil

import pytest
import xarray as xr

from tests.checks import assert_same_answer
from unmixcore import RunError, unmix
from unmixcore.engine.runner import Runner
from unmixcore.engine.store import MANIFEST, Store
from unmixcore.recipe import analyse, checked_cube
from unmixcore.settings import make_settings


@pytest.fixture
def computed(cube_file, tmp_path):
    """Names of the stages that a run has to compute."""

    def run(path=cube_file, **values):
        settings = make_settings({"runs": 10} | values)
        runner = Runner(Store(tmp_path / "cache"), settings)
        analyse(checked_cube(path, settings), runner)
        return [record.name for record in runner.records if record.status == "computed"]

    return run


def test_a_repeat_computes_nothing_even_under_another_name(computed, cube_file):
    assert computed(method=["all", "auto"])
    assert computed(method=["all", "auto"]) == []
    assert computed(cube_file.rename(cube_file.with_name("other.fits")), memory="1MB") == []


def test_only_what_depends_on_a_change_is_computed(computed):
    computed(method="mass")
    from_monte_carlo = ["monte-carlo", "clustering", "maps"]
    assert computed(method="mass-nmf-map") == from_monte_carlo
    assert computed(method="mass-nmf-map", runs=20) == from_monte_carlo
    assert computed(method="mass-nmf-map", seed=1) == from_monte_carlo
    assert computed(method="mass-nmf-map", kde_points=50) == ["clustering", "maps"]
    assert computed(method="mass", runs=7, zone_size=3) == []


def test_more_runs_reuse_the_earlier_batches(computed, cube_file, tmp_path):
    computed(method="mc-nmf", runs=20)
    before = {path: path.stat().st_ino for path in tmp_path.glob("cache/monte-carlo-part-*")}
    longer = unmix(cube_file, "mc-nmf", runs=35, cache=tmp_path / "cache")
    assert len(list(tmp_path.glob("cache/monte-carlo-part-*"))) == len(before) + 2 == 4
    assert all(path.stat().st_ino == inode for path, inode in before.items())
    xr.testing.assert_equal(longer, unmix(cube_file, "mc-nmf", runs=35))


def test_new_content_under_the_same_name_size_and_time_computes_all(computed, cube_file):
    everything, status = computed(), cube_file.stat()
    content = bytearray(cube_file.read_bytes())
    content[50_002] ^= 1
    cube_file.write_bytes(content)
    os.utime(cube_file, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert computed() == everything


@pytest.mark.parametrize("harm", ["delete", "lose a chunk", "flip a bit", "empty the manifest"])
def test_a_harmed_artifact_is_rebuilt(computed, cube_file, tmp_path, harm, clean):
    computed()
    (entry,) = tmp_path.glob("cache/noise-*")
    chunk = entry / "arrays.npy"
    if harm == "delete":
        shutil.rmtree(entry)
    elif harm == "lose a chunk":
        chunk.unlink()
    elif harm == "flip a bit":
        chunk.write_bytes(bytes([chunk.read_bytes()[0] ^ 1]) + chunk.read_bytes()[1:])
    else:
        (entry / MANIFEST).write_text('["", {}]')
    assert computed() == ["noise"]
    assert computed() == []
    assert_same_answer(unmix(cube_file, cache=tmp_path / "cache"), clean, 0)


def test_finished_map_blocks_are_kept(computed, cube_file, tmp_path, clean):
    computed(memory="1MB")
    parts = sorted(tmp_path.glob("cache/maps-part-*"))
    (whole,) = set(tmp_path.glob("cache/maps-*")) - set(parts)
    kept = parts[1].stat().st_ino
    shutil.rmtree(whole)
    shutil.rmtree(parts[0])
    assert_same_answer(unmix(cube_file, cache=tmp_path / "cache", memory="1MB"), clean)
    assert parts[0].exists()
    assert parts[1].stat().st_ino == kept


def test_a_file_that_changes_during_a_run_stops_it(cube_file, tmp_path):
    def meddle(stage, *_):
        if stage == "maps":
            with cube_file.open("ab") as file:
                file.write(bytes(2880))

    settings = make_settings({})
    with pytest.raises(RunError, match="changed while it was read"):
        analyse(checked_cube(cube_file, settings), Runner(Store(tmp_path), settings, meddle))
