"""Lines' fluxes by least squares in each pixel, at the velocity and width of their groups.

Nothing is held above zero, so the maps are unbiased. What the result has beneath the lines, such
as stars and baselines, is taken off the data first. Where that is a continuum, each pixel may
also correct it by a broken line.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from unmixcore.measure.band import Band
from unmixcore.measure.lines import Line, Way
from unmixcore.measure.peaks import CORE, FWHM
from unmixcore.measure.voxels import Voxels, baselines, light, variance_of, with_spectra
from unmixcore.numerics.arrays import Floats
from unmixcore.results.model import pixel_spectra

MARGIN = 10.0  # FWHMs of continuum on each side of a line; fitting them adds 3% to its noise
MINOR = 0.05  # of a line's main shape, below which its other shapes change its flux by under 1%
CONTINUUM = 0.02  # of a line's peak, from which what lies beneath it may need correcting
SLACK = 30.0  # times its noise, to which a line is held where another has the same profile
LEAST_SEEN = 0.3  # of a profile's sum of squares; with less, the pixel does not have the line


def neighbours(band: Band, lines: Sequence[Line]) -> Iterator[tuple[list[int], slice]]:
    """The places of lines that must be fitted together, and their channels."""
    spans = sorted((*_span(band, line), n) for n, line in enumerate(lines) if line.is_fitted)
    places: list[int] = []
    first = last = 0
    for start, stop, n in spans:
        if places and start >= last:
            yield places, slice(first, last)
            places = []
        first, last = (first, max(last, stop)) if places else (start, stop)
        places.append(n)
    if places:
        yield places, slice(first, last)


def beneath(band: Band, lines: Sequence[Line]) -> Floats:
    """The components' spectra without the lines that are fitted."""
    spectra = band.spectra.copy()
    for line in (line for line in lines if line.is_fitted):
        members = line.summed.members
        spectra[members] = (
            0 if line.summed.bare else spectra[members] - line.part_of(spectra[members])
        )
    return spectra


class ProfileFit:
    """Of some lines, on channels that hold no others that are fitted."""

    def __init__(self, band: Band, lines: Sequence[Line], channels: slice, rest: Floats) -> None:
        self.band, self.channels = band, channels
        # The model moves light in from beyond the channels.
        reach = _reach(band, band.result, channels) + 8
        outer = slice(max(channels.start - reach, 0), min(channels.stop + reach, band.size))
        self.inner = slice(channels.start - outer.start, channels.stop - outer.start)
        near = band.result.isel(spectral=outer)
        shapes = [_shapes(band, line) for line in lines]
        carriers = np.concatenate([[carrier] * len(own) for carrier, own in shapes])
        stacked = np.vstack([own for _, own in shapes])
        self.templates = with_spectra(near, carriers, stacked[:, outer])
        ones = np.broadcast_to(np.float32(1), self.templates["abundance"].shape)
        self.templates["abundance"] = self.templates["abundance"].copy(data=ones)
        owner = np.repeat(np.arange(len(lines)), [len(own) for _, own in shapes])
        self.areas = (owner == np.arange(len(lines))[:, None]) * (stacked @ band.widths)
        self.firsts = np.searchsorted(owner, np.arange(len(lines)))
        self.power = np.sum(stacked[self.firsts] ** 2, axis=1)
        others = np.flatnonzero(rest[:, outer].any(axis=1))
        self.rest = with_spectra(near, others, rest[others, outer]) if others.size else None
        self.hats = _hats(band, lines, channels, rest)

    def measure(self, voxels: Voxels) -> tuple[Floats, Floats]:
        """The (line, pixel) fluxes and their variances."""
        result = self.band.result
        amounts, shapes = baselines(result, voxels.y, voxels.x)
        data = (
            voxels.flux[:, self.channels] * np.float64(voxels.scale)
            - amounts @ shapes[:, self.channels]
        )
        if self.rest is not None:
            data -= light(self.rest, voxels)[:, self.inner]
        seen = ~np.isnan(data)
        profiles = pixel_spectra(self.templates, voxels.y, voxels.x)[..., self.inner]
        hats = np.broadcast_to(self.hats[:, None], (len(self.hats), *data.shape))
        rows = np.concatenate([np.nan_to_num(profiles), hats]).transpose(1, 0, 2) * seen[:, None]
        level, pattern = voxels.noise(self.band, self.channels)
        rows /= pattern[:, None]
        grams = rows @ rows.transpose(0, 2, 1)
        diagonal = np.einsum("pii->pi", grams)
        diagonal += diagonal / SLACK**2 + 1e-12 * diagonal.max(axis=0) + 1e-300
        areas = np.pad(self.areas, ((0, 0), (0, len(self.hats))))
        weights = np.linalg.solve(grams, areas.T[None]).transpose(0, 2, 1) @ rows
        weights *= 1 + SLACK**-2  # a line by itself loses nothing
        flux = np.einsum("plc,pc->lp", weights, np.where(seen, data, 0) / pattern)
        variance = level**2 * variance_of(weights, result.attrs["noise"]["channel_correlation"]).T
        main = np.nan_to_num(profiles[self.firsts]) ** 2
        whole = np.maximum(main.sum(axis=2), 0.1 * self.power[:, None])  # it may be broadened
        return np.where(np.sum(main * seen, axis=2) >= LEAST_SEEN * whole, flux, np.nan), variance


