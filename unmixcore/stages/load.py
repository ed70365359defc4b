"""Identify a cube by its content, unpack it if need be, and probe what its header cannot say."""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from unmixcore.engine import atomic
from unmixcore.engine.jobs import check_workers
from unmixcore.engine.memory import memory_limit
from unmixcore.engine.runner import Artifact, Runner, Workshop
from unmixcore.engine.store import make_key
from unmixcore.exceptions import InputError, RunError, TooLargeError
from unmixcore.findings import reading
from unmixcore.numerics.arrays import Floats
from unmixcore.readers.cube import Cube, filled_pixels
from unmixcore.readers.voxels import digest
from unmixcore.readers.voxels.gaps import Gaps, find_gaps
from unmixcore.readers.voxels.planes import Packed, Region, regions, stamp_of
from unmixcore.readers.voxels.statistics import ValueStatistics, value_statistics
from unmixcore.stages import content
from unmixcore.text.quantities import plural

VERSION = 5
LEAST_PIXEL_BYTES = 100  # that a run holds; a cube without a source took 130
LARGEST_SCALE = 1e100  # of the values, whose squares must stay within a float
PILOT_STRIPS = 16
STRIP_VOXELS = 1 << 16
NOTICEABLE_GAPS = 1e-3  # share of the voxels; fewer are no more than stray bad ones


FirstPass = Callable[[Cube], content.Pass | None]


def load(run: Runner, cube: Cube, first_pass: FirstPass | None = None) -> Artifact[Cube]:
    """The cube, ready to be read by tiles. Its content is hashed on every run.

    A large cube's `first_pass` is made along with that, and its outputs are left in `run.passed`.
    """
    check_room(cube)
    return run.step("load", lambda: _load(cube, run.workshop("load"), first_pass))


