"""Describe a cube in a FITS file, or in HDUs in memory, without reading its voxels."""

import bz2
import gzip
import lzma
import math
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from unmixcore.exceptions import InputError
from unmixcore.findings import reading
from unmixcore.findings.rule import Finding
from unmixcore.numerics.arrays import Floats
from unmixcore.readers import beams
from unmixcore.readers.companions import Entry
from unmixcore.readers.container import Container, Overlay
from unmixcore.readers.cube import Cube
from unmixcore.readers.fits.axis_tables import ExtensionTables
from unmixcore.readers.fits.cards import Cards, cards_of, number, text
from unmixcore.readers.fits.checksums import Datasum
from unmixcore.readers.fits.header_cube import header_cube, header_overlay
from unmixcore.readers.units import parse_unit
from unmixcore.readers.voxels.planes import Coding, Packed, Plane, RawFile, Region, Source, stamp_of
from unmixcore.settings import Settings

_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_STREAMS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZ": bz2.open,
    b"\xfd7": lzma.open,
}
_NOT_INHERITED = re.compile(r"BSCALE|BZERO|BLANK|EXTNAME|ERRTYPE|UTYPE|HDUCLAS\d|QUALMASK")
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
        self.entries = _entries(hdus)

    def cube(self, entry: Entry, name: str, settings: Settings) -> Cube:
        cards = self._inherited_cards(entry)
        tables = ExtensionTables(self.hdus, entry.group, text(cards, "BANDSHDU"))
        plane = partial(self.plane, entry)
        return header_cube(name, cards, entry.shape, plane, tables, settings, self._beams)

    def overlay(self, entry: Entry) -> Overlay | None:
        cards = self._inherited_cards(entry)
        return header_overlay(cards, entry.shape, partial(self.plane, entry))

    def plane(
        self, entry: Entry, axes: tuple[int | None, ...], index: tuple[tuple[int, int], ...] = ()
    ) -> Plane:
        hdu = self.hdus[entry.key]
        source, cards = self._source(hdu, entry), cards_of(hdu.header)
        scaled = self.path is None and source.dtype.kind != "i" and hdu.header.get("BITPIX") != 8
        packing: Cards = {} if scaled else cards  # astropy scales what it holds in memory
        blank = _whole(packing, "BLANK")
        is_jwst = text(self._inherited_cards(entry), "TELESCOP") == "JWST"
        return Plane(
            source,
            axes,
            entry.key,
            entry.name or f"HDU {entry.key}",
            index,
            Coding(
                number(packing, "BSCALE", 1),
                number(packing, "BZERO", 0),
                (blank,) if blank is not None and source.dtype.kind in "iu" else (),
                bad_bits=_bad_bits(cards, is_jwst),
            ),
            is_intact=self._datasum(hdu),
        )

    def pointers(self, entry: Entry) -> dict[str, str]:
        cards = cards_of(self.hdus[entry.key].header)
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
        own = cards_of(self.hdus[entry.key].header)
        scaled = {m[1] for key in own if (m := re.fullmatch(r"(?:CDELT|CD|PC)(\d)(?:_\d)?", key))}
        primary = {
            key: value
            for key, value in cards_of(self.hdus[0].header).items()
            if not _NOT_INHERITED.fullmatch(key)
            and not (
                (m := re.fullmatch(r"(?:CDELT|CROTA|CD|PC)(\d)(?:_\d)?", key)) and m[1] in scaled
            )
        }
        return primary | own

    def _beams(self, stokes: int, findings: list[Finding]) -> Floats | None:
        """CASA's table has a row for each channel of each plane. A card beside it is a summary."""
        if "BEAMS" not in self.hdus:
            return None
        try:
            return _beam_rows(self.hdus["BEAMS"], stokes)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            findings.append(reading.BEAM_TABLE_UNREADABLE(cause=error))
            return None

    def _datasum(self, hdu: Any) -> Datasum | None:
        if self.path is None or not ("DATASUM" in hdu.header or isinstance(hdu, fits.CompImageHDU)):
            return None
        place = (hdu.fileinfo()[key] for key in ("hdrLoc", "datLoc", "datSpan"))
        return Datasum(str(self.path.absolute()), self.stream or open, *place)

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


def _entries(hdus: fits.HDUList) -> list[Entry]:
    """The images. One that was written under a copy of the data's header is known by its name."""
    entries = [
        _entry(n, hdu)
        for n, hdu in enumerate(hdus)
        if getattr(hdu, "is_image", False) and hdu.shape and 0 not in hdu.shape
    ]
    is_copied = sum(entry.role == "data" for entry in entries) > 1
    pointed = {
        str(hdu.header[key]).strip().upper(): role
        for hdu in hdus
        for key, role in (("ERRDATA", "error"), ("QUALDATA", "quality"))
        if key in hdu.header and hdu.header[key] != hdu.name
    }
    return [
        entry._replace(declared="", implied=pointed.get(entry.name.upper(), "data"))
        if entry.declared == "DATA" and (is_copied or entry.name.upper() in pointed)
        else entry._replace(implied=entry.implied or pointed.get(entry.name.upper(), ""))
        for entry in entries
    ]


def _entry(position: int, hdu: Any) -> Entry:
    """An extension, with what ESO's, JWST's or astropy's cards say that it holds."""
    cards = cards_of(hdu.header)
    kind = text(cards, "HDUCLAS2").upper()
    declared = kind if kind in ("QUALITY", "DATA") else text(cards, "HDUCLAS3")
    declared = declared or text(cards, "UTYPE") or text(cards, "ERRTYPE")
    implied = "sigma" if kind == "ERROR" else ""
    return Entry(position, hdu.name, tuple(hdu.shape), declared, hdu.ver, implied)


def _bad_bits(cards: Cards, is_jwst: bool) -> int | None:
    kind, bits = text(cards, "HDUCLAS3").upper(), _whole(cards, "QUALMASK")
    if kind == "MASKONE":
        return None
    if kind.startswith("FLAG") and bits is not None:
        return (bits + 2**63) % 2**64 - 2**63  # the same bits, in a signed integer
    return _JWST_DO_NOT_USE if is_jwst else -1


def _whole(cards: Cards, key: str) -> int | None:
    """An integer card, also when it was written as a real number, as text or in hexadecimal."""
    value = text(cards, key).removesuffix(".0")
    with suppress(ValueError):
        return int(value, 16 if value.lower().startswith("0x") else 10)
    return None


def _beam_rows(table: fits.BinTableHDU, stokes: int) -> Floats:
    names = [name.upper() for name in table.columns.names]
    columns = []
    for key, usual in zip(beams.KEYS, ("arcsec", "arcsec", "deg"), strict=True):
        unit: Any = parse_unit(table.columns[key].unit or usual)
        columns.append(table.data[key].astype(float) * unit.to("deg"))
    columns.append(table.data["CHAN"] if "CHAN" in names else np.arange(len(table.data)))
    rows = np.column_stack(columns)
    if "POL" in names and np.ptp(table.data["POL"]):
        rows = rows[table.data["POL"] - table.data["POL"].min() == stokes]
    if not beams.usable(rows).any():
        raise ValueError("it has no valid row")
    return rows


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
