import os
import subprocess
import sys
import time

from unmixcore import unmix
from unmixcore.engine import atomic, pruning
from unmixcore.engine.store import MANIFEST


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
        "import pathlib, sys; from unmixcore.io import atomic;"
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
