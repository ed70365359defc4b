import os
import subprocess
import sys
import time

import pytest

from tests.checks import assert_same_answer
from unmixcore import unmix
from unmixcore.engine import atomic, pruning
from unmixcore.engine.runner import Runner
from unmixcore.engine.store import MANIFEST, open_store
from unmixcore.recipe import analyse, checked_cube
from unmixcore.settings import make_settings


def test_pruning_touches_only_what_the_store_wrote(command, cube_file, tmp_path):
    cache = tmp_path / "cache"
    unmix(cube_file, cache=cache)
    theirs = [
        cache / "notes.txt",
        cache / f"maps-{'0' * 32}" / "mine.txt",
        cache / ".unmix-tmp-mine" / "a",
    ]
    for path in theirs:
        path.parent.mkdir(exist_ok=True)
        path.write_text("keep")
    code = (
        "import pathlib, sys; from unmixcore.engine import atomic;"
        "atomic.scratch_name(pathlib.Path(sys.argv[1])).mkdir()"
    )
    subprocess.run([sys.executable, "-c", code, cache], check=True)
    (old,) = cache.glob("noise-*")
    os.utime(old / MANIFEST, (0, time.time() - 3 * 86_400))

    with atomic.scratch_folder(cache) as in_use:
        assert "Cleared 1 folder" in command("cache", cache).out
        assert in_use.exists()
    assert "Removed 1 artifact" in command("cache", cache, "--older-than", "2d").out
    assert not old.exists()
    assert command("cache", cache, "--max-size", "100kB").status == 0
    assert 0 < sum(entry.size for entry in pruning.list_cache(cache)) <= 100_000
    assert "0 artifacts" in command("cache", cache, "--max-size", "0").out
    assert [path.read_text() for path in theirs] == ["keep"] * 3


@pytest.mark.parametrize("unpacked", ["by this run", "earlier"])
def test_pruning_at_every_step_spares_a_run(command, scene, clean, tmp_path, unpacked):
    path, cache, said = tmp_path / "cube.fits.gz", tmp_path / "cache", []
    scene.to_hdu().writeto(path)
    if unpacked == "earlier":
        unmix(path, cache=cache)

    def prune(stage, *_):
        if stage != "load":
            said.append(command("cache", cache, "--max-size", "0").out)

    settings = make_settings({})
    with open_store(cache) as store:
        results = analyse(checked_cube(path, settings), Runner(store, settings, prune))[1]
    assert_same_answer(results["auto"], clean, 1e-5)
    assert all("Kept 1 artifact" in out for out in said)
    assert ": 0 artifacts" in command("cache", cache, "--max-size", "0").out
