"""Cubes that are one array in a known order: NumPy's, `.npy` files and spectral-cube's."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from unmixcore.exceptions import InputError
from unmixcore.findings.rule import Finding
from unmixcore.readers import beams
from unmixcore.readers.companions import Entry
from unmixcore.readers.container import Container, check_channels, three_axes
from unmixcore.readers.cube import Cube
from unmixcore.readers.fits.sky import sky_cards
from unmixcore.readers.spectral_axis import KINDS, SpectralAxis, make_axis
from unmixcore.readers.voxels.planes import Packed, Plane, RawFile, Region, Source, stamp_of
from unmixcore.settings import Settings


class ArrayContainer(Container):
    """One array without labels, in the order (spectral, y, x)."""

    def __init__(self, source: Source, unit: str = "", transposed: bool = False) -> None:
        _check_numeric(source.dtype)
        self.source, self.unit, self.transposed = source, unit, transposed
        self.entries = [Entry(0, "", source.shape[::-1] if transposed else source.shape)]

    def cube(self, entry: Entry, name: str, settings: Settings) -> Cube:
        axes = three_axes(entry.shape)
        check_channels(entry.shape[axes[0]])
        axis = SpectralAxis(np.arange(entry.shape[axes[0]], dtype=float))
        return Cube(name, self.plane(entry, axes), axis, self.unit)

    def plane(
        self, entry: Entry, axes: tuple[int | None, ...], index: tuple[tuple[int, int], ...] = ()
    ) -> Plane:
        if self.transposed:
            axes = tuple(None if axis is None else len(entry.shape) - 1 - axis for axis in axes)
        return Plane(self.source, axes)


def npy_container(path: Path) -> ArrayContainer:
    try:
        mapped = np.load(path, mmap_mode="r")
    except (ValueError, OSError, EOFError) as error:
        raise InputError(
            f"it is truncated or not a numeric array ({error}). Save it again"
        ) from None
    transposed = not mapped.flags.c_contiguous
    shape = mapped.shape[::-1] if transposed else mapped.shape
    raw = RawFile(str(path.absolute()), mapped.offset, shape, mapped.dtype, stamp_of(path))
    return ArrayContainer(raw, transposed=transposed)


class SpectralCubeContainer(ArrayContainer):
    """A `spectral_cube.SpectralCube`, with its mask and its current spectral unit."""

    def __init__(self, cube: Any) -> None:
        def read(region: Region) -> Any:
            filled = cube.with_fill_value(np.nan).filled_data[region]
            return filled.value

        dtype = read((slice(0, 1),) * 3).dtype
        packed = Packed(
            "SpectralCube", cube.shape, dtype, (1, *cube.shape[1:]), lambda: nullcontext(read)
        )
        super().__init__(packed, str(cube.unit))
        self.given = cube

    def cube(self, entry: Entry, name: str, settings: Settings) -> Cube:
        header, values, findings = (
            dict(self.given.header),
            self.given.spectral_axis,
            list[Finding](),
        )
        kind = str(header.get("CTYPE3"))[:4]
        axis = make_axis(
            values.value, str(values.unit), kind if kind in KINDS else "", findings,
            header.get("RESTFRQ") or None, header.get("SPECSYS", ""),
        )  # fmt: skip
        sky, beam = sky_cards(header, 1, 2, findings), beams.beam_of(header, findings)
        cube = super().cube(entry, name, settings)
        return replace(
            cube, axis=axis, sky=sky, beam=beam, beams=self._beams(), findings=tuple(findings)
        )

    def _beams(self) -> Any:
        if (each := getattr(self.given, "unmasked_beams", None)) is None:
            return None
        angles = [angle.to_value("deg") for angle in (each.major, each.minor, each.pa)]
        rows = np.column_stack([*angles, np.arange(len(each))])
        return rows if beams.usable(rows).any() else None


def _check_numeric(dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "fiub":
        raise InputError(f"it is not an array of real numbers, but of {dtype}. Give one, or a file")
