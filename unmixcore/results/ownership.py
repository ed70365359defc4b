"""Which files in an output folder are ours to replace: those that hold just what we wrote.

A ledger keeps a mark of each output. An output's name alone proves nothing, and nor does its
being a result, since the user may have edited it or copied it there.
"""

import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import xxhash

from unmixcore.engine import atomic
from unmixcore.engine.identity import QUICK_BYTES, file_digest
from unmixcore.exceptions import InputError, UnwritableError
from unmixcore.results import folder
from unmixcore.settings import METHODS

HEAD_BYTES = 2880  # a FITS block, which holds the cards that say who made the file

Mark = dict[str, dict[str, Any]]  # for the file, or each within a store


def refuse_foreign(out: Path, names: Iterable[str], inputs: Iterable[str] = ()) -> None:
    """Raise if writing `names` would lose something of the user's, or one of `inputs`."""
    ledger, read = _read_ledger(out), {os.path.realpath(path) for path in inputs}
    for path in (out / name for name in names):
        if not os.path.lexists(path):
            continue
        if os.path.realpath(path) in read:
            raise InputError(f"{path}: a result would overwrite it. Choose another --out.")
        if not _is_ours(path, ledger):
            known = path.name in ledger
            cause = "it was changed after unmix wrote it" if known else "unmix did not write it"
            raise UnwritableError(
                f"{path}: {cause}, and a result would overwrite it. Move it, or choose another "
                "--out."
            )


def install(
    scratch: Path, out: Path, names: Sequence[str], outdated: Iterable[str], inputs: Iterable[str]
) -> None:
    """Move `names` from `scratch` into `out`, in order. Remove the `outdated` that are ours."""
    refuse_foreign(out, names)  # a run can be long, and the user has not been idle
    ledger, read = _read_ledger(out), {os.path.realpath(path) for path in inputs}
    doomed = [
        path
        for path in (out / name for name in outdated)
        if _is_ours(path, ledger) and os.path.realpath(path) not in read
    ]
    # The ledger comes first and knows the old and the new, so a kill leaves nothing unknown.
    for name in names:
        old = [mark for mark in ledger.get(name, []) if _adds_nothing(out / name, mark)]
        ledger[name] = [*old[-1:], _mark(scratch / name)]
    atomic.write_text(out / folder.WRITTEN, atomic.to_json({"format_version": 1, "marks": ledger}))
    for path in doomed:
        path.unlink()
    for name in names:
        atomic.replace(scratch / name, out / name)


def are_intact(out: Path, names: Iterable[str]) -> bool:
    """Whether each of `names` is just as it was last written."""
    ledger = folder.read_json(out / folder.WRITTEN).get("marks", {})
    with suppress(OSError):
        return all(name in ledger and _is_intact(out / name, ledger[name][-1]) for name in names)
    return False


def lack_parts(out: Path, names: Iterable[str]) -> bool:
    """Whether one of `names` was cut short, or is a store that has lost a file. This is quick."""
    ledger = folder.read_json(out / folder.WRITTEN).get("marks", {})
    # A repeat rewrites the first, and the second may be shorter because it was edited.
    for name in (ledger.keys() & set(names)) - {"run.json", "report.html"}:
        path, mark = os.path.join(out, name), ledger[name][-1]
        if "." in mark:
            if os.path.isfile(path) and _is_cut_short(Path(path), mark["."]):
                return True
        elif not all(os.access(f"{path}/{member}", os.F_OK) for member in mark):
            return True
    return False


def _read_ledger(out: Path) -> dict[str, list[Mark]]:
    ledger = folder.read_json(out / folder.WRITTEN).get("marks")
    if ledger is None:  # release 0.1.0 kept none, so its outputs are known by their content
        was_run = (out / folder.STATE).exists() or _is_signed(out / "run.json")
        paths = [out / name for name in folder.output_names(METHODS, with_cubes=True)]
        ledger = {path.name: [_mark(path)] for path in paths if was_run and _is_signed(path)}
    return ledger


def _is_signed(path: Path) -> bool:
    """Whether a file says that unmix wrote it, and for this name."""
    method = path.name.partition(".")[0]
    if path.is_symlink() or not path.exists():
        return False
    if path.name == "run.json":
        return {"format_version", "stages", "versions"} <= folder.read_json(path).keys()
    if path.name == folder.THUMBNAIL:
        return _is_signed(path.with_name("report.html"))
    if path.suffix == ".zarr":
        attributes = folder.read_json(path / ".zattrs")
        return "unmixcore_version" in attributes and attributes.get("method") == method
    with suppress(OSError), path.open("rb") as file:
        if path.suffix == ".html":
            return re.search(rb"unmixcore \d", file.read(QUICK_BYTES)) is not None
        cards = rb"CREATOR = 'unmixcore .*METHOD  = '%b *'" % re.escape(method).encode()
        return re.search(cards, file.read(10 * HEAD_BYTES)) is not None
    return False


def _is_ours(path: Path, ledger: dict[str, list[Mark]]) -> bool:
    if path.name == "run.json" and _is_signed(path):  # a repeat updates it
        return True
    return any(_adds_nothing(path, mark) for mark in ledger.get(path.name, []))


def _members(path: Path) -> dict[str, Path]:
    files = [file for file in path.rglob("*") if not file.is_dir()] if path.is_dir() else [path]
    # The Finder leaves one in every folder that it shows.
    return {file.relative_to(path).as_posix(): file for file in files if file.name != ".DS_Store"}


def _head(file: Path) -> str:
    with file.open("rb") as opened:
        return xxhash.xxh3_64_hexdigest(opened.read(HEAD_BYTES))


def _mark(path: Path) -> Mark:
    def of(file: Path) -> dict[str, Any]:
        status = file.stat()
        facts = {"size": status.st_size, "time": status.st_mtime_ns, "hash": file_digest(file)}
        return facts | ({"head": _head(file)} if status.st_size > HEAD_BYTES else {})

    return {name: of(file) for name, file in _members(path).items()}


def _is_same(file: Path, facts: dict[str, Any]) -> bool:
    status = file.stat()
    untouched = status.st_size > QUICK_BYTES and status.st_mtime_ns == facts["time"]
    return status.st_size == facts["size"] and (untouched or file_digest(file) == facts["hash"])


def _is_cut_short(file: Path, facts: dict[str, Any]) -> bool:
    size = file.stat().st_size
    return not size or (size < facts["size"] and _head(file) == facts.get("head"))


def _is_intact(path: Path, mark: Mark) -> bool:
    members = _members(path)
    return members.keys() == mark.keys() and all(_is_same(members[n], mark[n]) for n in mark)


def _adds_nothing(path: Path, mark: Mark) -> bool:
    """Whether it is what we wrote, or only a part of that, as a failed copy leaves."""
    with suppress(OSError):
        return not path.is_symlink() and all(
            name in mark and (_is_same(file, mark[name]) or _is_cut_short(file, mark[name]))
            for name, file in _members(path).items()
        )
    return False
