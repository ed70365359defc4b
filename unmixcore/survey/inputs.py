"""The cubes of a survey and their settings, from files, folders, globs and survey files."""

import fnmatch
import glob
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from unmixcore.exceptions import InputError
from unmixcore.results.folder import LOCK, output_names
from unmixcore.settings import (
    EXECUTION,
    METHODS,
    PATHS,
    Settings,
    from_table,
    make_settings,
    plain_keys,
    read_toml,
)

_CUBE_NAME = re.compile(
    r"(?P<stem>.*?)\.((fits?|fts)(\.(gz|bz2|xz|fz))?|fz|zarr|nc4?|npy)", re.IGNORECASE | re.DOTALL
)

_RESULTS = set(output_names(METHODS, with_cubes=True))


@dataclass
class Survey:
    patterns: list[str] = field(default_factory=list)
    shared: dict[str, Any] = field(default_factory=dict)
    overrides: list[tuple[str, dict[str, Any]]] = field(default_factory=list)

    @property
    def settings(self) -> Settings:
        return make_settings(self.shared)

    def settings_for(self, cube: Path) -> Settings:
        values = dict(self.shared)
        for pattern, table in self.overrides:
            if _matches(cube, pattern):
                values |= table
        return make_settings(values, str(cube))

    def cubes(self, out: Path) -> list[Path]:
        """The cubes that are there now, without the survey's own results and side files."""
        tables = (self.shared, *(table for _, table in self.overrides))
        ours = {os.path.realpath(t[key]) for t in tables for key in PATHS if t.get(key)}
        found: dict[str, Path] = {}
        for pattern in self.patterns:
            for path in _expand(pattern, ours | {os.path.realpath(out)}):
                found.setdefault(os.path.realpath(path), path)
        return sorted(found.values())

    def unmatched(self, cubes: Sequence[Path]) -> list[str]:
        return [
            pattern for pattern, _ in self.overrides if not any(_matches(c, pattern) for c in cubes)
        ]


def read_survey(inputs: Sequence[str], options: Mapping[str, Any]) -> Survey:
    """`options` win over a survey file's shared settings, and its per-cube tables over both."""
    survey, files = Survey(), [given for given in inputs if given.lower().endswith(".toml")]
    if len(files) > 1:
        raise InputError(f"{files[1]}: a survey has one survey file. Merge it into {files[0]}.")
    for given in inputs:
        path = Path(os.path.abspath(os.path.expanduser(given)))
        if given in files:
            _add_file(survey, path)
        else:
            survey.patterns.append(str(path))
    survey.shared |= options
    make_settings(survey.shared)
    return survey


def stem_of(cube: Path) -> str:
    match = _CUBE_NAME.fullmatch(cube.name)
    return match["stem"] if match else cube.name


def _add_file(survey: Survey, path: Path) -> None:
    table = plain_keys(read_toml(path), path)
    inputs, cubes = table.pop("inputs", []), table.pop("cubes", {})
    inputs = [inputs] if isinstance(inputs, str) else inputs
    if not isinstance(inputs, list) or not all(isinstance(entry, str) for entry in inputs):
        raise InputError(f'{path}: inputs should be a list, such as inputs = ["cubes/"].')
    if not isinstance(cubes, dict) or not all(isinstance(entry, dict) for entry in cubes.values()):
        raise InputError(
            f'{path}: settings for some cubes go under a heading such as [cubes."m31*.fits"].'
        )
    survey.shared |= from_table(table, path)
    for entry in map(os.path.expanduser, inputs):
        is_glob = glob.has_magic(entry) and not os.path.exists(path.parent / entry)
        base = glob.escape(str(path.parent)) if is_glob else path.parent
        survey.patterns.append(os.path.abspath(os.path.join(base, entry)))
    for pattern, settings in cubes.items():
        values = from_table(settings, path)
        if whole := set(values) & set(EXECUTION):
            raise InputError(
                f"{path}: {whole.pop()} applies to the whole survey. Move it to the top."
            )
        survey.overrides.append((pattern, values))


def _matches(cube: Path, pattern: str) -> bool:
    tail = "*/" + pattern.removeprefix("./").lstrip("/")
    return pattern in (cube.name, stem_of(cube)) or fnmatch.fnmatchcase(str(cube), tail)


def _expand(pattern: str, skipped: set[str]) -> Iterator[Path]:
    if os.path.isdir(pattern) and not _is_store(Path(pattern)):
        yield from _search(Path(pattern).iterdir(), skipped | {os.path.realpath(pattern)})
    elif os.path.lexists(pattern) or not glob.has_magic(pattern):
        yield Path(pattern)  # named outright, so its absence is a failure to report
    else:
        matches = map(Path, glob.glob(pattern, recursive=True))
        yield from _search(matches, set(skipped), any_name=not pattern.endswith("*"))


def _search(paths: Iterable[Path], skipped: set[str], any_name: bool = False) -> Iterator[Path]:
    """Cubes among and below `paths`. Folders join `skipped`, so that links cannot loop."""
    for path in sorted(paths):
        real = os.path.realpath(path)
        is_result = path.name in _RESULTS and (path.parent / LOCK).exists()
        if path.name.startswith(".") or real in skipped or is_result:
            continue
        if os.path.isdir(path) and not _is_store(path):
            skipped.add(real)
            if os.access(path, os.R_OK | os.X_OK):
                yield from _search(path.iterdir(), skipped)
        elif any_name or _CUBE_NAME.fullmatch(path.name):
            yield path


def _is_store(folder: Path) -> bool:
    return folder.suffix.lower() == ".zarr" or any(
        os.path.exists(folder / name) for name in ("zarr.json", ".zgroup", ".zarray")
    )
