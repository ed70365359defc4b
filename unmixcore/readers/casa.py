"""CASA images, through casa-formats-io, which needs no CASA."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from unmixcore.exceptions import InputError, MissingExtraError
from unmixcore.findings.rule import Finding
from unmixcore.numerics.arrays import Floats
from unmixcore.readers import beams
from unmixcore.readers.companions import Entry
from unmixcore.readers.container import Container, Overlay
from unmixcore.readers.cube import Cube
from unmixcore.readers.fits.axis_tables import AxisTables
from unmixcore.readers.fits.cards import cards_of
from unmixcore.readers.fits.header_cube import header_cube, header_overlay
from unmixcore.readers.fits.wcs_axes import STOKES
from unmixcore.readers.units import parse_unit
from unmixcore.readers.voxels.planes import Packed, Plane, Region
from unmixcore.settings import Settings


def is_image(path: Path) -> bool:
    """Whether it is a folder in CASA's format. `CasaContainer` refuses the other tables."""
    return (path / "table.dat").is_file()


class CasaContainer(Container, AxisTables):
    def __init__(self, path: Path) -> None:
        try:
            import casa_formats_io as casa
        except ImportError:
            raise MissingExtraError(
                "it is a CASA image. Run pip install 'unmixcore[casa]', or export it as FITS"
            ) from None
        self.path = path
        try:
            self.keywords = casa.getdesc(str(path))["_keywords_"]
            if "coords" not in self.keywords:
                raise InputError("it is a CASA table, but not an image. Give one that tclean made")
            self.data = casa.image_to_dask(str(path))
            mask = self.keywords.get("Image_defaultmask")
            self.good = casa.image_to_dask(str(path), mask=mask) if mask else None
            if direction := self._coordinate("direction")[1]:
                direction["conversionSystem"] = direction["system"]  # the other is for display
            self.cards = cards_of(casa.coordsys_to_astropy_wcs(self.keywords["coords"]).to_header())
        except InputError:
            raise
        except Exception as error:  # its parser fails wherever the bytes stop making sense
            raise InputError(
                f"this CASA image cannot be read ({error!r}). Copy it again, or export it as FITS"
            ) from None
        self.info = self.keywords.get("imageinfo", {})
        self.cards |= self._other_cards()
        self.entries = [Entry(0, "", self.data.shape)]

    def cube(self, entry: Entry, name: str, settings: Settings) -> Cube:
        plane = partial(self.plane, entry)
        return header_cube(name, self.cards, entry.shape, plane, self, settings, self._beams)

    def overlay(self, entry: Entry) -> Overlay | None:
        return header_overlay(self.cards, entry.shape, partial(self.plane, entry))

    def plane(
        self, entry: Entry, axes: tuple[int | None, ...], index: tuple[tuple[int, int], ...] = ()
    ) -> Plane:
        data = self.data
        return Plane(
            Packed(str(self.path), data.shape, data.dtype, data.chunksize, self._open),
            axes,
            index=index,
        )

    def pointed_to(self, extension: str, column: str) -> tuple[Floats, str]:
        table = self._coordinate("spectral")[1]["tabular"]
        return np.asarray(table[column], float), str(table["units"][0])

    @contextmanager
    def _open(self) -> Iterator[Callable[[Region], Any]]:
        def read(region: Region) -> Any:
            values = self.data[region].compute(scheduler="synchronous")
            if self.good is None:
                return values
            return np.where(self.good[region].compute(scheduler="synchronous"), values, np.nan)

        yield read

    def _coordinate(self, kind: str) -> tuple[list[int], dict[str, Any]]:
        """The FITS axes of a kind of coordinate, and its record."""
        records = self.keywords["coords"]
        for key, record in records.items():
            if key.startswith(kind):
                return [int(n) + 1 for n in records[f"worldmap{key[len(kind) :]}"]], record
        return [], {}

    def _other_cards(self) -> dict[str, Any]:
        """What casa-formats-io leaves out of the header, or takes to be evenly spaced."""
        cards = {"BUNIT": self.keywords.get("units", ""), "OBJECT": self.info.get("objectname", "")}
        if "restoringbeam" in self.info:
            cards |= zip(beams.KEYS, _degrees(self.info["restoringbeam"]), strict=True)
        axes, spectral = self._coordinate("spectral")
        if "wcs" in spectral and "tabular" not in spectral:
            cards[f"PC{axes[0]}_{axes[0]}"] = float(spectral["wcs"]["pc"])
        elif len(spectral.get("tabular", {}).get("worldvalues", ())) > 1:
            n = axes[0]
            cards |= {f"CTYPE{n}": "FREQ-TAB", f"CRVAL{n}": 0, f"CRPIX{n}": 1, f"CDELT{n}": 1}
            cards |= {f"CUNIT{n}": "", f"PS{n}_1": "worldvalues", f"PS{n}_2": "pixelvalues"}
        axes, stokes = self._coordinate("stokes")
        codes = {name: code for code, name in STOKES.items()}
        planes = [codes.get(name, 0) for name in stokes.get("stokes", ())]
        if planes and all(planes) and len(set(np.diff(planes))) <= 1:
            n, step = axes[0], (planes[-1] - planes[0]) // max(len(planes) - 1, 1) or 1
            cards |= {f"CRVAL{n}": planes[0], f"CRPIX{n}": 1, f"CDELT{n}": step}
        axes, direction = self._coordinate("direction")
        if direction.get("projection") == "SIN":  # which are not zero for east-west arrays
            slants = enumerate(direction["projection_parameters"].tolist(), 1)
            cards |= {f"PV{axes[1]}_{m}": slant for m, slant in slants}
        return cards

    def _beams(self, stokes: int, findings: list[Finding]) -> Floats | None:
        if not (table := self.info.get("perplanebeams")):
            return None
        channels = table["nChannels"]
        first = channels * min(stokes, table["nStokes"] - 1)
        rows = np.array([[*_degrees(table[f"*{first + n}"]), n] for n in range(channels)])
        return rows if beams.usable(rows).any() else None


def _degrees(beam: dict[str, Any]) -> list[float]:
    angles = (beam[key] for key in ("major", "minor", "positionangle"))
    return [
        angle["value"] * (unit.to("deg") if (unit := parse_unit(angle["unit"])) else math.nan)
        for angle in angles
    ]
