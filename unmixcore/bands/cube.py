"""The files as one cube. Its voxels stay in the files, or in their regridded copies."""

from dataclasses import dataclass, replace

import numpy as np

from unmixcore.bands.axes import Course, Kind
from unmixcore.bands.grids import Footing
from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.regrid import Smoothing
from unmixcore.readers.cube import Block, Cube
from unmixcore.readers.voxels.planes import Region

WHOLE = 0.995  # of a kernel; what lies beyond an edge then changes a value by under 0.2%
CONTRAST = 0.3  # by which the sky beyond an edge may differ from that within it
LEAST_KEPT = 1 / 3  # of a field that is nearly all rim


@dataclass(frozen=True)
class Band:
    """One file. From `cube` on, the fields are final only after the join."""

    course: Course
    footing: Footing
    smoothing: Smoothing | None
    to_unit: Floats  # for each selected channel
    cube: Cube
    matched: Cube | None = None  # on the common grid and beam, within the footing's box
    weight: Floats | None = None  # the share of each pixel's kernel that lies on data
    noise: float = 1.0  # typical, in its own unit; it stands in for uncertainties that it lacks
    factor: float = 1.0  # by which it is multiplied to meet the others
    factor_error: float = np.nan  # NaN if no overlap settles it
    adjustment: Floats | None = None  # a further factor for each pixel of the box

    @property
    def is_regridded(self) -> bool:
        return self.smoothing is not None or not self.footing.aligned

    def read(self, channels: slice, tile: Region, unit: float) -> tuple[Floats, Floats]:
        """Flux and sigma in a tile of its box, over `unit`. Sigma may need broadcasting."""
        assert self.matched is not None
        flux, sigma = only_channels(self.matched, channels).read(tile)
        to_unit = self.factor * self.to_unit[channels, None, None] * (self.matched.scale / unit)
        factor: Floats = to_unit.astype(np.float32)
        if self.adjustment is not None:
            factor = factor * self.adjustment[tile]
        flux *= factor
        return flux, factor * (
            np.float32(self.noise / self.matched.scale) if sigma is None else sigma
        )


@dataclass(frozen=True)
class JoinedCube(Cube):
    kind: Kind = "bands"
    bands: tuple[Band, ...] = ()
    discordant: Mask | None = None  # the pixels in which overlapping bands are far apart
    only: Mask | None = None  # if given, the other pixels read as empty

    def read(self, tile: Region) -> Block:
        channels, *sky = self.stored_region(tile)
        shape = (channels.stop - channels.start, *(part.stop - part.start for part in sky))
        planes = np.full((1 + (self.uncertainty is not None), *shape), np.nan, np.float32)
        for band in self.bands if self.only is None or self.only[*sky].any() else ():
            places, box = band.course.places, band.footing.box
            wanted = (places >= channels.start) & (places < channels.stop)
            both = common_part(tuple(sky), box)
            if not (wanted.any() and both):
                continue
            kept, places = band.course.kept[wanted], places[wanted] - channels.start
            own = slice(int(kept.min()), int(kept.max()) + 1)
            flux, sigma = band.read(own, within(both, box), self.scale)
            place = (_run(places), *within(both, tuple(sky)))
            chosen = _run(kept - own.start)
            planes[0][place] = flux = flux[chosen]
            if len(planes) > 1:
                sigma = np.where(np.isnan(flux), flux, sigma[chosen])
                if self.only is None and band.is_regridded and band.weight is not None:
                    _add_rim_error(sigma, flux, band.weight[within(both, box)])
                planes[1][place] = sigma
        self.leave_out(planes, (channels, *sky))
        if self.only is not None:
            np.copyto(planes, np.nan, where=~self.only[*sky])
        return Block(planes[0], planes[1] if len(planes) > 1 else None)


def _add_rim_error(sigma: Floats, flux: Floats, weight: Floats) -> None:
    """It is the same in all channels, so that it must not average down over them."""
    rim = (weight > 0) & (weight < WHOLE)
    bias = CONTRAST * (1 - weight[rim]) * flux[:, rim]
    sigma[:, rim] = np.hypot(sigma[:, rim], bias * len(flux) ** 0.5)


def least_affected(weights: Floats) -> Mask:
    """Of the pixels in all (band, y, x) `weights`: those far from any rim, else the best."""
    least = weights.min(axis=0)
    best = np.quantile(least[least > 0], 1 - LEAST_KEPT) if least.any() else 1
    return least >= min(WHOLE, best)


def only_channels(cube: Cube, channels: slice) -> Cube:
    """The cube with a narrower selection. `channels` count from the start of its present one."""
    first, *sky = cube.window
    start, stop = first.start + channels.start, min(first.start + channels.stop, first.stop)
    blank = tuple(channel for channel in cube.blank_channels if start <= channel < stop)
    return replace(cube, selection=(slice(start, stop), *sky), blank_channels=blank)


def common_part(one: Region, other: Region) -> Region | None:
    both = tuple(
        slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(one, other, strict=True)
    )
    return both if all(part.start < part.stop for part in both) else None


def within(region: Region, outer: Region) -> Region:
    return tuple(
        slice(a.start - b.start, a.stop - b.start) for a, b in zip(region, outer, strict=True)
    )


def _run(index: np.ndarray) -> slice | np.ndarray:
    """As a slice where it is one, which spares a copy."""
    return slice(index[0], index[-1] + 1) if (np.diff(index) == 1).all() else index