def _span(band: Band, line: Line) -> tuple[int, int]:
    """The channels that a line reaches in any pixel, and a margin of continuum."""
    group, step = line.summed.groups[0], band.step(line.centre)
    margin = MARGIN * FWHM * line.sigma + CORE * np.quantile(np.abs(group.broadening), 0.99) / step
    low, high = group.shift.min() / step - margin, group.shift.max() / step + margin
    start, stop = line.channels.start + int(np.floor(low)), line.channels.stop + int(np.ceil(high))
    return max(start, 0), min(stop, band.size)


def _reach(band: Band, result: xr.Dataset, channels: slice) -> int:
    """The largest shift of any group, in channels."""
    shift = np.nanmax(np.abs(result["shift"].values), initial=0) if "shift" in result else 0
    return int(shift / min(band.step(channels.start), band.step(channels.stop - 1)))


def _shapes(band: Band, line: Line) -> tuple[int, Floats]:
    """A component whose fields the line follows, and the shapes that it takes over the sky."""
    members, group = line.summed.members, line.summed.groups[0]
    parts = line.part_of(band.spectra[members])
    shares = np.abs(band.result["flux"].values[members] * (parts @ band.widths))
    carrier = int(members[np.argmax(shares)])
    if line.way is Way.GAUSSIAN:
        return carrier, line.gaussian(band.size)[None]
    maps = np.nan_to_num(band.result["abundance"].values[members][:, group.detected]).astype(float)
    power, turn = np.linalg.eigh(maps @ maps.T if maps.any() else np.diag(shares))
    mixed = np.sqrt(np.maximum(power, 0))[:, None] * turn.T @ parts
    _, sizes, shapes = np.linalg.svd(mixed, full_matrices=False)
    shapes = shapes[: 1 + np.sum(sizes[1:] > sizes[0] * max(MINOR, CORE / line.clarity))]
    return carrier, shapes * np.where(shapes.sum(axis=1) < 0, -1, 1)[:, None]


def _hats(band: Band, lines: Sequence[Line], channels: slice, rest: Floats) -> Floats:
    """The pieces of a broken line over the channels, if a continuum lies beneath."""
    size, flux = channels.stop - channels.start, np.abs(band.result["flux"].values)
    level = np.median(flux @ np.abs(rest[:, channels]))
    faintest = min(np.abs(line.part_of(line.summed.values)).max() for line in lines)
    length = 2 * MARGIN * FWHM * max(line.sigma for line in lines)
    if level <= CONTINUUM * faintest or size < length / 3:
        return np.zeros((0, size))
    knots = np.linspace(0, size - 1, max(round(size / length), 1) + 1)
    return np.maximum(1 - np.abs(np.arange(size) - knots[:, None]) / knots[1], 0)
