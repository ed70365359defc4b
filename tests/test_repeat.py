"""A repeat rewrites no result, and anything that has changed makes it no repeat."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from tests import processes
from unmixcore import repeat
from unmixcore.engine import identity
from unmixcore.results import folder
from unmixcore.settings import make_settings


def change_unseen(path):
    """Other content, under the same size and time of modification."""
    status, content = path.stat(), bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    return lambda: change_unseen(path)


def move_away(path):
    aside = path.rename(path.with_name("aside"))
    return lambda: aside.rename(path)


def test_a_repeat_says_the_same_rewrites_no_result_and_imports_no_science(
    command, cube_file, tmp_path
):
    words, out = ("run", cube_file, "--out", tmp_path / "out"), tmp_path / "out"

    def written():
        paths = [*out.glob("auto.*"), *out.glob("auto.zarr/**/*"), *out.glob("*.html")]
        return {path: (path.stat().st_ino, path.stat().st_ctime_ns) for path in paths}

    first, before = command(*words, "--direct"), written()
    code = (
        "import sys; from unmix_flows.cli import execute; execute(sys.argv[1:]);"
        "assert not {'numpy', 'prefect'} & set(sys.modules)"
    )
    said = subprocess.check_output([sys.executable, "-c", code, *words, "--direct"], text=True)
    assert said.splitlines()[:-1] == first.out.splitlines()[:-1]
    assert "0 stages computed" in said
    assert {stage["status"] for stage in processes.stages(out)} == {"cached"}
    assert written() == before


def test_any_change_is_noticed(command, cube_file, clean, tmp_path, monkeypatch):
    out, mask, known = tmp_path / "out", tmp_path / "mask.npy", tmp_path / "known.zarr"
    np.save(mask, np.ones((30, 26), np.uint8))
    clean.to_zarr(known, zarr_format=2)
    flags = ("--direct", "--mask", mask, "--spectra", known, "--write-cubes")
    assert command("run", cube_file, "--out", out, *flags).status == 0
    values = {"mask": mask, "spectra": known, "write_cubes": True}

    def is_repeat(cube=cube_file, **changes):
        return repeat.repeated(out, cube, make_settings(values | changes)) is not None

    assert is_repeat(memory="1MB")
    (artifact,) = out.glob(".unmix-cache/noise-*/arrays.npy")
    outputs = [out / name for name in folder.output_names(["auto"], with_cubes=True)]
    files = [cube_file, mask, known / "spectra/0.0", out / "auto.zarr/abundance/0.0.0", artifact]
    files += [path for path in outputs[:-1] if path.is_file()]
    for change, paths in ((change_unseen, files), (move_away, files + outputs)):
        for path in paths:
            undo = change(path)
            assert not is_repeat(), path
            undo()
            assert is_repeat(), path

    for changes in ({"seed": 1}, {"write_cubes": False}, {"cache": tmp_path}, {"mask": None}):
        assert not is_repeat(**changes)
    assert not is_repeat(shutil.copy(cube_file, tmp_path / "twin.fits"))
    for name in ("code_digest", "versions"):
        with monkeypatch.context() as patch:
            patch.setattr(repeat, name, lambda: "another")
            assert not is_repeat()
    with folder.locked(out / folder.LOCK):
        assert not is_repeat()
    assert is_repeat()
    (out / "run.json").write_text((out / "run.json").read_text().replace("cube.fits", "edited"))
    assert not is_repeat()


@pytest.mark.parametrize("quick_bytes", [0, 10**6])
def test_files_too_large_to_hash_cannot_change_unseen_either(tmp_path, monkeypatch, quick_bytes):
    monkeypatch.setattr(identity, "QUICK_BYTES", quick_bytes)
    path = tmp_path / "chunk"
    path.write_bytes(bytes(100))
    before = identity.fingerprint(path), identity.fingerprint(tmp_path)
    assert before == (identity.fingerprint(path), identity.fingerprint(tmp_path))
    written = path.stat().st_ctime_ns
    processes.wait_for(lambda: path.chmod(0o600) or path.stat().st_ctime_ns > written)
    change_unseen(path)
    assert not {identity.fingerprint(path), identity.fingerprint(tmp_path)} & set(before)
