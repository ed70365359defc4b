"""Bring voxels to this machine's byte order and the cube's scale, and blank the impossible ones."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.numerics.compiled import inline, kernel
from unmixcore.readers.voxels.planes import RawFile, Region, open_unchanged
from unmixcore.readers.voxels.spans import pread, read_spans

RUN = 4096  # voxels at a time, so that each is fetched from memory once


class _Rule(NamedTuple):
    swapped: bool
    factor: np.float32
    ceiling: np.float32
    suspect: np.float32  # the least size of anything to blank
    fills: Floats


class Screen:
    """Multiplies by `factor`. What then reaches `ceiling` in size, or is a fill, becomes NaN."""

    def __init__(self, factor: float, ceiling: float, fills: Floats) -> None:
        marks, top = np.asarray(fills, np.float32), np.float32(ceiling)
        self._rule = _Rule(False, np.float32(factor), top, np.abs(marks).min(initial=top), marks)
        self.saw_zero = False

    def __call__(self, stored: Floats) -> Floats:
        """Contiguous four-byte floats, in place."""
        values = stored.view(np.float32)
        self.saw_zero |= _screen_all(values.reshape(-1), self._for(stored.dtype))
        return values

    def over(self, file: RawFile) -> RawFile:
        """A file of four-byte floats whose spans are screened as they come, still in the cache."""
        return _ScreenedFile(
            file.path, file.offset, file.shape, file.dtype, file.stamp, screen=self
        )

    def read(self, descriptor: int, rows: Floats, offsets: Integers) -> None:
        done, saw_zero = _read_whole_rows(
            descriptor, rows.view(np.float32), offsets, self._for(rows.dtype)
        )
        self.saw_zero |= saw_zero
        if done < len(rows):
            read_spans(descriptor, rows[done:].view(np.uint8), offsets[done:])
            self(rows[done:])

    def _for(self, dtype: np.dtype[Any]) -> _Rule:
        return self._rule._replace(swapped=not dtype.isnative)


@dataclass(frozen=True)
class _ScreenedFile(RawFile):
    screen: Screen = field(kw_only=True)

    def __getitem__(self, region: Region) -> NDArray[Any]:
        with open_unchanged(self.path, self.stamp) as file:

            def read(rows: NDArray[np.uint8], offsets: Integers) -> None:
                self.screen.read(file.fileno(), rows.view(self.dtype), offsets)

            return replace(self, dtype=np.dtype(np.float32)).read_with(read, region)


@inline
def _screen(values: Floats, rule: _Rule) -> bool:
    """Whether any is zero."""
    swapped, factor, ceiling, suspect, fills = rule
    words, any_zero = values.view(np.uint32), False
    for first in range(0, len(values), RUN):
        run, bits, any_suspect = values[first : first + RUN], words[first : first + RUN], False
        for n in range(len(bits) if swapped else 0):
            word = bits[n]
            bits[n] = word >> 24 | word >> 8 & 0xFF00 | word << 8 & 0xFF0000 | word << 24
        for n in range(len(run)):
            run[n] *= factor
            any_suspect |= abs(run[n]) >= suspect
            any_zero |= run[n] == 0
        for n in range(len(run) if any_suspect else 0):
            run[n] = np.nan if abs(run[n]) >= ceiling else run[n]
        for k in range(len(fills) if any_suspect else 0):
            fill = fills[k]
            for n in range(len(run)):
                run[n] = np.nan if run[n] == fill else run[n]
    return any_zero


@kernel
def _screen_all(values: Floats, rule: _Rule) -> bool:
    return bool(_screen(values, rule))


@kernel
def _read_whole_rows(
    descriptor: int, rows: Floats, offsets: Integers, rule: _Rule
) -> tuple[int, bool]:
    """The number of the first row that could not be filled, and whether any value is zero."""
    size, any_zero = 4 * rows.shape[1], False
    for n in range(len(rows)):
        if pread(descriptor, rows[n].ctypes.data, size, offsets[n]) != size:
            return n, any_zero
        any_zero |= _screen(rows[n], rule)
    return len(rows), any_zero
