import subprocess
import sys
from collections import namedtuple
from contextlib import ExitStack, contextmanager

import psutil
import pytest

from unmixcore.engine import writers


@pytest.fixture
def like_macos(monkeypatch):
    """There, psutil gives an open file's path and descriptor, and no mode."""
    bare, linux = namedtuple("popenfile", "path fd"), psutil.Process.open_files
    monkeypatch.setattr(
        psutil.Process, "open_files", lambda self: [bare(f.path, f.fd) for f in linux(self)]
    )


@contextmanager
def held_open(modes):
    """Another process has each file open, in its mode."""
    with ExitStack() as stack:
        files = [stack.enter_context(path.open(mode)).fileno() for path, mode in modes.items()]
        holder = subprocess.Popen(
            [sys.executable, "-S", "-c", "input()"], stdin=subprocess.PIPE, pass_fds=files
        )
    try:
        yield
    finally:
        holder.communicate(b"\n")


@pytest.fixture
def files(tmp_path):
    (tmp_path / "store.zarr").mkdir()
    modes = {"new": "wb", "growing": "ab", "updated": "r+b", "viewed": "rb", "store.zarr/0": "wb"}
    for name in (*modes, "closed"):
        (tmp_path / name).touch()
    (tmp_path / "link").symlink_to("new")
    with held_open({tmp_path / name: mode for name, mode in modes.items()}):
        yield [*tmp_path.iterdir(), tmp_path / "absent"]


WRITTEN = {"new", "growing", "updated", "store.zarr", "link"}


def names(paths):
    return {path.name for path in paths}


def test_writers_are_told_from_readers(files):
    assert names(writers.being_written(files)) == WRITTEN


@pytest.mark.skipif(not writers.shutil.which("lsof"), reason="needs lsof, as macOS has")
def test_the_same_without_the_modes_that_linux_gives(files, like_macos):
    assert names(writers.being_written(files)) == WRITTEN


def test_without_lsof_too_any_open_file_waits(files, like_macos, monkeypatch):
    monkeypatch.setattr("shutil.which", lambda *_, **__: None)
    assert names(writers.being_written(files)) == WRITTEN | {"viewed"}
