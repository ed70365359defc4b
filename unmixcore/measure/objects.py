"""The separate sources of a group on the sky: where each lies, its flux, and its summed line."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from unmixcore.measure.band import Band
from unmixcore.measure.groups import Group
from unmixcore.measure.lines import Line, edges
from unmixcore.measure.moments import speeds_of
from unmixcore.measure.peaks import FWHM
from unmixcore.measure.segmentation import separate, territories
from unmixcore.measure.voxels import BATCH_VOXELS, Light
from unmixcore.numerics.arrays import Floats, Integers, Mask
from unmixcore.numerics.photometry.apertures import aperture, sum_error
from unmixcore.numerics.photometry.fluxes import steadied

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


class Census(NamedTuple):
    sources: list[Source]
    numbers: Integers  # of the source that each pixel is detected in, from one up; else zero
    inside: Mask  # the aperture that holds the group's light


def objects_of(band: Band, group: Group, image: Floats, error: Floats, line: Line | None) -> Census:
    """`image` is the group's unbiased map, and `error` its standard deviation."""
    result, beam_area = band.result, band.result.attrs["noise"]["beam_area"]
    variance = steadied(error / (unit := _typical(error)), beam_area)
    image = np.nan_to_num(group.sign * image / unit).astype(np.float32)
    detected = group.detected & np.isfinite(variance)
    inside = aperture(image, variance, detected, beam_area)
    fwhm = FWHM * line.sigma * band.step(line.centre) if line else np.inf
    numbers = separate(
        np.maximum(image, 0) * detected, variance, detected, beam_area, group.shift / fwhm
    )
    fluxes = [
        (
            group.sign * result["flux"].values[group.members].sum() / unit,
            flux_error(band, group) / unit,
        )
    ]
    if numbers.max() > 1:
        # What the spectra's own errors add is the same share of every source.
        common = np.sqrt(max(fluxes[0][1] ** 2 - sum_error(variance, inside, beam_area) ** 2, 0))
        own = _photometry(image, variance, numbers, beam_area)
        is_real = own[:, 0] > REAL * own[:, 1]
        is_real[0] = True
        numbers = np.r_[0, np.cumsum(is_real) * is_real][numbers]
        share = common / max(abs(fluxes[0][0]), own[:, 0].max(), 1e-30)
        fluxes = [(flux, np.hypot(noise, share * flux)) for flux, noise in own[is_real]]
    profiles, sources = _Profiles(band, group, line) if line else None, []
    for number, (box, (flux, spread)) in enumerate(
        zip(ndimage.find_objects(numbers), fluxes, strict=False), 1
    ):
        y, x = np.nonzero(numbers[box] == number) + np.array([[box[0].start], [box[1].start]])
        light = group.image[y, x].astype(float)
        shares = np.array([np.nansum(result["abundance"].values[k, y, x]) for k in group.members])
        sources.append(
            Source(
                group.number,
                float(np.average(y, weights=light)),
                float(np.average(x, weights=light)),
                len(y),
                np.cov([x, y], aweights=light, ddof=0) + np.eye(2) / 12,
                group.sign * flux * unit,
                spread * unit,
                shares / shares.sum(),
                *(profiles.widths(y, x, light) if profiles else (np.nan,) * 3),
            )
        )
    return Census(sources, numbers, inside)


def _photometry(image: Floats, variance: Floats, numbers: Integers, beam_area: float) -> Floats:
    """Each source's flux and its noise, in an aperture of its own within the sky nearest to it."""
    nearest, rows = territories(numbers), []
    for number, box in enumerate(ndimage.find_objects(nearest), 1):
        own = np.where(nearest[box] == number, variance[box], np.inf)
        inside = aperture(image[box], own, numbers[box] == number, beam_area)
        rows.append((image[box].sum(where=inside, dtype=float), sum_error(own, inside, beam_area)))
    return np.array(rows)


def flux_error(band: Band, group: Group) -> float:
    """That of the group's whole flux."""
    name = "group_flux_error" if "group_flux_error" in band.result else "flux_error"
    return float(band.result[name].values[group.members[0]])


def _typical(error: Floats) -> float:
    """A unit in which squares stay within float32."""
    return float(np.nanmax(error, initial=0)) or 1.0


class _Profiles:
    """One line of a group alone, and of a multiplet one member, to be summed over sources."""

    def __init__(self, band: Band, group: Group, line: Line) -> None:
        parts = line._replace(channels=line.core).part_of(band.spectra[group.members])
        if line.is_multiplet:
            parts = np.tile(line.gaussian(band.size), (len(parts), 1))
        self.light = Light(band, group.members, parts, slice(0, band.size))
        self.band, self.group, self.speeds = band, group, speeds_of(band, line)
        self.sign = group.sign if line.is_multiplet else line.summed.sign

    def widths(self, y: Integers, x: Integers, light: Floats) -> tuple[float, float, float]:
        """The systemic velocity, W50 and W20. A width that the band's end cuts short is NaN."""
        if self.group.moves:
            batches = _sampled(light, self.group.shift[y, x], self.light.spectra.size)
            profile = sum(weights @ self.light.total(y[some], x[some]) for some, weights in batches)
        else:
            maps = self.band.result["abundance"].values
            profile = [np.nansum(maps[k, y, x]) for k in self.light.places] @ self.light.spectra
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


def group_map(
    band: Band, group: Group, lines: Sequence[Line], maps: Floats
) -> tuple[Floats, Floats]:
    """The unbiased map of all of a group's light, and its error.

    Components of one group trade their light, so their errors overstate that of their sum.
    """
    result, own = (
        band.result,
        [n for n, line in enumerate(lines) if line.summed.groups[0] is group and line.is_fitted],
    )
    if len(group.members) > 1 and own and lines[own[0]].summed.bare:
        flux, error = maps[:, own]
        is_seen = np.isfinite(flux).any(axis=0)
        return np.nansum(flux, axis=0), np.where(
            is_seen, np.sqrt(np.nansum(error**2, axis=0)), np.nan
        )
    flux, error = (result[name].values[group.members] for name in ("unclipped", "abundance_error"))
    if len(group.members) == 1:
        return flux[0], error[0]
    correlation = result.attrs["noise"]["channel_correlation"]
    plain_sum = result["noise_rms"].values * np.sqrt(np.sum(band.widths**2) * correlation)
    return flux.sum(axis=0), np.minimum(np.sqrt(np.sum(error**2, axis=0)), plain_sum)
