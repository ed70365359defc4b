"""Many short reads from one file, without the GIL.

A chunk of a cube is one span in each channel. Read from Python, every span hands the GIL to
another thread and back, and two threads are slower than one.
"""

import os
from typing import Any

from numba import types
from numpy.typing import NDArray

from unmixcore.numerics.arrays import Integers
from unmixcore.numerics.compiled import kernel

pread: Any = types.ExternalFunction(
    "pread", types.intp(types.intc, types.uintp, types.uintp, types.int64)
)


def read_spans(descriptor: int, rows: NDArray[Any], offsets: Integers) -> None:
    """Fill each row of bytes from its offset."""
    done = 0
    while (done := _read_whole_rows(descriptor, rows, offsets, done)) < len(rows):
        # Python tells a fault from an interruption, and raises the right error.
        if os.preadv(descriptor, [rows[done]], offsets[done]) != rows.shape[1]:
            raise EOFError("the file ends early")
        done += 1


@kernel
def _read_whole_rows(descriptor: int, rows: NDArray[Any], offsets: Integers, first: int) -> int:
    """Returns the number of the first row that could not be filled."""
    for n in range(first, len(rows)):
        if pread(descriptor, rows[n].ctypes.data, rows.shape[1], offsets[n]) != rows.shape[1]:
            return n
    return len(rows)
