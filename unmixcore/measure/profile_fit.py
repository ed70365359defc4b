"""Lines' fluxes by least squares in each pixel, at the velocity and width of their groups.

Nothing is held above zero, so the maps are unbiased. What the result has beneath the lines, such
as stars and baselines, is taken off the data first. Where that is a continuum, each pixel may
also correct it by a broken line.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from unmixcore.measure.band import Band
from unmixcore.measure.lines import Line
from unmixcore.measure.peaks import CORE, FWHM
from unmixcore.measure.shapes import shapes_of, variations
from unmixcore.measure.voxels import Light, Voxels, variance_of
from unmixcore.numerics.arrays import Floats
from unmixcore.results.model import emitter_of

MARGIN = 10.0  # FWHMs of continuum on each side of a line; fitting them adds 3% to its noise
CONTINUUM = 0.02  # of a line's peak, from which what lies beneath it may need correcting
SLACK = 300.0  # times its noise, to which a line is held where another has the same profile
LEAST_SEEN = 0.3  # of a profile's sum of squares; with less, the pixel does not have the line


def neighbours(
    band: Band, lines: Sequence[Line], share: float = 1.0
) -> Iterator[tuple[list[int], slice]]:
    """The places of lines that must be fitted together, and their channels.

    These have a `share` of the usual margin.
    """
    spans = sorted((*_span(band, line, share), n) for n, line in enumerate(lines) if line.is_fitted)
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
        self.band, self.lines, self.channels = band, lines, channels
        shapes = shapes_of(band, lines)
        carriers = np.concatenate([[carrier] * len(own) for carrier, own in shapes])
        stacked = np.vstack([own for _, own in shapes])
        self.templates = Light(band, carriers, stacked, channels, as_unit=True)
        owner = np.repeat(np.arange(len(lines)), [len(own) for _, own in shapes])
        self.areas = (owner == np.arange(len(lines))[:, None]) * (stacked @ band.widths)
        self.firsts = np.searchsorted(owner, np.arange(len(lines)))
        self.power = np.sum(stacked[self.firsts] ** 2, axis=1)
        self.rest = Light(band, np.arange(len(rest)), rest, channels)
        self.hats = _hats(band, lines, channels, rest)
        self.rows = 3 * (len(stacked) + len(self.hats)) + len(self.rest.places)
        is_retouched = any(line.retouch is not None for line in lines)
        self.is_uniform = emitter_of(band.result).grid is None and not is_retouched

    def measure_at_once(self, voxels: Voxels) -> tuple[Floats, Floats]:
        """As `measure`, if all pixels share their profiles and the noise's pattern.

        They then share their weights too. A pixel with a gap, or without noise, gets NaN.
        """
        y, x, data, pattern, level, amounts, scale = voxels
        clear = self.band.transmission[self.channels]
        weights = self.weights(self.templates.each(y[:1], x[:1]), pattern / clear)[0]
        direct = (weights / pattern).T
        flux = (data @ direct.astype(data.dtype)) * np.float64(scale)
        flux -= amounts @ (self.band.baselines[:, self.channels] @ direct)
        others = np.nan_to_num(self.band.result["abundance"].values[:, y, x][self.rest.places])
        flux -= others.T @ (self.rest.spectra[:, self.rest.inner] * clear @ direct)
        variance = variance_of(weights, self.band)
        return np.where(level > 0, flux.T, np.nan), variance[:, None] * level**2

    def measure(self, voxels: Voxels) -> tuple[Floats, Floats]:
        """The (line, pixel) fluxes and their variances, from the voxels of `channels`."""
        data, noise, profiles = self.prepared(voxels)
        weights = self.weights(profiles, noise)
        flux = np.einsum("plc,pc->lp", weights, data / noise)
        main = profiles[self.firsts] ** 2
        whole = np.maximum(main.sum(axis=2), 0.1 * self.power[:, None])  # it may be broadened
        is_seen = np.sum(main * np.isfinite(noise), axis=2) >= LEAST_SEEN * whole
        return np.where(is_seen, flux, np.nan), variance_of(weights, self.band).T

    def prepared(self, voxels: Voxels) -> tuple[Floats, Floats, Floats]:
        """The data less all but the lines; their noise, infinite in gaps; and the lines' shapes."""
        y, x, data, pattern, level, amounts, scale = voxels
        clear = self.band.transmission[self.channels]
        data = data * np.float64(scale) - amounts @ self.band.baselines[:, self.channels]
        data = data / clear - self.rest.total(y, x)
        noise = level[:, None] * pattern / clear
        # A pixel without a photon shows no scatter, and is no more exact for that.
        noise = np.where(noise == 0, np.max(noise, where=noise > 0, initial=0) or 1, noise)
        noise = np.where(np.isnan(data), np.inf, noise)
        profiles = self.templates.each(y, x)
        for line, n in zip(self.lines, self.firsts, strict=True):
            if line.retouch is not None:
                profiles[n] += np.tensordot(line.retouch, variations(line, profiles[n], y, x), 1)
        return np.nan_to_num(data), noise, profiles

    def weights(self, profiles: Floats, noise: Floats) -> Floats:
        """The (pixel, line, channel) weights that give the fluxes from data over their noise."""
        rows, areas = (
            self.design(profiles, noise),
            np.pad(self.areas, ((0, 0), (0, len(self.hats)))),
        )
        solved = np.linalg.solve(self.grams(rows), areas.T[None]).transpose(0, 2, 1)
        return solved @ rows * (1 + SLACK**-2)  # a line by itself loses nothing

    def design(self, profiles: Floats, noise: Floats) -> Floats:
        hats = np.broadcast_to(self.hats[:, None], (len(self.hats), *noise.shape))
        return np.concatenate([profiles, hats]).transpose(1, 0, 2) / noise[:, None]

    @staticmethod
    def grams(rows: Floats) -> Floats:
        grams = rows @ rows.transpose(0, 2, 1)
        diagonal = np.einsum("pii->pi", grams)
        diagonal += diagonal / SLACK**2 + 1e-12 * diagonal.max(axis=1, keepdims=True) + 1e-300
        return grams


def _span(band: Band, line: Line, share: float) -> tuple[int, int]:
    """The channels that a line reaches in any pixel, and a margin of continuum."""
    group, step = line.summed.groups[0], band.step(line.centre)
    margin = (
        share * MARGIN * FWHM * line.sigma
        + CORE * np.quantile(np.abs(group.broadening), 0.99) / step
    )
    low, high = group.shift.min() / step - margin, group.shift.max() / step + margin
    start, stop = line.channels.start + int(np.floor(low)), line.channels.stop + int(np.ceil(high))
    return max(start, 0), min(stop, band.size)


def _hats(band: Band, lines: Sequence[Line], channels: slice, rest: Floats) -> Floats:
    """The pieces of a broken line over the channels, if a continuum lies beneath."""
    size, flux = channels.stop - channels.start, np.abs(band.result["flux"].values)
    level = np.median(flux @ np.abs(rest[:, channels]))
    faintest = min(np.abs(line.part_of(line.summed.values)).max() for line in lines)
    length = 2 * MARGIN * FWHM * max(line.sigma for line in lines)
    if level <= CONTINUUM * faintest or size < length / 6:
        return np.zeros((0, size))
    knots = np.linspace(0, size - 1, max(round(size / length), 1) + 1)
    return np.maximum(1 - np.abs(np.arange(size) - knots[:, None]) / knots[1], 0)
