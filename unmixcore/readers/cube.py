"""A cube as the stages see it, whatever form it came in."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from unmixcore.findings.rule import Finding
from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.readers.spectral_axis import SpectralAxis
from unmixcore.readers.voxels.digest import hash_array
from unmixcore.readers.voxels.gaps import in_runs
from unmixcore.readers.voxels.planes import Plane, RawFile, Region, regions

if TYPE_CHECKING:
    import xarray as xr

Grid = tuple[Floats | None, Floats | None]  # the labels of rows and columns, where they have any

# What to raise each kind of uncertainty to, to get a standard deviation.
POWERS = {"sigma": 1, "variance": 0.5, "ivar": -0.5, "inverse sigma": -1, "response": -1}
SLAB_VOXELS = 1 << 18
LARGEST = 1e12  # times the cube's scale; beyond it a value marks a blank, as -3.4e38 does


class Block(NamedTuple):
    """(spectral, y, x) float32 values in units of the cube's scale, NaN where missing."""

    flux: Floats
    sigma: Floats | None


@dataclass(frozen=True)
class Cube:
    """Where a cube's voxels are and what they mean. It is small, so workers get a copy."""

    name: str
    flux: Plane
    axis: SpectralAxis
    unit: str = ""
    sky: dict[str, Any] = field(default_factory=dict)  # FITS cards for x (axis 1) and y (axis 2)
    beam: dict[str, float] = field(default_factory=dict)  # BMAJ, BMIN and BPA, in degrees
    target: str = ""
    uncertainty: Plane | None = None
    uncertainty_kind: str = "sigma"
    flags: tuple[Plane, ...] = ()
    mask: Plane | None = None
    zeros: str = "auto"
    shortest_gap: int = 0  # zeros in a row that are missing; 0 where they are values
    blank_channels: tuple[int, ...] = ()  # of the stored cube; these are missing too
    region: Mask | None = None  # over the stored (y, x); the pixels outside it are missing
    selection: Region | None = None
    scale: float = 1.0  # a typical bright value, so that squares stay within float32
    ceiling: float = math.inf  # values at least this large in size are missing
    fills: tuple[float, ...] = ()  # and so are these
    quantum: float = 0.0  # what one photon adds to a voxel, in `unit`; 0 unless the data are counts
    is_file: bool = False
    files: tuple[str, ...] = ()  # the cube's own, if it is one, and those of its companions
    findings: tuple[Finding, ...] = ()
    digest: str = ""
    beams: Floats | None = None  # rows of BMAJ, BMIN, BPA and channel, where each has its own
    grid: Grid = (None, None)
    smoothed_area: float = 0.0  # the most pixels over which our own smoothing has spread its noise
    mismatch: float = 0.0  # the RMS share of its signal by which its bands' images differ
    line_offsets: Floats | None = None  # added to each channel, where lines lie side by side
    instrument: str = ""  # and its telescope, as the header names them

    @property
    def window(self) -> Region:
        """The selected part of the stored cube."""
        return self.selection or tuple(slice(0, length) for length in self.flux.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.window)

    @property
    def part(self) -> list[Any]:
        """All that says which of the stored voxels are selected, for a key."""
        region = None if self.region is None else hash_array(np.packbits(self.region)[None])
        return [repr(self.window), self.blank_channels, region]

    @property
    def planes(self) -> dict[str, Plane]:
        """Every array that is read, by its role. Those of flags are quality-0, quality-1, ..."""
        planes = {"flux": self.flux, "uncertainty": self.uncertainty, "mask": self.mask}
        planes |= {f"quality-{n}": plane for n, plane in enumerate(self.flags)}
        return {role: plane for role, plane in planes.items() if plane is not None}

    @property
    def quality(self) -> Plane | None:
        """The first plane of flags, under the names of them all."""
        label = " and ".join(plane.label for plane in self.flags)
        return replace(self.flags[0], label=label) if self.flags else None

    def with_planes(self, changes: Mapping[str, Plane | None]) -> "Cube":
        """The cube with some of its `planes` replaced, or dropped for None."""
        planes = {role: p for role, p in {**self.planes, **changes}.items() if p is not None}
        return replace(
            self,
            flux=planes["flux"],
            uncertainty=planes.get("uncertainty"),
            mask=planes.get("mask"),
            flags=tuple(plane for role, plane in planes.items() if role.startswith("quality")),
        )

    def with_finding(self, finding: Finding, **changes: Any) -> "Cube":
        return replace(self, findings=(*self.findings, finding), **changes)

    def tile_shape(self, voxels: int, multiple: tuple[int, int] = (1, 1)) -> tuple[int, int]:
        """Rows and columns of a chunk of about `voxels`, long in the file's faster direction."""
        pixels = max(voxels // (self.shape[0] * len(self.planes)), 1)
        fast, slow = (1, 0) if (self.flux.axes[2] or 0) > (self.flux.axes[1] or 0) else (0, 1)
        size = [0, 0]
        size[fast] = max(pixels // multiple[slow] // multiple[fast], 1) * multiple[fast]
        size[fast] = min(
            size[fast], math.ceil(self.shape[1 + fast] / multiple[fast]) * multiple[fast]
        )
        size[slow] = max(pixels // size[fast] // multiple[slow], 1) * multiple[slow]
        return size[0], size[1]

    def tiles(self, voxels: int, multiple: tuple[int, int] = (1, 1)) -> list[Region]:
        """The (y, x) regions of the cube's chunks. Each holds every selected channel."""
        return list(regions(self.shape[1:], self.tile_shape(voxels, multiple)))

    def stored_region(self, tile: Region) -> Region:
        return (self.window[0], *_shifted(tile, self.window[1:]))

    def read(self, tile: Region) -> Block:
        """One tile, with every kind of missing voxel turned into NaN."""
        region = self.stored_region(tile)
        with np.errstate(all="ignore"):
            flux, has_zeros = self._read_flux(region)
            flux[:, filled_pixels(flux, self.scale)] = np.nan
            self.leave_out(flux, region)
            if has_zeros and self.zeros != "data":
                flux[self._fill(flux, flux == 0)] = np.nan
            for flags in self.flags:
                np.copyto(flux, np.nan, where=flags.flagged(region))
            if self.mask is not None:
                np.copyto(flux, np.nan, where=np.nan_to_num(self.mask.read(region)) == 0)
            if self.uncertainty is None:
                return Block(flux, None)
            power = POWERS[self.uncertainty_kind]
            # A response, such as a primary beam, is relative and has no unit to scale.
            unit = 1 if self.uncertainty_kind == "response" else self.scale ** (1 / power)
            sigma = (self.uncertainty.read(region, unit) ** power).astype(np.float32)
            np.copyto(flux, np.nan, where=~((sigma > 0) & (sigma < LARGEST)))
            return Block(flux, np.where(np.isnan(flux), np.float32(np.nan), sigma))

    def leave_out(self, values: Floats, stored: Region) -> None:
        """Blank the channels and the pixels that are not to be used, in (..., spectral, y, x)."""
        values[..., [channel - stored[0].start for channel in self.blank_channels], :, :] = np.nan
        if self.region is not None:
            values[..., ~self.region[stored[1:]]] = np.nan

    def to_xarray(self, voxels: int) -> "xr.DataArray":
        """The selected flux in the cube's unit, lazily, with one dask chunk for each tile."""
        import dask.array as da
        import xarray as xr

        chunks = da.core.normalize_chunks((-1, *self.tile_shape(voxels)), self.shape)
        values = da.map_blocks(_Reader(self), chunks=chunks, meta=np.zeros((0, 0, 0)), name=None)
        channels, rows, columns = self.window
        coordinates = {
            "spectral": self.axis.values[channels],
            "y": np.arange(rows.start, rows.stop),
            "x": np.arange(columns.start, columns.stop),
        }
        return xr.DataArray(values, coordinates, list(coordinates), attrs={"units": self.unit})

    def _read_flux(self, region: Region) -> tuple[Floats, bool]:
        """The flux, and whether any may be zero."""
        from unmixcore.readers.voxels.screening import Screen

        ceiling, fills = min(self.ceiling / self.scale, LARGEST), np.divide(self.fills, self.scale)
        if self.flux.is_plain and 1e-30 < self.scale < 1e30:
            screen, source = Screen(1 / self.scale, ceiling, fills), self.flux.source
            if isinstance(source, RawFile):
                return self.flux.with_source(screen.over(source)).copy(region), screen.saw_zero
            return screen(self.flux.copy(region)), screen.saw_zero
        screen = Screen(1, ceiling, fills)
        flux = np.empty([part.stop - part.start for part in region], np.float32)
        slowest = int(np.argmin([axis or 0 for axis in self.flux.axes]))
        slab = list(flux.shape)  # small enough to be decoded and turned within the cache
        slab[slowest] = max(SLAB_VOXELS * slab[slowest] // flux.size, 1)
        for place in regions(flux.shape, tuple(slab)):
            flux[place] = self.flux.read(_shifted(place, region), self.scale)
        return screen(flux), screen.saw_zero

    def _fill(self, flux: Floats, zero: Mask) -> Mask:
        """The zeros that stand for no data: pixels with nothing else, and gaps in the others."""
        if self.zeros == "missing" or self.shortest_gap == 1:
            return zero
        fill = zero & (zero | np.isnan(flux)).all(axis=0)
        return fill | in_runs(zero, self.shortest_gap) if self.shortest_gap else fill


def filled_pixels(flux: Floats, scale: float = 1.0) -> Mask:
    """Pixels that hold one impossible value throughout, such as -999 or 1e20."""
    suspect = (flux[0] == flux[-1]) & ((flux[0] < 0) | (flux[0] > np.float64(1e15 / scale)))
    suspect[suspect] = (flux[:, suspect] == flux[0, suspect]).all(axis=0)
    return suspect


def _shifted(region: Region, within: Region) -> Region:
    pairs = zip(region, within, strict=True)
    return tuple(slice(whole.start + part.start, whole.start + part.stop) for part, whole in pairs)


class _Reader:
    def __init__(self, cube: Cube) -> None:
        self.cube = cube

    def __call__(self, block_info: Any = None) -> Floats:
        tile = tuple(slice(*span) for span in block_info[None]["array-location"][1:])
        return self.cube.read(tile).flux * np.float64(self.cube.scale)
