"""The cubes of a survey and their settings, from files, folders, globs and survey files."""

import fnmatch
import glob
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from unmixcore.errors import InputError
from unmixcore.io.folder import LOCK
from unmixcore.settings import (
    EXECUTION,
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
        ours = {Path(str(t[key])).resolve() for t in tables for key in PATHS if t.get(key)} | {
            out.resolve()
        }
        found: dict[Path, Path] = {}
        for pattern in self.patterns:
            for path in _expand(pattern, ours):
                found.setdefault(path.resolve(), path)
        return sorted(found.values())

    def unmatched(self, cubes: Sequence[Path]) -> list[str]:
        return [
            pattern for pattern, _ in self.overrides if not any(_matches(c, pattern) for c in cubes)
        ]


def read_survey(inputs: Sequence[str], options: Mapping[str, Any]) -> Survey:
    """`options` win over a survey file's shared settings, and its per-cube tables over both."""
    survey = Survey()
    for given in inputs:
        path = Path(os.path.abspath(os.path.expanduser(given)))
        if path.suffix.lower() == ".toml":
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
    survey.patterns += [
        os.path.abspath(path.parent / os.path.expanduser(entry)) for entry in inputs
    ]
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


def _expand(pattern: str, ours: set[Path]) -> Iterator[Path]:
    path = Path(pattern)
    if path.is_dir() and not _is_store(path):
        yield from _walk(path, ours)
    elif path.exists() or not glob.has_magic(pattern):
        yield path  # named outright, so its absence is a failure to report
    else:
        for match in map(Path, glob.glob(pattern, recursive=True)):
            if match.resolve() in ours or any(
                (parent / LOCK).exists() for parent in (match, match.parent)
            ):
                continue
            if match.is_dir() and not _is_store(match):
                yield from _walk(match, ours)
            elif _CUBE_NAME.fullmatch(match.name) or not pattern.endswith("*"):
                yield match


def _walk(folder: Path, ours: set[Path]) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.resolve() in ours:
            continue
        if path.is_dir() and not _is_store(path):
            if (
                not path.is_symlink()
                and os.access(path, os.R_OK | os.X_OK)
                and not (path / LOCK).exists()
            ):
                yield from _walk(path, ours)
        elif _CUBE_NAME.fullmatch(path.name):
            yield path


def _is_store(folder: Path) -> bool:
    return folder.suffix.lower() == ".zarr" or any(
        os.path.exists(folder / name) for name in ("zarr.json", ".zgroup", ".zarray")
    )
