"""The part of a cube that the user asked for."""

import re
from dataclasses import replace
from typing import TypeVar

import numpy as np

from unmixcore.exceptions import InputError
from unmixcore.numerics.arrays import Mask
from unmixcore.readers.cube import Cube
from unmixcore.readers.sky_regions import names_region, pixels_within
from unmixcore.readers.spectral_axis import SpectralAxis
from unmixcore.readers.units import tidy

AnyCube = TypeVar("AnyCube", bound=Cube)
_END = r"(?:([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^:]*?))?"
_RANGE = rf"{_END}\s*:\s*{_END}"
_SLICE = r"(-?\d+)?:(-?\d+)?"


def within_range(cube: AnyCube, text: str | None) -> AnyCube:
    """From the first window's start to the last one's end. Channels between windows are missing."""
    if text is None:
        return cube
    parts = [part.strip() for part in re.split("[,;]", text)]
    last = re.fullmatch(_RANGE, parts[-1])  # as in 5:7, 10:12 um, its unit serves those with none
    chosen = np.any([_window(cube.axis, part, last and last[4]) for part in parts], axis=0)
    if len(inside := np.flatnonzero(chosen)) < 3:
        raise _too_few(cube.axis, text, len(inside))
    channels = slice(int(inside[0]), int(inside[-1]) + 1)
    between = np.flatnonzero(~chosen[channels]) + channels.start
    return replace(
        cube, selection=(channels, *cube.window[1:]), blank_channels=tuple(between.tolist())
    )


def within_box(cube: AnyCube, text: str | None) -> AnyCube:
    """Cut to `X0:X1,Y0:Y1`, or to the least box around a region."""
    _, rows, columns = cube.flux.shape
    if text is None or not names_region(text):
        return replace(cube, selection=(cube.window[0], *box_slices(rows, columns, text)))
    cube = within_region(cube, text)
    y, x = (slice(int(at.min()), int(at.max()) + 1) for at in np.nonzero(np.asarray(cube.region)))
    return replace(cube, selection=(cube.window[0], y, x))


def within_region(cube: AnyCube, text: str) -> AnyCube:
    """With the pixels outside it missing."""
    findings = list(cube.findings)
    inside = pixels_within(text, cube.sky, cube.flux.shape[1:], findings)
    inside = inside if cube.region is None else inside & cube.region
    return replace(cube, region=inside, findings=tuple(findings))


def box_slices(rows: int, columns: int, text: str | None) -> tuple[slice, slice]:
    """The y and x slices of `X0:X1,Y0:Y1`. A number below zero counts from the end."""
    match = re.fullmatch(rf"\[?{_SLICE},{_SLICE}\]?", (text or ":,:").replace(" ", ""))
    if not match:
        raise InputError(
            f"the box {text!r} is not understood. Write it as X0:X1,Y0:Y1, or give a region"
        )
    x, y = _bounded(match[1], match[2], columns), _bounded(match[3], match[4], rows)
    if not (0 <= x.start < x.stop <= columns and 0 <= y.start < y.stop <= rows):
        raise InputError(
            f"the box {text!r} is empty or outside it. Stay within 0:{columns},0:{rows}"
        )
    return y, x


def box_of(cube: Cube) -> str:
    """The selected pixels, as `box_slices` reads them."""
    return ",".join(f"{part.start}:{part.stop}" for part in cube.window[:0:-1])


def _bounded(start: str | None, stop: str | None, length: int) -> slice:
    ends = int(start or 0), int(stop or length)
    return slice(*(end + length * (end < 0) for end in ends))


def _window(axis: SpectralAxis, text: str, usual: str | None) -> Mask:
    """Within `LOW:HIGH UNIT`, ends included, or `[FIRST:STOP]` by number as in Python."""
    if match := re.fullmatch(rf"\[{_SLICE}\]", text.replace(" ", "")):
        numbers, part = np.arange(len(axis.values)), _bounded(match[1], match[2], len(axis.values))
        chosen = (numbers >= part.start) & (numbers < part.stop)
    else:
        low, high = _ends(axis, text, usual)
        rounding = 1e-6 * axis.widths
        chosen = (axis.values + rounding >= low) & (axis.values - rounding <= high)
    if not chosen.any():
        raise _too_few(axis, text, 0)
    return chosen


def _ends(axis: SpectralAxis, text: str, usual: str | None) -> list[float]:
    """On the axis. Without a unit its own is meant, and without an end, that of the band."""
    match = re.fullmatch(_RANGE, text)
    if not match or not (match[1] or match[3]):
        raise InputError(
            f"the spectral range {text!r} is not understood. Write it as '5.5:12 um', with "
            "decimal points, and commas between windows"
        )
    units = [
        tidy(own or other or usual or "") for own, other in (match.group(2, 4), match.group(4, 2))
    ]

    def on_axis(value: float, unit: str) -> float:
        return float(axis.convert(SpectralAxis(np.array([value]), unit))[0])

    try:
        ends = [
            on_axis(float(v), unit) for v, unit in zip(match.group(1, 3), units, strict=True) if v
        ]
        if len(ends) == 1:  # the open side is that of the given unit, which may run the other way
            value = float(match[1] or match[3])
            beyond = value + (1 if match[1] else -1) * (1e-3 * abs(value) or 1)
            ends.append(np.copysign(np.inf, on_axis(beyond, units[0]) - ends[0]))
    except InputError as error:
        raise InputError(f"{error}. Give the spectral range in {axis.unit or 'channels'}") from None
    return sorted(ends)


def _too_few(axis: SpectralAxis, text: str, count: int) -> InputError:
    return InputError(
        f"the range {text!r} holds {count} of its channels, and 3 are needed. Its axis runs from "
        f"{axis.values[0]:.8g} to {axis.values[-1]:.8g} {axis.unit}".rstrip()
    )
