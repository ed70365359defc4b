"""One spectral axis for all files: bands end to end, or lines side by side in velocity."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from unmixcore.exceptions import InputError
from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.readers.cube import Cube
from unmixcore.readers.spectral_axis import SpectralAxis, channel_widths, kind_of_unit

Kind = Literal["bands", "lines"]

FEWEST_CHANNELS = 3  # that any cube needs
SPACING = 1.5  # times the lines' range of velocities, so that no shift carries one into the next
SAME_BAND = 0.9  # of each one's range; files that share more are one band seen twice


class Course(NamedTuple):
    """Where one file's selected channels lie on the joined axis."""

    values: Floats  # of all of them, with the `offset`
    offset: float
    kept: Integers  # those that the joined cube has
    places: Integers  # and where


class Joined(NamedTuple):
    kind: Kind
    axis: SpectralAxis
    courses: list[Course]

    @property
    def offsets(self) -> Floats:
        """Of each channel."""
        return np.sort(np.concatenate([np.full(len(c.kept), c.offset) for c in self.courses]))


def join_axes(cubes: Sequence[Cube]) -> Joined:
    """Velocity axes are lines. The result is in the unit and convention of the first file."""
    if unitless := [cube.name for cube in cubes if not kind_of_unit(cube.axis.unit)]:
        raise InputError(
            f"{unitless[0]}: its axis is in no spectral unit, so it cannot be joined to the other "
            "files. Set --spectral-unit."
        )
    kind: Kind
    frame = next((c.axis for c in cubes if kind_of_unit(c.axis.unit) == "VELO"), None)
    if frame is not None and _are_lines(cubes):
        values = [_converted(cube, replace(frame, rest_frequency=_rest(cube))) for cube in cubes]
        kind, frame, offsets = "lines", replace(frame, rest_frequency=None), _offsets(values)
    else:
        frame = next((c.axis for c in cubes if kind_of_unit(c.axis.unit) != "VELO"), cubes[0].axis)
        kind, values, offsets = "bands", [_converted(c, frame) for c in cubes], [0.0] * len(cubes)
    values = [own + offset for own, offset in zip(values, offsets, strict=True)]
    kept = _shared_out(cubes, values)
    whole = np.concatenate([own[part] for own, part in zip(values, kept, strict=True)])
    places = np.split(np.argsort(np.argsort(whole)), np.cumsum([len(part) for part in kept])[:-1])
    axis = SpectralAxis(np.sort(whole), frame.unit, frame.kind, frame.rest_frequency, frame.frame)
    return Joined(kind, axis, list(map(Course, values, offsets, kept, places)))


def _rest(cube: Cube) -> float | None:
    return cube.axis.rest_frequency


def _are_lines(cubes: Sequence[Cube]) -> bool:
    """Pieces of one line's axis are bands, and so is a mixture that has no velocities for some."""
    rests = {_rest(cube) for cube in cubes}
    have_velocities = all(_rest(c) or kind_of_unit(c.axis.unit) == "VELO" for c in cubes)
    return have_velocities and (len(rests) > 1 or None in rests)


def _converted(cube: Cube, frame: SpectralAxis) -> Floats:
    try:
        return frame.convert(cube.axis)[cube.window[0]]
    except InputError as error:
        raise InputError(
            f"{cube.name}: its axis cannot be joined to the other files' ({error}). Set RESTFRQ."
        ) from None


def _offsets(values: Sequence[Floats]) -> list[float]:
    """Multiples of a round number, so that a velocity can still be read off the axis."""
    least = SPACING * float(np.ptp(np.concatenate(values)))
    decade = 10.0 ** math.floor(math.log10(least))
    step = next(decade * n for n in (1, 2, 5, 10) if decade * n >= least)
    return [n * step for n in range(len(values))]


def _shared_out(cubes: Sequence[Cube], values: Sequence[Floats]) -> list[Integers]:
    """Where bands overlap, each part goes to the one in which it lies farthest from an end."""
    ends = [
        (own.min() - (half := channel_widths(own).min() / 2), own.max() + half) for own in values
    ]
    for (a, one), (b, other) in combinations(zip(cubes, ends, strict=True), 2):
        if min(one[1], other[1]) - max(one[0], other[0]) > SAME_BAND * max(
            np.ptp(one), np.ptp(other)
        ):
            raise InputError(
                f"{a.name} and {b.name} cover the same band, so they are not bands or lines of one "
                "object. For one set of spectra in several fields, use `unmix survey --joint`."
            )
    kept: list[Integers] = []
    for n, (cube, own) in enumerate(zip(cubes, values, strict=True)):
        depth = [np.minimum(own - low, high - own) / (high - low) for low, high in ends]
        kept.append(np.flatnonzero(np.argmax(depth, axis=0) == n))
        if len(kept[-1]) < FEWEST_CHANNELS:
            raise InputError(f"{cube.name}: the other files cover all of its band. Leave it out.")
    return kept
