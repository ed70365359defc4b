"""The separate sources of a group on the sky: where each lies, its flux, and its summed line."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from unmixcore.measure.band import Band
from unmixcore.measure.group_maps import GroupMap
from unmixcore.measure.groups import Group
from unmixcore.measure.lines import Line, edges
from unmixcore.measure.moments import speeds_of
from unmixcore.measure.peaks import FWHM
from unmixcore.measure.segmentation import separate, territories
from unmixcore.measure.voxels import BATCH_VOXELS, Light
from unmixcore.numerics.arrays import Floats, Integers, Mask
from unmixcore.numerics.photometry.apertures import aperture, sum_error
from unmixcore.readers.voxels.planes import Region

REAL = 3.0  # sigma that a further source's flux must have; sidelobes are detected, but add to none
MOST_PIXELS = 4000  # that are drawn for a summed line; its widths are then good to 1%


class Source(NamedTuple):
    group: int
    y: float  # of the maps
    x: float
    pixels: int
    spread: Floats  # the second moments of its light over (x, y)
    flux: float
    error: float
    shares: Floats  # of its flux, in each component
    velocity: float
    w50: float
    w20: float


def objects_of(band: Band, sky: GroupMap, line: Line | None) -> tuple[list[Source], Integers]:
    """The sources, and the one that is detected in each pixel: from one up, or else zero."""
    group = sky.group
    fwhm = FWHM * line.sigma * band.step(line.centre) if line else np.inf
    light, noise = np.maximum(sky.image, 0) * group.detected, sky.error / abs(sky.unit)
    numbers = separate(light, noise, group.detected, sky.beam_area, group.shift / np.float32(fwhm))
    fluxes = np.array([[sky.flux, sky.flux_error]])
    if numbers.max() > 1:
        numbers, fluxes = _each_by_itself(sky, numbers)
    profiles, sources = _Profiles(band, group, line) if line else None, []
    maps = band.result["abundance"].values
    for n, box in enumerate(ndimage.find_objects(numbers)):
        own = numbers[box] == n + 1
        y, x, spread = _second_moments(group.image[box] * own)
        amounts = np.array([np.nansum(maps[k][box], where=own) for k in group.members])
        speeds = profiles.widths(box, own, amounts) if profiles else (np.nan,) * 3
        place = y + box[0].start, x + box[1].start, int(own.sum()), spread
        flux, error = fluxes[n]
        sources.append(Source(group.number, *place, flux, error, amounts / amounts.sum(), *speeds))
    return sources, numbers


def _each_by_itself(sky: GroupMap, numbers: Integers) -> tuple[Integers, Floats]:
    """The numbers of the sources that are real, and each one's flux and error.

    Each has an aperture of its own, within the sky that is nearest to it.
    """
    image, nearest, rows = sky.image, territories(numbers), []
    for number, box in enumerate(ndimage.find_objects(nearest), 1):
        own = np.where(nearest[box] == number, sky.variance[box], np.inf)
        inside = aperture(image[box], own, numbers[box] == number, sky.beam_area)
        flux = image[box].sum(where=inside, dtype=float)
        rows.append((flux, sum_error(own, inside, sky.beam_area)))
    flux, noise = np.transpose(rows)
    is_real = (flux > REAL * noise) | (np.arange(len(flux)) == 0)
    # What the spectra's own errors add is the same share of every source.
    whole = sum_error(sky.variance, sky.inside, sky.beam_area)
    common = np.sqrt(max((sky.flux_error / sky.unit) ** 2 - whole**2, 0))
    error = np.hypot(noise, common * flux / max(sky.flux / sky.unit, flux.max(), 1e-30))
    renumbered = np.r_[0, np.cumsum(is_real) * is_real].astype(np.int32)
    return renumbered[numbers], np.column_stack([flux * sky.unit, error * abs(sky.unit)])[is_real]


def _second_moments(light: Floats) -> tuple[float, float, Floats]:
    """The centroid's row and column, and the covariance over (x, y), with a pixel's own."""
    rows, columns = (light.sum(axis, dtype=float) / light.sum(dtype=float) for axis in (1, 0))
    y, x = (shares @ np.arange(len(shares)) for shares in (rows, columns))
    dy, dx = np.arange(len(rows)) - y, np.arange(len(columns)) - x
    cross = dy @ (light @ dx.astype(light.dtype)) / light.sum(dtype=float)
    return y, x, np.array([[columns @ dx**2, cross], [cross, rows @ dy**2]]) + np.eye(2) / 12


class _Profiles:
    """One line of a group alone, and of a multiplet one member, to be summed over sources."""

    def __init__(self, band: Band, group: Group, line: Line) -> None:
        parts = line._replace(channels=line.core).part_of(band.spectra[group.members])
        if line.is_multiplet:
            parts = np.tile(line.gaussian(band.size), (len(parts), 1))
        self.light = Light(band, group.members, parts, slice(0, band.size))
        self.band, self.group, self.speeds = band, group, speeds_of(band, line)
        self.sign = group.sign if line.is_multiplet else line.summed.sign

    def widths(self, box: Region, own: Mask, amounts: Floats) -> tuple[float, float, float]:
        """The systemic velocity, W50 and W20. A width that the band's end cuts short is NaN."""
        profile = amounts[np.isin(self.group.members, self.light.places)] @ self.light.spectra
        if self.group.moves:
            y, x = np.nonzero(own) + np.array([[box[0].start], [box[1].start]])
            light = self.group.image[y, x].astype(float)
            batches = _sampled(light, self.group.shift[y, x], self.light.spectra.size)
            profile = np.sum([w @ self.light.total(y[some], x[some]) for some, w in batches], 0)
        profile = self.sign * np.asarray(profile)
        if not profile.max() > 0:
            return np.nan, np.nan, np.nan
        places = np.array([edges(profile, share) for share in (0.5, 0.2)])
        places[(places < 0) | (places > self.band.size - 1)] = np.nan
        w50, w20 = np.diff(self.band.at(self.band.doppler, places))[:, 0].tolist()
        middle = self.band.at(self.speeds.values, places[0]).mean() if self.speeds else np.nan
        return float(middle), w50, w20


def _sampled(light: Floats, shift: Floats, voxels: int) -> Iterator[tuple[Integers, Floats]]:
    """Batches of pixels and their weights: all of a small source, or even steps in its light."""
    chosen, weights = np.arange(len(light)), np.ones(len(light))
    if len(light) > MOST_PIXELS:
        order = np.argsort(shift)
        steps = (np.arange(MOST_PIXELS) + 0.5) / MOST_PIXELS * light.sum()
        chosen = order[np.searchsorted(np.cumsum(light[order]), steps)]
        weights = 1 / light[chosen]
    batch = max(BATCH_VOXELS // max(voxels, 1), 1)
    for first in range(0, len(chosen), batch):
        yield chosen[first : first + batch], weights[first : first + batch]