def check_room(cube: Cube) -> None:
    """Refuse from its shape a cube whose maps cannot be held. Its voxels never are."""
    (_, rows, columns), limit = cube.shape, memory_limit()
    if (needed := LEAST_PIXEL_BYTES * rows * columns) > limit:
        side = math.isqrt(limit // (10 * LEAST_PIXEL_BYTES))  # with room for several components
        y, x = (f"{p.start}:{min(p.start + side, p.stop)}" for p in cube.window[1:])
        raise TooLargeError(
            f"{cube.name}: maps of {columns:,} by {rows:,} pixels need at least "
            f"{needed / 1e9:.1f} GB of memory, and {limit / 1e9:.1f} GB are allowed. Take it in "
            f"parts, such as --box {x},{y}, or bin its pixels."
        )


def pilot_strips(cube: Cube) -> list[Region]:
    """Strips that cover the cube, ordered so that the first few are spread all over it."""
    strips = list(regions(cube.shape[1:], cube.tile_shape(256 * cube.shape[0] * len(cube.planes))))
    return [strips[n] for n in np.argsort(np.arange(len(strips)) * 0.6180339887 % 1)]


def probe(cube: Cube) -> dict[str, Any]:
    """What the cube's values are like, and the share of its data that each companion leaves."""
    bare = replace(cube, uncertainty=None, flags=(), mask=None)
    spectra = list(islice(_filled_strips(bare), PILOT_STRIPS))
    if not spectra:
        raise InputError(
            f"{cube.name}: it has no data; every selected voxel is blank or zero. "
            "Check the file and the selection."
        )
    values = np.hstack(spectra)
    statistics = value_statistics(values, cube.shape[1] * cube.shape[2])
    if not 1 / LARGEST_SCALE < statistics.scale < LARGEST_SCALE:
        raise InputError(
            f"{cube.name}: its values are around {statistics.scale:.0e}, which no measurement is. "
            "Check BSCALE and BZERO, and the order of its bytes."
        )
    bare = _with_statistics(bare, statistics)
    values[(np.abs(values) >= bare.ceiling) | np.isin(values, bare.fills)] = np.nan
    # In counts a zero is a measurement, however long its run.
    is_settled = cube.zeros == "data" or statistics.gain
    gaps = Gaps(0, 0.0, []) if is_settled else find_gaps(values, statistics.scale)
    bare = _with_gaps(bare, gaps)
    kept, strips = {}, pilot_strips(cube)[:PILOT_STRIPS]
    roles = set(cube.planes) - {"flux", "mask"}
    before = sum(_voxels_in(bare, strip) for strip in strips) if roles else 0
    for role in roles:
        flagged = bare.with_planes({role: cube.planes[role]})
        after = sum(_voxels_in(flagged, strip) for strip in strips)
        if not after and not any(_voxels_in(flagged, strip) for strip in _search_order(cube)):
            kept[role] = 0.0
        elif before:
            kept[role] = max(after, 1) / before
    damaged = [role for role, p in cube.planes.items() if p.is_intact and not p.is_intact()]
    return {"statistics": statistics._asdict(), "gaps": gaps, "kept": kept, "damaged": damaged}


def probed(cube: Cube, seen: dict[str, Any]) -> Cube:
    """The cube, with what `probe` has seen of it."""
    for role in seen["damaged"]:
        cube = cube.with_finding(reading.DATASUM_FAILS(label=cube.planes[role].label))
    for role, share in sorted(seen["kept"].items()):
        label, setting = cube.planes[role].label, role.partition("-")[0]
        if not share:
            rule = reading.UNCERTAINTY_EMPTY if role == "uncertainty" else reading.ALL_FLAGGED
            moot = reading.MASK_TAKEN_AS_FLAGS(label=label)  # since it is not used after all
            cube = replace(cube, findings=tuple(f for f in cube.findings if f != moot))
            cube = cube.with_finding(rule(label=label))
        elif share < 0.5:
            cube = cube.with_finding(
                reading.MOSTLY_RULED_OUT(label=label, share=1 - share, setting=setting)
            )
    cube = cube.with_planes({role: None for role, share in seen["kept"].items() if not share})
    cube = _with_statistics(cube, ValueStatistics(**seen["statistics"]))
    return _with_gaps(cube, Gaps(*seen["gaps"]))


def _with_gaps(cube: Cube, gaps: Gaps) -> Cube:
    blank = tuple(cube.window[0].start + channel for channel in gaps.blank_channels)
    blank = tuple(channel for channel in blank if channel not in cube.blank_channels)
    if gaps.share > NOTICEABLE_GAPS and cube.zeros == "auto":
        cube = cube.with_finding(reading.ZEROS_MISSING(share=gaps.share))
    if blank:
        channels = plural(len(blank), "channel")
        cube = cube.with_finding(reading.BLANK_CHANNELS(channels=channels, first=blank[0]))
    return replace(cube, shortest_gap=gaps.shortest, blank_channels=cube.blank_channels + blank)


def _with_statistics(cube: Cube, statistics: ValueStatistics) -> Cube:
    for fill in statistics.fills:
        cube = cube.with_finding(reading.FILL_VALUE(value=fill))
    return replace(
        cube,
        scale=statistics.scale,
        ceiling=statistics.ceiling or np.inf,
        fills=tuple(statistics.possible_fills),
        quantum=statistics.gain,
        zeros="data" if cube.zeros == "auto" and statistics.zeros_are_counts else cube.zeros,
    )


def _load(cube: Cube, work: Workshop, first_pass: FirstPass | None) -> Artifact[Cube]:
    store = work.store
    packed = {role: p.source for role, p in cube.planes.items() if isinstance(p.source, Packed)}
    with atomic.writing(store.root):
        check_workers([*cube.files, *([str(store.root)] if store.keeps or packed else [])])
    if content.is_large(cube):
        return _load_large(cube, work, first_pass)
    stamps, hashes = _stamps(cube), content.of_files(cube, work)
    key = make_key("load", VERSION, hashes, _reading(cube))
    entry = f"load-{key}"

    def unpacked(folder: Path) -> Cube:
        planes = {
            role: cube.planes[role].with_source(source.unpacked(folder / f"{role}.raw"))
            for role, source in packed.items()
        }
        return replace(cube.with_planes(planes), digest=hashes[0])

    cached = store.has_folder(entry)
    if not cached:
        with store.building(entry) as folder:
            for role, source in packed.items():
                source.unpack(folder / f"{role}.raw")
            (folder / "probe.json").write_text(json.dumps(probe(unpacked(folder))))
            if _stamps(cube) != stamps:
                raise RunError(
                    f"{cube.name} changed while it was read. Run again when it is complete."
                )
    seen = json.loads((store.root / entry / "probe.json").read_text())
    ready = probed(unpacked(store.root / entry), seen)
    return Artifact(key, lambda: ready, cached)


def _load_large(cube: Cube, work: Workshop, first_pass: FirstPass | None) -> Artifact[Cube]:
    seen = json.loads(json.dumps(probe(cube)))
    ready = probed(cube, seen)
    along = (first_pass and first_pass(ready)) or content.Pass(ready.tiles(work.chunk_voxels))
    hashes, outputs = content.of_voxels(ready, along, work)
    key = make_key("load", VERSION, hashes, _reading(cube), seen)
    ready = replace(ready, digest=hashes[0])
    if along.work:
        work.passed.clear()
        work.passed[ready.digest] = outputs
    if not (cached := work.store.has_folder(f"load-{key}")):
        with work.store.building(f"load-{key}") as folder:
            (folder / "probe.json").write_text(json.dumps(seen))
    return Artifact(key, lambda: ready, cached)


def _stamps(cube: Cube) -> list[tuple[int, int]]:
    return [stamp_of(file) for path in cube.files for file in digest.member_files(Path(path))]


def _reading(cube: Cube) -> list[Any]:
    """How the content is interpreted: all that a later stage can see of the cube, but names."""
    axis = cube.axis
    return [
        {role: plane.reading for role, plane in cube.planes.items()},
        cube.part, cube.uncertainty_kind, cube.zeros, cube.unit, cube.beam, repr(cube.sky),
        axis.values.tolist(), axis.unit, axis.kind, axis.rest_frequency, axis.frame,
        axis.is_vague, None if cube.beams is None else cube.beams.tolist(),
    ]  # fmt: skip


def _filled_strips(cube: Cube) -> Iterator[Floats]:
    """(channel, pixel) values of some pixels that hold data, from each strip that has any."""
    for strip in _search_order(cube):
        with np.errstate(all="ignore"):
            flux = cube.flux.read(cube.stored_region(strip))
        flux[np.isinf(flux) | (np.abs(flux) == np.finfo(np.float32).max)] = np.nan
        spectra = flux[:, (np.abs(flux) > 0).any(axis=0) & ~filled_pixels(flux)]
        if spectra.size:
            yield spectra[:, :: -(-spectra.size // STRIP_VOXELS)]


def _voxels_in(cube: Cube, strip: Region) -> int:
    return int(np.count_nonzero(~np.isnan(cube.read(strip).flux)))


def _search_order(cube: Cube) -> list[Region]:
    """A few strips, which nearly always suffice, and then the whole cube in large tiles."""
    return pilot_strips(cube)[: 4 * PILOT_STRIPS] + cube.tiles(1 << 23)
