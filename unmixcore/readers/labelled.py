"""Cubes that are not FITS: xarray objects, zarr, NetCDF, .npy and plain arrays."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.io import fits

from unmixcore.exceptions import InputError
from unmixcore.readers.companions import Entry
from unmixcore.readers.container import Container, check_channels
from unmixcore.readers.cube import Cube
from unmixcore.readers.fits.sky import beam_of, sky_cards
from unmixcore.readers.spectral_axis import KINDS, SpectralAxis, kind_of_unit, make_axis
from unmixcore.readers.units import tidy
from unmixcore.readers.voxels.planes import Packed, Plane, RawFile, Region, Source, stamp_of
from unmixcore.settings import Settings

if TYPE_CHECKING:
    import xarray as xr

_SPECTRAL = {
    "freq|nu$": "FREQ",
    "wavenum": "WAVN",
    "wav|lam|wl$": "WAVE",
    "vel|vrad|vlsr|v$": "VELO",
    "spec|chan|band|ener|z$": "",
}
_Y, _X = r"(y|m|dec.*|.?lat.*|rows?)$", r"(x|l|ra|right.*|.?lon.*|col.*)$"


class ArrayContainer(Container):
    """One array without labels, in the order (spectral, y, x)."""

    def __init__(self, source: Source, unit: str = "", transposed: bool = False) -> None:
        _check_numeric(source.dtype)
        self.source, self.unit, self.transposed = source, unit, transposed
        self.entries = [Entry(0, "", source.shape[::-1] if transposed else source.shape)]

    def cube(self, entry: Entry, name: str, settings: Settings) -> Cube:
        axes = _three_axes(entry.shape)
        check_channels(entry.shape[axes[0]])
        axis = SpectralAxis(np.arange(entry.shape[axes[0]], dtype=float))
        return Cube(name, self.plane(entry, axes), axis, self.unit)

    def plane(
        self, entry: Entry, axes: tuple[int | None, ...], index: tuple[tuple[int, int], ...] = ()
    ) -> Plane:
        if self.transposed:
            axes = tuple(None if axis is None else len(entry.shape) - 1 - axis for axis in axes)
        return Plane(self.source, axes)


class DatasetContainer(Container):
    """Variables with named dimensions. `reopen` gives them again for unpacking."""

    def __init__(
        self, dataset: "xr.Dataset", name: str, reopen: Callable[[], Any] | None = None
    ) -> None:
        self.dataset, self.name, self.reopen = dataset, name, reopen
        self.entries = [
            Entry(str(key), str(key), variable.shape)
            for key, variable in dataset.data_vars.items()
            if variable.size and variable.ndim and variable.dtype.kind in "fiub"
        ]
        self.dimensions: tuple[Any, ...] = ()

    def cube(self, entry: Entry, name: str, settings: Settings) -> Cube:
        array, notes = self.dataset[entry.key], list[str]()
        self.dimensions = array.dims
        index = self._stokes(array, settings.stokes, notes)
        axes = self._axes(array, [axis for axis, _ in index], notes)
        check_channels(array.shape[axes[0]])
        attributes = self.dataset.attrs | array.attrs
        cards = {str(key).upper(): value for key, value in attributes.items()}
        if isinstance(cards.get("WCS"), str):
            cards |= dict(fits.Header.fromstring(cards["WCS"], sep="\n" * ("\n" in cards["WCS"])))
        return Cube(
            name,
            self.plane(entry, axes, index),
            _coordinate_axis(array, array.dims[axes[0]], settings.spectral_unit, notes),
            tidy(str(cards.get("UNITS") or cards.get("UNIT") or cards.get("BUNIT") or "")),
            sky_cards(cards, 1, 2, notes),
            beam_of(cards, fits.HDUList(), notes),
            notes=tuple(notes),
        )

    def plane(
        self, entry: Entry, axes: tuple[int | None, ...], index: tuple[tuple[int, int], ...] = ()
    ) -> Plane:
        variable = self.dataset[entry.key].variable
        if set(variable.dims) == set(self.dimensions):
            variable = variable.transpose(*self.dimensions)
        order = variable.dims
        if self.reopen is None and variable.chunks is None:
            return Plane(variable.values, axes, entry.key, entry.name, index)
        preferred = variable.encoding.get("preferred_chunks", {})
        preferred |= {dimension: sizes[0] for dimension, sizes in variable.chunksizes.items()}
        chunks = tuple(min(int(preferred.get(d, 1)), variable.sizes[d]) for d in order)

        @contextmanager
        def opened() -> Iterator[Callable[[Region], Any]]:
            with self.reopen() if self.reopen else nullcontext(self.dataset) as dataset:
                yield lambda region: dataset[entry.key].variable.transpose(*order)[region].values

        return Plane(
            Packed(self.name, variable.shape, variable.dtype, chunks, opened),
            axes,
            entry.key,
            entry.name,
            index,
        )

    def _stokes(
        self, array: "xr.DataArray", wanted: str | None, notes: list[str]
    ) -> tuple[tuple[int, int], ...]:
        for axis, dimension in enumerate(array.dims):
            if re.match("stokes|pol", str(dimension).lower()):
                names = [str(value).upper() for value in array[dimension].values]
                choice = (wanted or ("I" if "I" in names else names[0])).upper()
                if choice not in names:
                    raise InputError(
                        f"it has no plane {choice}. Set --stokes to one of {', '.join(names)}"
                    )
                notes.append(
                    f"Stokes {choice} is used, of {len(names)} planes. --stokes picks another."
                )
                return ((axis, names.index(choice)),)
        return ()

    def _axes(self, array: "xr.DataArray", taken: list[int], notes: list[str]) -> tuple[int, ...]:
        free = [axis for axis in range(array.ndim) if axis not in taken]
        free = [free[n] for n in _three_axes(tuple(array.shape[axis] for axis in free))]
        names = {axis: str(array.dims[axis]).lower() for axis in free}
        y, x, spectral = (
            next((axis for axis in free if re.match(pattern, names[axis])), None)
            for pattern in (_Y, _X, "|".join(_SPECTRAL))
        )
        spare = [axis for axis in free if axis not in (spectral, y, x)]
        if spectral is None:
            by_unit = (
                a for a in spare if kind_of_unit(str(array[array.dims[a]].attrs.get("units", "")))
            )
            spectral = next(by_unit, spare[0])
            spare.remove(spectral)
            notes.append(f"The dimension {names[spectral]!r} is taken as the spectral one.")
        return (spectral, *(spare.pop(0) if axis is None else axis for axis in (y, x)))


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


@contextmanager
def open_dataset(path: Path) -> Iterator[Container]:
    """A zarr store or a NetCDF file."""
    import xarray as xr
    import zarr

    def reopen() -> "xr.Dataset":
        options: dict[str, Any] = {"engine": "zarr", "consolidated": False} if path.is_dir() else {}
        return xr.open_dataset(
            path, cache=False, decode_times=False, decode_timedelta=False, **options
        )

    try:
        bare = zarr.open(path, mode="r") if path.is_dir() else None
        dataset = xr.Dataset() if isinstance(bare, zarr.Array) else reopen()
    except Exception as error:  # each backend has errors of its own
        cause = str(error).splitlines()[0].split(". ")[0]
        if path.is_dir():
            raise InputError(
                f"it is not a zarr dataset ({cause}). For a folder of cubes, use unmix survey"
            ) from None
        raise InputError(f"it is truncated or not valid NetCDF ({cause}). Copy it again") from None
    with dataset:
        if isinstance(bare, zarr.Array):
            read = bare.__getitem__
            yield ArrayContainer(
                Packed(str(path), bare.shape, bare.dtype, bare.chunks, lambda: nullcontext(read))
            )
        else:
            yield DatasetContainer(dataset, str(path), reopen)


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
        header, values, notes = dict(self.given.header), self.given.spectral_axis, list[str]()
        kind = str(header.get("CTYPE3"))[:4]
        axis = make_axis(
            values.value, str(values.unit), kind if kind in KINDS else "", notes,
            header.get("RESTFRQ") or None, header.get("SPECSYS", ""),
        )  # fmt: skip
        sky, beam = sky_cards(header, 1, 2, notes), beam_of(header, fits.HDUList(), notes)
        return replace(
            super().cube(entry, name, settings), axis=axis, sky=sky, beam=beam, notes=tuple(notes)
        )


def _coordinate_axis(
    array: "xr.DataArray", dimension: Any, unit: str | None, notes: list[str]
) -> SpectralAxis:
    along = [c for c in array.coords.values() if c.dims == (dimension,) and c.dtype.kind in "fiu"]
    if not along:
        return SpectralAxis(np.arange(array.sizes[dimension], dtype=float))
    coordinate = max(along, key=lambda c: ("units" in c.attrs, c.name == dimension))
    attributes = coordinate.attrs
    unit = unit or str(attributes.get("units") or attributes.get("unit") or "")
    named = next(
        (k for pattern, k in _SPECTRAL.items() if re.match(pattern, str(coordinate.name).lower())),
        "",
    )
    kind = attributes["ctype"] if attributes.get("ctype") in KINDS else named if unit else ""
    if not unit and named:
        notes.append(f"The coordinate {coordinate.name!r} has no unit. --spectral-unit sets one.")
    return make_axis(coordinate.values, unit, kind, notes, attributes.get("rest_frequency"))


def _three_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The cube's three axes, leaving out extra ones of length one."""
    axes = list(range(len(shape)))
    for axis in [axis for axis in axes if shape[axis] == 1][: len(shape) - 3]:
        axes.remove(axis)
    if len(axes) != 3:
        raise InputError(f"its shape is {shape}. Give a cube of three dimensions: (spectral, y, x)")
    return tuple(axes)


def _check_numeric(dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "fiub":
        raise InputError(f"it is not an array of real numbers, but of {dtype}. Give one, or a file")
