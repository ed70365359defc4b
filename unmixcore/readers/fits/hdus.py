"""Describe a cube in a FITS file, or in HDUs in memory, without reading its voxels."""

import bz2
import gzip
import lzma
import math
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from unmixcore.exceptions import InputError
from unmixcore.numerics.arrays import Floats
from unmixcore.readers.companions import Entry
from unmixcore.readers.container import Container, check_channels
from unmixcore.readers.cube import Cube
from unmixcore.readers.fits import wcs_axes
from unmixcore.readers.fits.sky import beam_of, sky_cards
from unmixcore.readers.fits.wcs_axes import number, text
from unmixcore.readers.units import tidy
from unmixcore.readers.voxels.planes import Packed, Plane, RawFile, Region, Source, stamp_of
from unmixcore.settings import Settings

_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_STREAMS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZ": bz2.open,
    b"\xfd7": lzma.open,
}
_NOT_INHERITED = re.compile(r"BSCALE|BZERO|BLANK|EXTNAME|ERRTYPE|UTYPE|HDUCLAS\d")
_JWST_DO_NOT_USE = 1  # its other bits only inform


def looks_like_fits(start: bytes) -> bool:
    return start.startswith((b"SIMPLE", *_STREAMS))


@contextmanager
def open_fits(path: Path) -> Iterator["FitsContainer"]:
    stamp = stamp_of(path)
    try:
        hdus = fits.open(path, memmap=False, do_not_scale_image_data=True, lazy_load_hdus=False)
    except (
        OSError,
        EOFError,
        ValueError,
        TypeError,
        KeyError,
        zlib.error,
        lzma.LZMAError,
    ) as error:
        cause = str(error).split(". ")[0].rstrip(".")
        raise InputError(f"it is truncated or not valid FITS ({cause}). Copy it again") from None
    with hdus:
        yield FitsContainer(hdus, path, stamp)


class FitsContainer(Container):
    def __init__(
        self, hdus: fits.HDUList, path: Path | None = None, stamp: tuple[int, int] | None = None
    ) -> None:
        self.hdus, self.path, self.stamp = hdus, path, stamp
        self.stream = None
        if path is not None:
            with path.open("rb") as file:
                self.stream = _STREAMS.get(file.read(2))
            if self.stream is None:
                self._check_complete(path)
        self.entries = [
            Entry(n, hdu.name, tuple(hdu.shape), _declared(_cards(hdu.header)), hdu.ver)
            for n, hdu in enumerate(hdus)
            if getattr(hdu, "is_image", False) and hdu.shape and 0 not in hdu.shape
        ]

    def cube(self, entry: Entry, name: str, settings: Settings) -> Cube:
        cards, notes = self._inherited_cards(entry), list[str]()
        lengths = entry.shape[::-1]
        axes = wcs_axes.find_axes(cards, lengths)
        check_channels(lengths[axes.spectral - 1])
        index = []
        for axis in axes.others:
            stokes, length = wcs_axes.is_stokes(cards, axis), lengths[axis - 1]
            if length > 1 or stokes:
                position, plane = wcs_axes.choose_plane(cards, axis, length, settings.stokes)
                index.append((len(lengths) - axis, position))
            if length > 1:
                kind = f"Stokes {plane}" if stokes else f"Plane {plane} of axis {axis}"
                notes.append(f"{kind} is used, of {length} planes. --stokes picks another.")
        if not index and (settings.stokes or "I").upper() not in ("I", "0"):
            raise InputError("it has no Stokes axis. Leave out --stokes")
        axis_values = wcs_axes.spectral_axis(
            cards,
            axes.spectral,
            lengths[axes.spectral - 1],
            self._table,
            settings.spectral_unit,
            notes,
        )
        order = tuple(len(lengths) - axis for axis in axes[:3])
        return Cube(
            name,
            self.plane(entry, order, tuple(index)),
            axis_values,
            tidy(text(cards, "BUNIT")),
            sky_cards(cards, axes.x, axes.y, notes),
            beam_of(cards, self.hdus, notes),
            text(cards, "OBJECT") or text(cards, "TARGNAME"),
            bad_bits=_JWST_DO_NOT_USE if text(cards, "TELESCOP") == "JWST" else -1,
            notes=tuple(notes),
        )

    def plane(
        self, entry: Entry, axes: tuple[int | None, ...], index: tuple[tuple[int, int], ...] = ()
    ) -> Plane:
        hdu = self.hdus[entry.key]
        source = self._source(hdu, entry)
        cards = _cards(hdu.header)
        if self.path is None and source.dtype.kind != "i" and hdu.header.get("BITPIX") != 8:
            cards = {}  # astropy has scaled it
        blank = cards.get("BLANK")
        return Plane(
            source, axes, entry.key, entry.name or f"HDU {entry.key}", index,
            number(cards, "BSCALE", 1), number(cards, "BZERO", 0),
            blank if isinstance(blank, int) else None,
        )  # fmt: skip

    def pointers(self, entry: Entry) -> dict[str, str]:
        cards = _cards(self.hdus[entry.key].header)
        return {key: text(cards, key) for key in ("ERRDATA", "QUALDATA") if key in cards}

    def _source(self, hdu: Any, entry: Entry) -> Source:
        if self.path is None:
            return np.asanyarray(hdu.data)
        path, dtype = str(self.path.absolute()), np.dtype(_TYPES[hdu.header["BITPIX"]])
        if isinstance(hdu, fits.CompImageHDU):
            tiles = tuple(int(length) for length in hdu.tile_shape)
            return Packed(path, entry.shape, dtype, tiles, partial(_tiles, path, entry.key))
        raw = RawFile(path, hdu.fileinfo()["datLoc"], entry.shape, dtype, self.stamp)
        if self.stream is None:
            return raw
        rows = (1,) * (len(entry.shape) - 1) + entry.shape[-1:]
        return Packed(path, entry.shape, dtype, rows, partial(_stream, self.stream, raw))

    def _inherited_cards(self, entry: Entry) -> dict[str, Any]:
        """An extension's cards over the primary's. An axis's scale never comes from both."""
        own = _cards(self.hdus[entry.key].header)
        scaled = {m[1] for key in own if (m := re.fullmatch(r"(?:CDELT|CD|PC)(\d)(?:_\d)?", key))}
        primary = {
            key: value
            for key, value in _cards(self.hdus[0].header).items()
            if not _NOT_INHERITED.fullmatch(key)
            and not (
                (m := re.fullmatch(r"(?:CDELT|CROTA|CD|PC)(\d)(?:_\d)?", key)) and m[1] in scaled
            )
        }
        return primary | own

    def _table(self, extension: str, column: str) -> tuple[Floats, str] | None:
        try:
            hdu = self.hdus[extension]
            if hdu.is_image:
                return np.ravel(hdu.data).astype(float), str(hdu.header.get("BUNIT", ""))
            return np.ravel(hdu.data[column or 0]).astype(float), hdu.columns[
                column or 0
            ].unit or ""
        except (KeyError, TypeError, ValueError):
            return None

    def _check_complete(self, path: Path) -> None:
        size, end = path.stat().st_size, 0
        for hdu in self.hdus:
            if not hasattr(hdu, "fileinfo"):
                raise InputError("a header in it is corrupt. Copy it again")
            place = hdu.fileinfo()
            end = place["datLoc"] + place["datSpan"]
            plain = hdu.is_image and hdu.shape and not isinstance(hdu, fits.CompImageHDU)
            # Some writers leave out the padding after the last array.
            needed = (
                math.prod(hdu.shape) * abs(hdu.header["BITPIX"]) // 8
                if plain
                else place["datSpan"] - 2879
            )
            if place["datLoc"] + needed > size:
                raise InputError(
                    f"it is truncated: its headers describe {end:,} bytes, and it has {size:,}. "
                    "Copy it again"
                )
        with path.open("rb") as file:
            file.seek(end)
            if file.read(8) == b"XTENSION":
                raise InputError("it is truncated within an extension's header. Copy it again")


