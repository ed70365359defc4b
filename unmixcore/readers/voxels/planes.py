"""N-dimensional arrays that are read a region at a time, by whichever process needs one."""

import itertools
import math
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import partial, reduce
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from unmixcore.exceptions import InputError, RunError

Region = tuple[slice, ...]
IN_MEMORY = -1  # in place of a file's number, for a companion that was given as an object
PIECE_BYTES = 32 << 20
BUFFER_BYTES = 1 << 20
SEEK_BYTES = 512  # a shorter gap is read sooner than skipped


@dataclass(frozen=True)
class RawFile:
    """A C-ordered array inside an uncompressed file.

    It is read rather than mapped: mapped pages count as resident memory, and a file that
    shrinks under a map kills the process.
    """

    path: str
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    stamp: tuple[int, int] | None = None  # size and time, if the file is the user's

    def __getitem__(self, region: Region) -> NDArray[Any]:
        from unmixcore.readers.voxels.spans import read_spans

        with open_unchanged(self.path, self.stamp) as file:
            return self.read_with(partial(read_spans, file.fileno()), region)

    def read_with(self, read: Callable[[Any, Any], None], region: Region) -> NDArray[Any]:
        """A new array, through a function that fills rows of bytes from their offsets."""
        out = np.empty([part.stop - part.start for part in region], self.dtype)
        strides = self._strides()
        # Inner axes are read as one span, gaps included, while that is cheaper than seeking.
        outer, span = len(region), self.dtype.itemsize
        while outer and (
            out.shape[outer - 1] == 1 or strides[outer - 1] <= max(2 * span, SEEK_BYTES)
        ):
            grown = span + (out.shape[outer - 1] - 1) * strides[outer - 1]
            if grown > BUFFER_BYTES and outer < len(region):
                break
            outer, span = outer - 1, grown
        rows, offsets = out.reshape(-1, *out.shape[outer:]), self.offsets(region, outer)
        if rows[:1].nbytes == span:
            read(rows.reshape(len(rows), -1).view(np.uint8), offsets)
            return out
        buffer = np.empty((max(BUFFER_BYTES // span, 1), span), np.uint8)
        wanted = np.ndarray(
            (len(buffer), *rows.shape[1:]), self.dtype, buffer, strides=(span, *strides[outer:])
        )
        for first in range(0, len(rows), len(buffer)):
            some = offsets[first : first + len(buffer)]
            read(buffer[: len(some)], some)
            rows[first : first + len(some)] = wanted[: len(some)]
        return out

    def write_to(self, file: BinaryIO, region: Region, values: NDArray[Any]) -> None:
        outer = len(region) - 1
        while outer and values.shape[outer] == self.shape[outer]:
            outer -= 1
        rows = np.ascontiguousarray(values, self.dtype).reshape(math.prod(values.shape[:outer]), -1)
        for row, offset in zip(rows, self.offsets(region, outer), strict=True):
            file.seek(offset)
            file.write(row.view(np.uint8).data)

    def _strides(self) -> list[int]:
        return [
            self.dtype.itemsize * math.prod(self.shape[n + 1 :]) for n in range(len(self.shape))
        ]

    def offsets(self, region: Region, outer: int) -> NDArray[np.int64]:
        strides = self._strides()
        offsets = np.array(
            self.offset + sum(p.start * s for p, s in zip(region, strides, strict=True))
        )
        for part, stride in zip(region[:outer], strides, strict=False):
            offsets = np.add.outer(offsets, stride * np.arange(part.stop - part.start))
        return offsets.ravel()


@dataclass(frozen=True)
class Packed:
    """An array that is slow to read across its chunks, and so is unpacked once."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: tuple[int, ...]
    open: Callable[[], AbstractContextManager[Callable[[Region], Any]]]

    def pieces(self) -> Iterator[tuple[Region, NDArray[Any]]]:
        """The array in file order, in whole chunks of a bounded total size."""
        piece = list(self.chunks)
        for axis in reversed(range(len(piece))):
            room = max(PIECE_BYTES // (math.prod(piece) * self.dtype.itemsize), 1)
            piece[axis] = min(piece[axis] * room, self.shape[axis])
        try:
            with self.open() as read:
                for region in regions(self.shape, tuple(piece)):
                    yield region, np.asarray(read(region))
        except MemoryError:
            raise
        except Exception as error:  # each codec has errors of its own
            raise InputError(
                f"{self.name}: the data are truncated or damaged ({error}). Copy the file again."
            ) from None

    def unpacked(self, path: Path) -> RawFile:
        """Where `unpack` puts the array."""
        return RawFile(str(path), 0, self.shape, self.dtype.newbyteorder("="))

    def unpack(self, path: Path) -> None:
        with path.open("wb") as file:
            for region, values in self.pieces():
                self.unpacked(path).write_to(file, region, values)


Source = RawFile | Packed | NDArray[Any]


@dataclass(frozen=True)
class Coding:
    """What stored numbers mean."""

    scale: float = 1.0
    zero: float = 0.0
    blanks: tuple[float, ...] = ()  # stored numbers that mark a missing value
    valid: tuple[float, float] | None = None  # and those outside these do too
    unsigned: bool = False  # though their type is signed
    bad_bits: int | None = -1  # of flags; None where it is zero that marks the bad
    good: tuple[int, ...] = ()  # the values of flags that mark good data, where they are listed


@dataclass(frozen=True)
class Plane:
    """A (spectral, y, x) view of an array that may have other axes, or lack some."""

    source: Source
    axes: tuple[int | None, ...]  # where spectral, y and x lie in the source
    entry: int | str = 0  # which of its file's arrays this is
    label: str = ""
    index: tuple[tuple[int, int], ...] = ()  # (axis, position) on other axes; 0 if not listed
    coding: Coding = Coding()
    spans: tuple[range | None, ...] = (None, None, None)  # the part of each axis; all if None
    file: int = 0  # which of the cube's files holds it
    is_intact: Callable[[], bool] | None = None  # tests a checksum, which reads it all

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self._spans()))

    @property
    def reading(self) -> str:
        """All that decides which values a given source yields."""
        return repr((self.file, self.entry, self.axes, self.index, self.coding, self.spans))

    @property
    def is_plain(self) -> bool:
        """Whether the source holds the values themselves, as float32 and in this order."""
        axes, dtype = [axis for axis in self.axes if axis is not None], self.source.dtype
        simple = self.coding == Coding() and not np.ma.isMaskedArray(self.source)
        return simple and (dtype.kind, dtype.itemsize) == ("f", 4) and axes == sorted(axes)

    def copy(self, window: Region) -> NDArray[Any]:
        """A new, contiguous array of the numbers as they are stored."""
        return np.array(
            self._raw(window), order="C", copy=isinstance(self.source, np.ndarray) or None
        )

    def read(self, window: Region, unit: float = 1.0) -> NDArray[Any]:
        """A new array of physical values over `unit`. An axis that the source lacks is 1 long."""
        stored, zero, missing = self._stored(window)
        factor = self.coding.scale / unit
        short = stored.dtype.kind == "f" and stored.dtype.itemsize <= 4
        precision = np.float32 if short and 1e-30 < abs(factor) < 1e30 else np.float64
        values = np.multiply(stored, precision(factor), dtype=precision, order="C")
        if zero:
            values += zero / unit
        for where in missing:
            values[where] = np.nan
        return values

    def flagged(self, window: Region) -> NDArray[np.bool_]:
        """Where these flags mark bad data. Floats would lose the low bits of long integers."""
        stored, zero, missing = self._stored(window)
        if stored.dtype.kind == "f" or self.coding.scale != 1 or zero % 1 or abs(zero) >= 2**63:
            values = stored * self.coding.scale + zero
            # Flags that were interpolated with their cube have no bits left to tell.
            is_whole = (values == np.round(values)) & (np.abs(values) < 2**63)
            stored, zero, missing = np.where(is_whole, values, 0), 0, [*missing, ~is_whole]
        bits, bad_bits = stored.astype(np.int64) + int(zero), self.coding.bad_bits
        bad = bits == 0 if bad_bits is None else bits & bad_bits != 0
        bad = ~np.isin(bits, self.coding.good) if self.coding.good else bad
        return reduce(np.logical_or, missing, bad)

    def with_source(self, source: Source) -> "Plane":
        return replace(self, source=source)

    def _spans(self) -> list[range]:
        return [
            range(1) if axis is None else span or range(self.source.shape[axis])
            for axis, span in zip(self.axes, self.spans, strict=True)
        ]

    def _stored(self, window: Region) -> tuple[NDArray[Any], float, list[NDArray[np.bool_]]]:
        """Numbers as they are stored, what to add after scaling, and masks of the missing."""
        raw, coding = self._raw(window), self.coding
        stored, zero = np.ma.getdata(raw), coding.zero
        missing = [stored == blank for blank in coding.blanks]
        if np.ma.is_masked(raw):
            missing.append(np.ma.getmaskarray(raw))
        if coding.unsigned:
            stored = stored.astype(f"u{stored.dtype.itemsize}")
        if coding.valid:
            missing.append((stored < coding.valid[0]) | (stored > coding.valid[1]))
        if (coding.scale, zero, stored.dtype.kind) == (1, 2**63, "i"):  # FITS's way to store uint64
            stored, zero = stored.astype(np.uint64) ^ np.uint64(2**63), 0
        return stored, zero, missing

    def _raw(self, window: Region) -> NDArray[Any]:
        assert not isinstance(self.source, Packed), "unpack first"
        positions = dict(self.index)
        region = [
            slice(positions.get(n, 0), positions.get(n, 0) + 1)
            for n in range(len(self.source.shape))
        ]
        spans = self._spans()
        for n, axis in enumerate(self.axes):
            if axis is not None:
                span = spans[n] = spans[n][window[n]]
                region[axis] = slice(min(span[0], span[-1]), max(span[0], span[-1]) + 1)
        present = [axis for axis in self.axes if axis is not None]
        raw = np.moveaxis(self.source[tuple(region)], present, range(len(present)))
        raw = raw.reshape([len(span) for span in spans])
        return raw[tuple(slice(None, None, span.step) for span in spans)]


def regions(shape: tuple[int, ...], piece: tuple[int, ...]) -> Iterator[Region]:
    """Regions of at most `piece` that tile `shape`, in C order."""
    return itertools.product(
        *(
            [slice(start, min(start + step, length)) for start in range(0, length, step)]
            for length, step in zip(shape, piece, strict=True)
        )
    )


def stamp_of(path: str | Path | int) -> tuple[int, int]:
    status = os.stat(path)
    return status.st_size, status.st_mtime_ns


@contextmanager
def open_unchanged(path: str, stamp: tuple[int, int] | None) -> Iterator[BinaryIO]:
    """A file that must be as it was when the run began, or its chunks would not fit together."""
    with open(path, "rb", buffering=0) as file:
        try:
            yield file
        finally:
            if stamp is not None and stamp_of(file.fileno()) != stamp:
                raise RunError(f"{path} changed while it was read. Run again when it is complete.")
