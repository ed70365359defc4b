"""The part of a cube that the user asked for."""

import re

import numpy as np

from unmixcore.exceptions import InputError
from unmixcore.readers.spectral_axis import SpectralAxis
from unmixcore.readers.units import tidy

_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"


def channel_slice(axis: SpectralAxis, text: str | None) -> slice:
    """Channels within `LOW:HIGH UNIT`, ends included. Without a unit, the axis's own is meant."""
    if text is None:
        return slice(0, len(axis.values))
    match = re.fullmatch(rf"{_NUMBER}\s*([^:]*?)\s*:\s*{_NUMBER}\s*(.*)", text)
    if not match:
        raise InputError(f"the spectral range {text!r} is not understood. Write it as '5.5:12 um'")
    try:
        low, high = sorted(
            axis.convert(SpectralAxis(np.array([float(value)]), tidy(unit)))[0]
            for value, unit in ((match[1], match[2] or match[4]), (match[3], match[4] or match[2]))
        )
    except InputError as error:
        raise InputError(f"{error}. Give the spectral range in {axis.unit or 'channels'}") from None
    rounding = 1e-6 * axis.widths
    inside = np.flatnonzero((axis.values + rounding >= low) & (axis.values - rounding <= high))
    if len(inside) < 3:
        raise InputError(
            f"the range {text!r} holds {len(inside)} of its channels, and 3 are needed. Its axis "
            f"runs from {axis.values[0]:.8g} to {axis.values[-1]:.8g} {axis.unit}".rstrip()
        )
    return slice(int(inside[0]), int(inside[-1]) + 1)


def box_slices(rows: int, columns: int, text: str | None) -> tuple[slice, slice]:
    """The y and x slices of `X0:X1,Y0:Y1`."""
    match = re.fullmatch(r"\[?(\d*):(\d*),(\d*):(\d*)\]?", (text or ":,:").replace(" ", ""))
    if not match:
        raise InputError(f"the box {text!r} is not understood. Write it as X0:X1,Y0:Y1")
    x = slice(int(match[1] or 0), int(match[2] or columns))
    y = slice(int(match[3] or 0), int(match[4] or rows))
    if not (x.start < x.stop <= columns and y.start < y.stop <= rows):
        raise InputError(
            f"the box {text!r} is empty or outside it. Stay within 0:{columns},0:{rows}"
        )
    return y, x