def _cards(header: fits.Header) -> dict[str, Any]:
    """The cards that can be read, with old spellings such as PC001002 brought up to date."""
    cards: dict[str, Any] = {}
    aips: dict[str, Any] = {}
    for card in header.cards:
        try:
            value = card.value
        except fits.VerifyError:
            card.verify("silentfix+ignore")
            value = card.value
        if isinstance(value, int | float | str) and card.keyword not in ("COMMENT", "HISTORY", ""):
            cards.setdefault(re.sub(r"^(PC|CD)0+(\d)_?0+(\d)$", r"\1\2_\3", card.keyword), value)
    for line in header.get("HISTORY", ()):  # where AIPS keeps its beam
        if beam := re.search(r"CLEAN BMAJ=\s*(\S+)\s+BMIN=\s*(\S+)\s+BPA=\s*(\S+)", line):
            aips = dict(zip(("BMAJ", "BMIN", "BPA"), beam.groups(), strict=True))
    return aips | cards


def _declared(cards: dict[str, Any]) -> str:
    if text(cards, "HDUCLAS2").upper() == "QUALITY":
        return "QUALITY"
    return text(cards, "HDUCLAS3") or text(cards, "UTYPE") or text(cards, "ERRTYPE")


@contextmanager
def _tiles(path: str, extension: int | str) -> Iterator[Callable[[Region], Any]]:
    with fits.open(path, do_not_scale_image_data=True, memmap=False) as hdus:
        yield hdus[extension].section.__getitem__


@contextmanager
def _stream(opener: Callable[..., Any], raw: RawFile) -> Iterator[Callable[[Region], Any]]:
    with opener(raw.path) as file:

        def read(rows: Any, offsets: Any) -> None:
            for row, offset in zip(rows, offsets.tolist(), strict=True):
                file.seek(offset)
                if file.readinto(row) != len(row):
                    raise EOFError("the file ends early")

        yield partial(raw.read_with, read)
        while file.read(1 << 24):  # the checksum comes last
            pass
