"""The cubes of a survey and their settings, from files, folders, globs and survey files."""

import glob
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from unmixcore.exceptions import InputError
from unmixcore.motion import Motion, make_motion
from unmixcore.settings import (
    EXECUTION,
    PATHS,
    Settings,
    from_table,
    make_settings,
    plain_keys,
    read_toml,
)
from unmixcore.survey.grouping import MARK, object_names
from unmixcore.survey.search import Found, ends_like, find_files, stem_of


@dataclass
class Survey:
    patterns: list[str] = field(default_factory=list)
    shared: dict[str, Any] = field(default_factory=dict)
    overrides: list[tuple[str, dict[str, Any], Motion | None]] = field(default_factory=list)
    exclude: list[str] = field(default_factory=list)
    joint: bool = False
    refit: bool = False
    objects: str | None = None  # how files are grouped: a pattern, a table's path, or "" for not

    @property
    def settings(self) -> Settings:
        return make_settings(self.shared)

    def values_for(self, cube: Path) -> dict[str, Any]:
        """The settings that the user gave for this cube, and no others."""
        values = dict(self.shared)
        for number in self._tables_of(cube):
            values |= self.overrides[number][1]
        return values

    def motion_of(self, cube: Path) -> Motion:
        given = [self.overrides[number][2] for number in self._tables_of(cube)]
        return next((motion for motion in reversed(given) if motion is not None), Motion())

    def files(self, out: Path) -> list[Found]:
        """What is there now, without the survey's own results and the files that settings name."""
        tables = (self.shared, *(table for _, table, _ in self.overrides))
        ours = {os.path.realpath(t[key]) for t in tables for key in PATHS if t.get(key)}
        return find_files(self.patterns, ours | {os.path.realpath(out)}, self.exclude)

    def unmatched(self, cubes: Sequence[Path]) -> list[str]:
        matched = {number for cube in cubes for number in self._tables_of(cube)}
        return [pattern for n, (pattern, _, _) in enumerate(self.overrides) if n not in matched]

    def _tables_of(self, cube: Path) -> list[int]:
        """Plain names are looked up, since a survey may have a table for every cube."""
        numbers, wild = self._patterns
        tails = ("/".join(cube.parts[n:]) for n in range(1, len(cube.parts)))
        names = {stem_of(cube), *tails, *(pattern for pattern in wild if ends_like(cube, pattern))}
        return sorted(number for name in names for number in numbers.get(name, ()))

    @cached_property
    def _patterns(self) -> tuple[dict[str, list[int]], list[str]]:
        numbers: dict[str, list[int]] = {}
        for number, (pattern, _, _) in enumerate(self.overrides):
            numbers.setdefault(pattern.removeprefix("./").lstrip("/"), []).append(number)
        return numbers, [pattern for pattern in numbers if glob.has_magic(pattern)]


def read_survey(
    inputs: Sequence[str],
    options: Mapping[str, Any],
    joint: bool = False,
    exclude: Sequence[str] = (),
    refit: bool = False,
    objects: str | None = None,
) -> Survey:
    """`options` win over a survey file's shared settings, and its per-cube tables over both."""
    survey = Survey(exclude=list(exclude), joint=joint or refit, refit=refit)
    files = [given for given in inputs if given.lower().endswith(".toml")]
    if len(files) > 1:
        raise InputError(f"{files[1]}: a survey has one survey file. Merge it into {files[0]}.")
    for given in inputs:
        path = Path(os.path.abspath(os.path.expanduser(given)))
        if given in files:
            _add_file(survey, path)
        else:
            survey.patterns.append(str(path))
    survey.shared |= options
    survey.objects = survey.objects if objects is None else grouping(objects, Path.cwd())
    make_settings(survey.shared)
    return survey


def grouping(given: str, folder: Path) -> str:
    """A checked pattern, or the full path of a table as seen from `folder`."""
    if given.lower() in ("", "none"):
        return ""
    objects = given if MARK in given else str(folder / os.path.expanduser(given))
    object_names([], objects)
    return objects


def _add_file(survey: Survey, path: Path) -> None:
    table = plain_keys(read_toml(path), path)
    inputs, cubes = _texts(table, "inputs", "cubes/", path), table.pop("cubes", {})
    survey.exclude += _texts(table, "exclude", "*_old.fits", path)
    if not isinstance(joint := table.pop("joint", False), bool):
        raise InputError(f"{path}: joint should be true or false.")
    survey.joint |= joint
    if "objects" in table:
        survey.objects = grouping(str(table.pop("objects")), path.parent)
    if not isinstance(cubes, dict) or not all(isinstance(entry, dict) for entry in cubes.values()):
        raise InputError(
            f'{path}: settings for some cubes go under a heading such as [cubes."m31*.fits"].'
        )
    if misplaced := set(table) & set(Motion._fields):
        raise InputError(f'{path}: {misplaced.pop()} goes under a heading such as [cubes."m31*"].')
    survey.shared |= from_table(table, path)
    for entry in map(os.path.expanduser, inputs):
        is_glob = glob.has_magic(entry) and not os.path.exists(path.parent / entry)
        base = glob.escape(str(path.parent)) if is_glob else path.parent
        survey.patterns.append(os.path.abspath(os.path.join(base, entry)))
    for pattern, own in cubes.items():
        own = plain_keys(own, path)
        moving = {key: own.pop(key) for key in Motion._fields if key in own}
        values = from_table(own, path)
        if whole := set(values) & set(EXECUTION):
            raise InputError(
                f"{path}: {whole.pop()} applies to the whole survey. Move it to the top."
            )
        motion = make_motion(f"{path}, {pattern}", **moving) if moving else None
        survey.overrides.append((pattern, values, motion))


def _texts(table: dict[str, Any], key: str, example: str, path: Path) -> list[str]:
    given = table.pop(key, [])
    texts = [given] if isinstance(given, str) else given
    if not isinstance(texts, list) or not all(isinstance(entry, str) for entry in texts):
        raise InputError(f'{path}: {key} should be a list, such as {key} = ["{example}"].')
    return texts
