"""Plan the join from the files' headers alone, and refuse files that are not of one object."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from unmixcore.bands import units
from unmixcore.bands.axes import Joined, join_axes
from unmixcore.bands.beams import match_beams, widest_kernel, with_beam
from unmixcore.bands.cube import Band, JoinedCube
from unmixcore.bands.grids import CommonGrid, common_grid
from unmixcore.exceptions import InputError
from unmixcore.findings import bands
from unmixcore.findings.rule import Finding
from unmixcore.readers.cube import Cube
from unmixcore.readers.describe import describe
from unmixcore.readers.fits.sky import pixel_side
from unmixcore.readers.selection import within_box, within_range
from unmixcore.readers.siblings import uncertainty_beside
from unmixcore.readers.voxels.planes import Plane, RawFile
from unmixcore.settings import MAX_CHANNELS, Settings
from unmixcore.text.quantities import listed


def files_of(given: Any, settings: Settings) -> list[Any]:
    """The cubes in `given`, then the further bands. A nested list of numbers is one cube."""
    is_list = type(given) in (list, tuple) and all(map(_is_cube, given))
    return [*(given if is_list else [given]), *settings.bands]


def describe_object(given: Any, settings: Settings) -> Cube:
    """One cube, or several as one."""
    files = files_of(given, settings)
    if not files:
        raise InputError("The list of cubes is empty. Give a cube, or the bands of one object.")
    if len(settings.beam) not in (0, 1, len(files)):
        raise InputError(
            f"beam has {len(settings.beam)} values for {len(files)} files. Give one, or one each."
        )
    if len(files) > 1:
        return _describe_joined(files, settings)
    cube = describe(files[0], settings)
    if side := _unused_uncertainty(cube, settings):
        cube = cube.with_finding(bands.UNCERTAINTY_BESIDE(name=side.name, path=side))
    return with_beam(cube, *settings.beam) if settings.beam else cube


def _is_cube(item: Any) -> bool:
    return type(item) not in (list, tuple, int, float) and getattr(item, "ndim", 3) >= 3


def _unused_uncertainty(cube: Cube, settings: Settings) -> Path | None:
    is_open = cube.is_file and cube.uncertainty is None and settings.uncertainty is None
    return uncertainty_beside(Path(cube.files[0])) if is_open else None


def _describe_joined(files: Sequence[Any], settings: Settings) -> JoinedCube:
    _refuse_repeats(files, settings)
    own = settings.model_copy(update={"box": None, "spectral_range": None})
    cubes = [_describe_one(n, file, own) for n, file in enumerate(files)]
    if settings.beam:
        cubes = list(map(with_beam, cubes, settings.beam * len(cubes)))
    grid, joined = common_grid(cubes), join_axes(cubes)
    if joined.kind == "lines" and settings.spectral_range:  # velocities, which each line has
        cubes = [_within_range(cube, settings.spectral_range) for cube in cubes]
        joined = join_axes(cubes)
    beam, smoothings, findings = match_beams(cubes, grid.sky)
    # Pixels as wide as the kernel lose no detail. On finer ones, whole patches share their noise.
    if (binning := round(widest_kernel(cubes, smoothings, grid.sky))) > 1:
        grid = common_grid(cubes, binning)
        beam, smoothings, findings = match_beams(cubes, grid.sky)
    factors = [units.to_common_unit(cube, cubes[0].unit, grid.sky, beam) for cube in cubes]
    name, shape = (
        listed([Path(cube.name).name.partition(".fit")[0] for cube in cubes], most=3),
        (len(joined.axis.values), *grid.shape),
    )
    if shape[0] > MAX_CHANNELS:
        raise InputError(f"{name}: they have over {MAX_CHANNELS:,} channels. Give fewer files.")
    voxels = Plane(RawFile("", 0, shape, np.dtype("f4")), (0, 1, 2))  # only its shape is used
    sides = [cube.uncertainty.label for cube in cubes if cube.uncertainty]
    parts = tuple(map(Band, joined.courses, grid.footings, smoothings, factors, cubes))
    sides += ["the rims of regridded files"] * (not sides and any(p.is_regridded for p in parts))
    whole = JoinedCube(
        name,
        voxels,
        joined.axis,
        cubes[0].unit,
        grid.sky,
        beam,
        cubes[0].target,
        uncertainty=replace(voxels, label=listed(list(dict.fromkeys(sides)))) if sides else None,
        is_file=all(cube.is_file for cube in cubes),
        files=tuple(path for cube in cubes for path in cube.files),
        findings=(*findings, *_assumptions(cubes, grid, joined)),
        smoothed_area=4 * np.pi * widest_kernel(cubes, smoothings, grid.sky) ** 2,
        line_offsets=joined.offsets if joined.kind == "lines" else None,
        kind=joined.kind,
        bands=parts,
    )
    try:
        ranged = within_range(whole, settings.spectral_range if joined.kind == "bands" else None)
        return within_box(ranged, settings.box)
    except InputError as error:
        raise error.naming(name) from None


def _describe_one(number: int, file: Any, settings: Settings) -> Cube:
    cube = describe(file, settings)
    if side := _unused_uncertainty(cube, settings):
        with suppress(InputError):  # a file of that name that does not fit the cube is another's
            return describe(file, settings.model_copy(update={"uncertainty": str(side)}))
    return cube if cube.is_file else replace(cube, name=f"cube {number}")


def _within_range(cube: Cube, text: str) -> Cube:
    try:
        return within_range(cube, text)
    except InputError as error:
        raise error.naming(cube.name) from None


def _refuse_repeats(files: Sequence[Any], settings: Settings) -> None:
    seen: dict[Any, int] = {}
    for n, file in enumerate(files):
        is_path = isinstance(file, str | os.PathLike)
        first = seen.setdefault(
            os.path.realpath(os.path.expanduser(file)) if is_path else id(file), n
        )
        if first != n:
            raise InputError(
                f"{file if is_path else f'cube {n}'}: it is given twice. Leave one out."
            )
    for role in ("uncertainty", "quality"):
        if (side := getattr(settings, role)) and os.path.isfile(os.path.expanduser(side)):
            raise InputError(
                f"{side}: one file cannot be the {role} of several. Put each in an extension of "
                "its cube, or call a cube's uncertainties NAME_unc.fits, and leave this out."
            )


def _assumptions(cubes: Sequence[Cube], grid: CommonGrid, joined: Joined) -> list[Finding]:
    findings = []
    if joined.kind == "lines":
        offsets = listed([f"{course.offset:g}" for course in joined.courses], most=len(cubes))
        findings.append(bands.LINES_SIDE_BY_SIDE(offsets=f"{offsets} {joined.axis.unit}"))
    if len(frames := {cube.axis.frame for cube in cubes} - {""}) > 1:
        findings.append(bands.FRAMES_DIFFER(frames=listed(sorted(frames))))
    sides = [pixel_side(cube.sky) for cube in cubes]
    if unplaced := [cube.name for cube, side in zip(cubes, sides, strict=True) if not side]:
        findings.append(bands.PIXELS_TAKEN_AS_SAME(names=listed(unplaced)))
    elif (
        not np.allclose(np.array(sides, float), np.array(sides[0], float), 1e-3, 0)
        and units.brightness(cubes[0].unit, grid.sky, None).unit is None
    ):
        findings.append(bands.UNIT_TAKEN_AS_BRIGHTNESS(unit=cubes[0].unit))
    return findings
