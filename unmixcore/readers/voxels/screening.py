"""Bring voxels to this machine's byte order and the cube's scale, and blank the impossible ones."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.compiled import kernel

RUN = 4096  # voxels at a time, so that each is fetched from memory once


def screen(stored: Floats, factor: float, ceiling: float, fills: Floats) -> tuple[Floats, bool]:
    """Contiguous four-byte floats times `factor`, in place, and whether any is zero.

    Those that then reach `ceiling` in size, or equal one of `fills`, become NaN.
    """
    values, swapped = stored.view(np.float32), not stored.dtype.isnative
    flat, marks = values.reshape(-1), np.asarray(fills, np.float32)
    limits = np.float32(factor), np.float32(ceiling), np.abs(marks).min(initial=np.float32(ceiling))
    return values, _screen(flat, flat.view(np.uint32), swapped, limits, marks)


@kernel
def _screen(
    values: Floats, words: NDArray[np.uint32], swapped: bool, limits: Any, fills: Floats
) -> bool:
    (factor, ceiling, suspect), any_zero = limits, False
    for first in range(0, len(values), RUN):
        run, bits, any_suspect = values[first : first + RUN], words[first : first + RUN], False
        for n in range(len(bits) if swapped else 0):
            word = bits[n]
            bits[n] = word >> 24 | word >> 8 & 0xFF00 | word << 8 & 0xFF0000 | word << 24
        for n in range(len(run)):
            run[n] *= factor
            any_suspect |= abs(run[n]) >= suspect
        for n in range(len(run) if any_suspect else 0):
            run[n] = np.nan if abs(run[n]) >= ceiling else run[n]
        for k in range(len(fills) if any_suspect else 0):
            fill = fills[k]
            for n in range(len(run)):
                run[n] = np.nan if run[n] == fill else run[n]
        for n in range(len(run)):
            any_zero |= run[n] == 0
    return any_zero
