"""Lay a side file over the cube by their coordinates, without resampling either."""

from dataclasses import replace
from typing import Any

import numpy as np

from unmixcore.exceptions import InputError
from unmixcore.numerics.arrays import Floats
from unmixcore.readers.container import Overlay
from unmixcore.readers.cube import Cube
from unmixcore.readers.fits.sky import FRAME_CARDS, sky_frame, sky_pixels, sky_positions, to_wcs
from unmixcore.readers.spectral_axis import SpectralAxis
from unmixcore.readers.voxels.planes import Plane

TOLERANCE = 0.25  # of a pixel or channel, within which two grids are the same
_WAY_OUT = "Regrid it on to the cube, or remove its coordinates if they are wrong"


def align(side: Overlay, cube: Cube) -> Plane:
    """The side file's plane, reversed, turned or cut so that its voxels are the cube's."""
    plane, spans = side.plane, list[range | None]([None] * 3)
    if plane.axes[0] is not None and side.axis is not None and side.axis.unit and cube.axis.unit:
        spans[0] = _channels(side.axis, cube.axis)
    if plane.axes[1] is not None and _can_differ(side.sky or {}, cube.sky):
        turned, spans[1:] = _pixels(side, cube)
        if turned:
            plane = replace(plane, axes=(plane.axes[0], plane.axes[2], plane.axes[1]))
    else:
        for n, (theirs, mine) in enumerate(zip(side.grid, cube.grid, strict=True), 1):
            if theirs is not None and mine is not None and min(len(theirs), len(mine)) > 1:
                spans[n] = _matching(theirs, mine, f"its {' yx'[n]} coordinates")
    plane = replace(plane, spans=tuple(spans))
    lengths = zip(plane.axes, plane.shape, cube.flux.shape, strict=True)
    if any(axis is not None and theirs != mine for axis, theirs, mine in lengths):
        raise InputError(f"its shape is {plane.shape} and the cube's {cube.flux.shape}. Regrid it")
    return plane


def _can_differ(theirs: dict[str, Any], mine: dict[str, Any]) -> bool:
    """Axes called LINEAR or PIXEL say nothing of a place on the sky."""
    if not theirs or not mine or theirs == mine:
        return False
    return bool(to_wcs(theirs).has_celestial == to_wcs(mine).has_celestial)


def _channels(theirs: SpectralAxis, mine: SpectralAxis) -> range | None:
    # One of the units may be a guess, and a copy of the cube's header lacks its tables.
    if any(
        same is not None and np.array_equal(theirs.values, same)
        for same in (mine.values, mine.overruled)
    ):
        return None
    try:
        values = mine.convert(theirs)
    except InputError as error:
        raise InputError(f"its spectral axis is not the cube's: {error}. {_WAY_OUT}") from None
    ends = f"{values[0]:.8g} to {values[-1]:.8g} {mine.unit}"
    return _matching(values, mine.values, f"its {len(values)} channels, from {ends},")


def _matching(theirs: Floats, mine: Floats, what: str) -> range:
    """The run of `theirs`, forwards or backwards, that is `mine`."""
    tolerance = TOLERANCE * np.median(np.abs(np.diff(mine)))
    for first in np.flatnonzero(np.abs(theirs - mine[0]) <= tolerance).tolist():
        for step in (1, -1):
            run = theirs[first::step][: len(mine)]
            if len(run) == len(mine) and np.abs(run - mine).max() <= tolerance:
                return range(first, first + step * len(mine), step)
    raise InputError(
        f"{what} do not include the cube's, {mine[0]:.8g} to {mine[-1]:.8g}. {_WAY_OUT}"
    )


def _pixels(side: Overlay, cube: Cube) -> tuple[bool, list[range]]:
    """Whether x and y change places, and where the cube's rows and columns then lie."""
    _, rows, columns = cube.flux.shape
    y, x = np.meshgrid(*(np.linspace(0, n - 1, 5) for n in (rows, columns)))
    sky = side.sky or {}
    if sky.keys().isdisjoint(FRAME_CARDS):  # then it is meant in the cube's frame
        sky = sky | {key: cube.sky[key] for key in FRAME_CARDS if key in cube.sky}
    there = _project(to_wcs(cube.sky), to_wcs(sky), x.ravel(), y.ravel())
    for turned, order in ((False, slice(None)), (True, slice(None, None, -1))):
        sizes, found = side.plane.shape[1:][order], there[::-1][order]
        spans = list(map(_run, (y.ravel(), x.ravel()), found, (rows, columns), sizes))
        if None not in spans:
            return turned, [span for span in spans if span is not None]
    raise InputError(
        f"its pixels are not the cube's, whose first lies at its ({there[0][0]:.1f}, "
        f"{there[1][0]:.1f}) and last at ({there[0][-1]:.1f}, {there[1][-1]:.1f}). {_WAY_OUT}"
    )


def _project(mine: Any, theirs: Any, x: Floats, y: Floats) -> list[Floats]:
    if (positions := sky_positions(mine, x, y)) is not None and sky_frame(theirs) is not None:
        return sky_pixels(theirs, positions)
    return list(theirs.all_world2pix(*mine.all_pix2world(x, y, 0), 0))


def _run(here: Floats, there: Floats, length: int, size: int) -> range | None:
    seen = np.isfinite(there)  # the corners of an all-sky map are nowhere
    for step in (1, -1) if seen.any() else ():
        starts = (there - step * here)[seen]
        first = round(float(np.median(starts)))
        span = range(first, first + step * length, step)
        if np.abs(starts - first).max() <= TOLERANCE and 0 <= min(span) <= max(span) < size:
            return span
    return None
