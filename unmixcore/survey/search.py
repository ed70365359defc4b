"""Find the files that may be cubes, among and below what the user gave."""

import fnmatch
import glob
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from unmixcore.results.folder import LOCK, output_names
from unmixcore.settings import METHODS

_CUBE_NAME = re.compile(
    r"(?P<stem>.*?)\.((fits?|fts)(\.(gz|bz2|xz|fz))?|ftz|fz|zarr|nc4?|h5|hdf5?|npy)",
    re.IGNORECASE | re.DOTALL,
)
_RESULTS = set(output_names(METHODS, with_cubes=True))


class Found(NamedTuple):
    path: Path
    named: bool  # by the user, and so to be tried whatever it looks like
    excluded_by: tuple[str, ...]


def find_files(patterns: Sequence[str], ours: set[str], exclude: Sequence[str]) -> list[Found]:
    """Each file once, in order of path. `ours` holds real paths that are no input."""
    found: dict[str, Found] = {}
    for pattern in patterns:
        named = _names_a_file(pattern)
        root = next(p for p in (Path(pattern), *Path(pattern).parents) if _is_folder(p))
        for path in [Path(pattern)] if named else _expand(pattern, ours):
            below = path.parts[len(root.parts) :]
            rules = tuple(rule for rule in exclude if _excludes(rule, path, below))
            real = os.path.realpath(path)
            if real not in found or (named and not found[real].named):
                found[real] = Found(path, named, rules)
    return sorted(found.values())


def stem_of(cube: Path) -> str:
    match = _CUBE_NAME.fullmatch(cube.name)
    return match["stem"] if match else cube.name


def ends_like(path: Path, pattern: str) -> bool:
    return fnmatch.fnmatchcase(str(path), "*/" + pattern.removeprefix("./").lstrip("/"))


def _excludes(rule: str, path: Path, below: Sequence[str]) -> bool:
    """A rule without a slash is held against each name below the input, never those above it."""
    rule = os.path.expanduser(rule).rstrip("/")
    if "/" in rule:
        return any(ends_like(part, rule) for part in (path, *path.parents))
    return any(name == rule or fnmatch.fnmatchcase(name, rule) for name in (*below, stem_of(path)))


def _names_a_file(pattern: str) -> bool:
    """Also one that is not there, whose absence is a failure to report."""
    if os.path.lexists(pattern):
        return not _is_folder(Path(pattern))
    return not glob.has_magic(pattern)


def _expand(pattern: str, skipped: set[str]) -> Iterator[Path]:
    if os.path.isdir(pattern):
        return _search(Path(pattern).iterdir(), skipped | {os.path.realpath(pattern)})
    matches = map(Path, glob.glob(pattern, recursive=True))
    return _search(matches, set(skipped), any_name=not pattern.endswith("*"))


def _search(paths: Iterable[Path], skipped: set[str], any_name: bool = False) -> Iterator[Path]:
    """Cubes among and below `paths`. Folders join `skipped`, so that links cannot loop."""
    for path in sorted(paths):
        real = os.path.realpath(path)
        is_result = path.name in _RESULTS and (path.parent / LOCK).exists()
        if path.name.startswith(".") or real in skipped or is_result:
            continue
        if _is_folder(path):
            skipped.add(real)
            # A CASA table that is no image, such as a measurement set, holds none either.
            if os.access(path, os.R_OK | os.X_OK) and not (path / "table.dat").exists():
                yield from _search(path.iterdir(), skipped)
        elif any_name or _CUBE_NAME.fullmatch(path.name) or os.path.isdir(path):
            yield path


def _is_folder(path: Path) -> bool:
    """Whether it is a folder of files, as a zarr store or a CASA image is not."""
    if not os.path.isdir(path) or path.suffix.lower() == ".zarr":
        return False
    if any(os.path.exists(path / name) for name in ("zarr.json", ".zgroup", ".zarray")):
        return False
    try:
        return not (path / "table.info").read_bytes().startswith(b"Type = Image")
    except OSError:
        return True
