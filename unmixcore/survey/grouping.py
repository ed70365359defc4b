"""Group a survey's cubes into objects, whose files are its bands or lines."""

import csv
import fnmatch
import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from unmixcore.exceptions import InputError
from unmixcore.readers.siblings import uncertainty_beside
from unmixcore.survey.search import ends_like, stem_of
from unmixcore.survey.sorting import Aside, Sorted
from unmixcore.text.decoding import read_text

MARK = "{object}"
_EXAMPLE = f"a pattern such as '{MARK}_*.fits', or a CSV table with the columns file and object"


class Grouped(NamedTuple):
    cubes: dict[Path, dict[str, object]]  # of an object, its first file, with the others as `bands`
    aside: list[Aside]
    names: dict[Path, str]  # of the objects, by their first files


def group_files(found: Sorted, objects: str) -> Grouped:
    """`objects` is a pattern or a table's path. A cube that it does not name stays on its own."""
    members = defaultdict(list)
    for cube, name in object_names(sorted(found.cubes), objects).items():
        members[name].append(cube)
    cubes: dict[Path, dict[str, object]] = {path: dict(own) for path, own in found.cubes.items()}
    aside = {row.path: row for row in found.aside}
    for name, (first, *others) in members.items():
        for cube in (first, *others) if others else ():
            for side in {*cubes.pop(cube).values()} & aside.keys() - {
                str(uncertainty_beside(cube))
            }:
                cause = (
                    f"Of the side files of {name}, only those called like NAME_unc.fits are used."
                )
                aside[str(side)] = Aside(str(side), "skipped", cause)
            if cube != first:
                aside[str(cube)] = Aside(str(cube), "paired", f"It is unmixed as a part of {name}.")
        cubes.setdefault(first, {"bands": [str(other) for other in others]})
    names = {files[0]: name for name, files in members.items()}
    return Grouped(cubes, sorted(aside.values()), names)


def object_names(cubes: list[Path], objects: str) -> dict[Path, str]:
    if not objects:
        return {}
    if objects.count(MARK) == 1:
        before, after = (_expression(part) for part in objects.split(MARK))
        pattern = re.compile(f"(?:.*/)?{before}([^/]+?){after}", re.DOTALL)
        matches = ((cube, pattern.fullmatch(str(cube))) for cube in cubes)
        return {cube: match[1] for cube, match in matches if match}
    rows = _table(Path(objects))
    return {
        c: name
        for c in cubes
        for file, name in rows
        if ends_like(c, file) or fnmatch.fnmatchcase(stem_of(c), file)
    }


def _expression(glob: str) -> str:
    return re.escape(glob).replace(r"\*", "[^/]*").replace(r"\?", "[^/]")


def _table(path: Path) -> list[tuple[str, str]]:
    if not path.is_file():
        raise InputError(f"{path.name}: there is no such table. --objects takes {_EXAMPLE}.")
    headings, *rows = [*csv.reader(read_text(path).splitlines())] or [[]]
    headings = [heading.strip().lower() for heading in headings]
    if not {"file", "object"} <= set(headings) or any(r and len(r) != len(headings) for r in rows):
        raise InputError(f"{path}: it is not a table of objects. --objects takes {_EXAMPLE}.")
    pairs = ((row[headings.index("file")], row[headings.index("object")]) for row in rows if row)
    return [(file.strip(), name.strip()) for file, name in pairs if name.strip()]
