"""Replacing a folder, with Linux's calls taken away as on macOS or NFS."""

import ctypes
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from unmixcore import open_result
from unmixcore.engine import atomic
from unmixcore.results.zarr_store import write_zarr

# Replaces argv[2] with argv[1], and dies just before its argv[3]th change to any file.
KILLED = """
import os, pathlib, sys
from unmixcore.engine import atomic
atomic._exchange = lambda *_: False
steps = iter(range(int(sys.argv[3])))
def die(event, _):
    if event in ("os.rename", "os.remove", "os.rmdir") and next(steps, None) is None:
        os._exit(9)
sys.addaudithook(die)
atomic.replace(pathlib.Path(sys.argv[1]), pathlib.Path(sys.argv[2]))
"""


def folders(root):
    for name in ("new", "target"):
        (root / name).mkdir(parents=True)
        for file in "ab":
            (root / name / file).write_text(name)
    return root / "new", root / "target"


def content(folder):
    return [(folder / file).read_text() for file in "ab"]


def killed(new, target, step):
    words = [sys.executable, "-c", KILLED, new, target, str(step)]
    return subprocess.run(words, check=False).returncode == 9


def test_a_kill_at_any_step_leaves_the_old_or_the_new(tmp_path):
    found = []
    for step in range(5):
        new, target = folders(tmp_path / str(step))
        assert killed(new, target, step)
        atomic.sweep(target.parent)
        found.append(content(target))
        assert not list(target.parent.glob(".unmix-tmp-*"))
    assert found == [["target"] * 2] * 2 + [["new"] * 2] * 3


def test_a_result_that_was_moved_aside_opens_without_another_run(clean, tmp_path):
    write_zarr(clean, tmp_path / "auto.zarr")
    assert killed(folders(tmp_path)[0], tmp_path / "auto.zarr", 1)
    assert not (tmp_path / "auto.zarr").exists()
    assert open_result(tmp_path / "auto.zarr").identical(clean)


def test_an_interruption_puts_the_old_one_back_at_once(tmp_path, monkeypatch):
    (new, target), rename = folders(tmp_path), Path.rename

    def interrupted(self, to):
        if self == new:
            raise KeyboardInterrupt
        return rename(self, to)

    monkeypatch.setattr(ctypes, "CDLL", lambda _: SimpleNamespace())
    monkeypatch.setattr(Path, "rename", interrupted)
    with pytest.raises(KeyboardInterrupt):
        atomic.replace(new, target)
    assert content(target) == ["target"] * 2


def test_macos_swaps_in_one_step(tmp_path, monkeypatch):
    def renamex_np(first, second, flags):
        assert flags == 0x2  # RENAME_SWAP
        for old, name in ((first, first + b"~"), (second, first), (first + b"~", second)):
            os.rename(old, name)
        return 0

    monkeypatch.setattr(ctypes, "CDLL", lambda _: SimpleNamespace(renamex_np=renamex_np))
    new, target = folders(tmp_path)
    atomic.replace(new, target)
    assert (content(target), content(new)) == (["new"] * 2, ["target"] * 2)


def test_the_scratch_of_a_run_in_a_container_is_not_swept(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "getpid", lambda: 2**22 + 1)  # above any that Linux gives out
    with atomic.scratch_folder(tmp_path) as scratch:
        assert atomic.sweep(tmp_path) == 0
        assert scratch.exists()
