"""What identifies a cube: a hash of its files, or of a large file's selected voxels.

The latter is taken during the first pass over them, which spares reading the file for it alone.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, cast

from unmixcore.engine.runner import Workshop
from unmixcore.engine.store import make_key
from unmixcore.readers.cube import Block, Cube
from unmixcore.readers.voxels import digest
from unmixcore.readers.voxels.planes import IN_MEMORY, Packed, RawFile, Region
from unmixcore.readers.voxels.tally import MODULUS, Tallied

LARGE_BYTES = 128 << 20  # part of the identity, as is the hash


class Pass(NamedTuple):
    """Work on every tile of a cube. It goes to the workers."""

    tiles: list[Region]
    work: Callable[[Block], Any] | None = None


def is_large(cube: Cube) -> bool:
    source, sources = cube.flux.source, (plane.source for plane in cube.planes.values())
    is_raw = isinstance(source, RawFile) and not any(isinstance(one, Packed) for one in sources)
    return is_raw and cube.is_file and Path(cube.files[0]).stat().st_size > LARGE_BYTES


def of_voxels(cube: Cube, along: Pass, work: Workshop) -> tuple[list[str], list[Any]]:
    """A hash for each plane, the flux's first, and what the work done `along` with it gives."""
    sums, outputs = zip(*work.map(_read, (cube, along.work), along.tiles), strict=True)
    hashes = [
        f"{digest.OF_VOXELS}{sum(own[role] for own in sums) % MODULUS:016x}"
        if role in sums[0]
        else digest.hash_array(plane.copy(cube.window))
        for role, plane in cube.planes.items()
    ]
    return hashes, list(outputs)


def _read(shared: tuple[Cube, Callable[[Block], Any] | None], tile: Region) -> tuple[Any, Any]:
    cube, work = shared
    tallies = {
        role: Tallied(plane.source)
        for role, plane in cube.planes.items()
        if isinstance(plane.source, RawFile) and None not in plane.axes
    }
    planes = {role: cube.planes[role].with_source(cast(RawFile, t)) for role, t in tallies.items()}
    block = cube.with_planes(planes).read(tile)
    return {role: tally.total for role, tally in tallies.items()}, work and work(block)


def of_files(cube: Cube, work: Workshop) -> list[str]:
    """A hash of the cube's file or arrays, then one for each further file or array."""
    hashes = []
    if not cube.is_file:
        hashes.append(
            make_key(
                [
                    digest.hash_array(p.source)
                    for p in cube.planes.values()
                    if not isinstance(p.source, RawFile) and p.file != IN_MEMORY
                ]
            )
        )
    for path in map(Path, cube.files):
        spans = digest.spans(path)
        step = max(len(spans) // 256, 1)  # a zarr store can have a million files
        groups = [spans[first : first + step] for first in range(0, len(spans), step)]
        small = sum(min(stamp[0], digest.SPAN) for _, stamp, _ in spans) < digest.SPAN
        parts = map(digest.hash_spans, groups) if small else work.map(_hash_group, None, groups)
        members = [str(Path(file).relative_to(path)) for file, _, _ in spans]
        hashes.append(make_key(members, [value for part in parts for value in part]))
    given = (p.source for p in cube.planes.values() if p.file == IN_MEMORY)
    return hashes + [digest.hash_array(one) for one in given if not isinstance(one, RawFile)]


def _hash_group(_: None, spans: list[digest.Span]) -> list[str]:
    return digest.hash_spans(spans)
