"""From peaks and their names to lines: the channels, the continuum and the way to measure each."""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from unmixcore.measure.band import Band
from unmixcore.measure.multiplets import fit_multiplet
from unmixcore.measure.peaks import CORE, FWHM, NO_FLANKS, Flanks, Peak, flanks_of, free_channels
from unmixcore.measure.redshift import Names
from unmixcore.measure.spectra import Summed
from unmixcore.measure.transitions import ALWAYS, DOUBLETS, Transition, transitions
from unmixcore.motion import LIGHT_KMS
from unmixcore.numerics.arrays import Floats, Integers

CLEAR = 30.0  # signal-to-noise ratio from which a line's own profile is good to 5% in area
SLIGHT = 0.05  # of a line's flux: less than this beside it is taken as its wing
HORNS = 600.0  # km/s between the peaks of one galaxy's line, at most
NOTABLE = 0.15  # of a line's listed strength, from which another in its blend is named
WIDER = 4.0  # times a line's width, from which a peak beneath it is its continuum
ANCHOR = 0.004  # of the wavelength, on each side of a band's end, over which the level is taken


class Way(Enum):
    """The values say it to the user."""

    WHOLE = "the whole of its component"
    PROFILE = "its profile fitted in each pixel, at its group's velocity and width"
    GAUSSIAN = "a Gaussian fitted in each pixel, at the velocity and width of brighter lines"
    SUM = "the sum over its channels, above a straight continuum through those beside them"
    BAND = "the sum over its channels, above a straight continuum between its two ends"


class Line(NamedTuple):
    """Places and widths are in channels of the band, at a shift of zero."""

    summed: Summed
    name: str
    transition: Transition | None
    way: Way
    channels: slice
    flanks: Flanks
    core: slice  # the channels of its strongest part
    centre: float  # its centroid; of a multiplet, its reference line
    sigma: float  # of a Gaussian of the same FWHM; of a multiplet, one member's
    clarity: float
    retouch: Floats | None = None  # amounts of the `variations` that the data add to its profile

    @property
    def places(self) -> Integers:
        return np.arange(self.channels.start, self.channels.stop)

    @property
    def is_multiplet(self) -> bool:
        return bool(self.transition and self.transition.pattern)

    @property
    def is_blend(self) -> bool:
        return " + " in self.name or self.name in DOUBLETS

    @property
    def is_fitted(self) -> bool:
        return self.way in (Way.PROFILE, Way.GAUSSIAN)

    @property
    def flux(self) -> float:
        """Summed over its channels, whatever their width."""
        return float(self.part_of(self.summed.values).sum())

    def part_of(self, spectra: Floats) -> Floats:
        """What these spectra hold of the line, with zeros in the other channels."""
        part = np.zeros_like(spectra)
        part[..., self.channels] = spectra[..., self.channels]
        part[..., self.channels] -= self.flanks.continuum(spectra, self.places)
        return part

    def gaussian(self, size: int) -> Floats:
        return np.exp(-0.5 * np.minimum(((np.arange(size) - self.centre) / self.sigma) ** 2, 200))


class _Run(NamedTuple):
    """Neighbouring peaks that are one line."""

    main: Peak
    transition: Transition | None
    start: int
    stop: int
    touches_next: bool

    @property
    def flux(self) -> float:
        return self.main.height * self.main.sigma


def lines_of(band: Band, summed: Summed, names: Names) -> list[Line]:
    """In order. PAH bands are left to `bands_at`, but for the peaks that were named as such."""
    runs = _runs(band, summed, names)
    has_bands = any(name and name.is_band for name in names)
    lines = [_line(band, summed, run, has_bands) for run in runs]
    most = max((line.flux for line in lines), default=0.0)
    lines = [line for line in lines if not _is_outshone(band, line, lines, most)]
    narrow = [line for line in lines if not (line.transition and line.transition.is_band)]
    clear = [line for line in narrow if line.clarity >= CLEAR and not line.is_multiplet]
    if not (summed.is_pooled or band.is_line_cube):
        lines = [_after(band, line, clear) for line in lines]
    lines = sorted(lines + _unseen(band, narrow, clear), key=lambda line: line.centre)
    if len(lines) == 1 and summed.bare and not summed.is_pooled:
        way = Way.WHOLE if len(summed.members) == 1 else Way.PROFILE
        return [_with_blends(band, lines[0]._replace(way=way, channels=slice(0, band.size)), lines)]
    return [_with_blends(band, line, lines) for line in lines]


def shift_of(band: Band, line: Line) -> float:
    """The log of 1 + z, in the stored spectrum."""
    assert line.transition is not None
    return float(band.at(band.stretch, line.centre)) - line.transition.stretch


def bands_at(band: Band, summed: Summed, shift: float) -> list[Line]:
    """Every listed PAH band whose two ends the cube covers, in the light of all groups."""
    lines = []
    for listed in (t for t in transitions() if t.is_band):
        ends = listed.stretch + shift + np.log(listed.ends)
        low, high = (band.place_at(end) for end in ends)
        gaps = np.diff(band.stretch[int(low) : int(high) + 2]) if high - low > 3 else [np.inf]
        if max(gaps) > listed.width:
            continue
        sides = (
            np.union1d(np.flatnonzero(abs(band.stretch - end) < ANCHOR), [round(place)])
            for end, place in zip(ends, (low, high), strict=True)
        )
        channels = slice(round(low), round(high) + 1)
        line = Line(
            summed, listed.name, listed, Way.BAND, channels, Flanks(*sides), channels, 0, 0, np.inf
        )
        lines.append(_located(line))
    return lines


def _runs(band: Band, summed: Summed, names: Names) -> list[_Run]:
    runs: list[_Run] = []
    for peak, name in zip(summed.peaks, names, strict=True):
        run = _Run(peak, name, peak.start, peak.stop, peak.touches_next)
        if runs and runs[-1].touches_next and _are_one(band, runs[-1], run):
            last = runs.pop()
            lead = max(last, run, key=lambda r: (r.transition is not None, r.flux))
            run = lead._replace(start=last.start, stop=run.stop, touches_next=run.touches_next)
        runs.append(run)
    return runs


def _are_one(band: Band, one: _Run, other: _Run) -> bool:
    """Of two that touch."""
    if one.transition and other.transition:
        return False
    if band.is_line_cube or min(one.flux, other.flux) < SLIGHT * max(one.flux, other.flux):
        return True
    apart = np.ptp(band.at(band.doppler, [one.main.centre, other.main.centre]))
    return bool((one.transition or other.transition) and apart < HORNS)


def _line(band: Band, summed: Summed, run: _Run, has_bands: bool) -> Line:
    way, core = Way.SUM if summed.is_pooled else Way.PROFILE, slice(run.start, run.stop)
    peak, listed = run.main, run.transition
    flanks = _flanks(summed, core, peak.sigma)
    if has_bands and listed and _is_on_a_band(listed):  # which is its continuum
        reach = max(2 * peak.sigma, 1.5)
        core = slice(
            max(round(peak.centre - reach), 1), min(round(peak.centre + reach) + 1, band.size - 1)
        )
        flanks = Flanks(np.array([core.start - 1]), np.array([core.stop]))
    name = listed.name if listed else ""
    line = Line(
        summed, name, listed, way, core, flanks, core, peak.centre, peak.sigma, peak.clarity
    )
    if listed and listed.is_band:
        return line
    return _as_multiplet(band, line) if line.is_multiplet else _located(line)


def _is_on_a_band(listed: Transition) -> bool:
    bands = (t for t in transitions() if t.is_band and not listed.is_band)
    return any(t.ends[0] < t.frequency / listed.frequency < t.ends[1] for t in bands)


def _flanks(summed: Summed, channels: slice, sigma: float) -> Flanks:
    if summed.bare:
        return NO_FLANKS
    alike = [peak for peak in summed.peaks if peak.sigma < WIDER * sigma]
    free = free_channels(alike, len(summed.values))
    free[channels] = False
    return flanks_of(channels.start, channels.stop, free)


def _located(line: Line) -> Line:
    """With the centroid and the width that its channels show."""
    profile = np.maximum(line.part_of(line.summed.values), 0)
    if not profile.any():
        return line._replace(
            centre=line.centre or float(line.places.mean()), sigma=line.sigma or 1.0
        )
    low, high = edges(profile, 0.5)
    centre = float(np.average(np.arange(len(profile)), weights=profile))
    return line._replace(centre=centre, sigma=max(high - low, 1) / FWHM)


def edges(profile: Floats, share: float) -> tuple[float, float]:
    """The outermost places at which a profile has this share of its peak."""
    level, padded = share * profile.max(), np.pad(profile, 1)
    first, last = np.flatnonzero(padded >= level)[[0, -1]]
    low = first - (padded[first] - level) / (padded[first] - padded[first - 1])
    high = last + (padded[last] - level) / (padded[last] - padded[last + 1])
    return float(low - 1), float(high - 1)


def _as_multiplet(band: Band, line: Line) -> Line:
    """With the channels of all its members, however faint."""
    assert line.transition is not None
    pattern, step = line.transition.pattern, band.step(line.centre)
    tallest, sigma = float(band.at(band.doppler, line.centre)), line.sigma * step

    def spanning(low: float, high: float) -> Line:
        first, last = band.place_of([low + pattern[0][0], high + pattern[-1][0]])
        channels = slice(min(int(first), line.core.start), max(int(last) + 1, line.core.stop))
        return line._replace(channels=channels, flanks=_flanks(line.summed, channels, np.inf))

    reach = pattern[-1][0] - pattern[0][0] + CORE * sigma
    wide = spanning(tallest - reach, tallest + reach)
    speeds, spectrum = band.doppler[wide.channels], wide.part_of(line.summed.values)[wide.channels]
    centre, sigma = fit_multiplet(speeds, spectrum, pattern, tallest, sigma)
    margin = (CORE + 1) * sigma + reach / 10  # a second cloud on the line of sight comes too
    line = spanning(centre - margin, centre + margin)
    return line._replace(centre=float(band.place_of(centre)), sigma=sigma / step)


def _is_outshone(band: Band, line: Line, lines: Sequence[Line], most: float) -> bool:
    """Whether it is a multiplet's member or, in a line cube, a ripple beside the `most` flux."""
    if line.transition:
        return False
    if any(o.is_multiplet and o.channels.start <= line.centre < o.channels.stop for o in lines):
        return True
    return band.is_line_cube and line.flux < SLIGHT * most


def _after(band: Band, line: Line, clear: Sequence[Line]) -> Line:
    """A faint line, with the velocity and the width of the nearest clear one."""
    if not clear or line.clarity >= CLEAR or (line.transition and line.transition.is_band):
        return line
    guide = min(clear, key=lambda other: abs(other.centre - line.centre))
    if not 1 / WIDER < line.sigma / guide.sigma < WIDER:
        return line
    centre = line.centre
    named = [other for other in clear if other.transition]
    if line.transition and named:
        shift = shift_of(band, max(named, key=lambda other: other.clarity))
        centre = np.nan_to_num(band.place_at(line.transition.stretch + shift), nan=centre)
    # Motion widens all lines by as many km/s, and a spectrograph by about as many channels.
    sigma = guide.sigma * np.sqrt(band.step(guide.centre) / band.step(centre))
    way = Way.SUM if line.summed.is_pooled else Way.GAUSSIAN
    return line._replace(way=way, centre=float(centre), sigma=float(sigma))


def _unseen(band: Band, lines: Sequence[Line], clear: Sequence[Line]) -> list[Line]:
    """The lines of the usual diagnostics that the spectrum does not show."""
    named = [line for line in lines if line.name in ALWAYS]
    if not named:
        return []
    guide, added = max(named, key=lambda line: line.clarity), []
    for listed in transitions():
        centre = band.place_at(listed.stretch + shift_of(band, guide))
        if listed.name not in ALWAYS or listed.name in [line.name for line in named]:
            continue
        reach = max(CORE * guide.sigma, 2)
        is_covered = reach < centre < band.size - 1 - reach and band.step(
            centre
        ) * reach * 3 > np.ptp(band.at(band.doppler, [centre - reach, centre + reach]))
        if is_covered and all(abs(centre - o.centre) > FWHM * o.sigma for o in lines):
            channels = slice(round(centre - reach), round(centre + reach) + 1)
            flanks = _flanks(guide.summed, channels, guide.sigma)
            line = Line(
                guide.summed,
                listed.name,
                listed,
                Way.SUM if guide.summed.is_pooled else Way.GAUSSIAN,
                channels,
                flanks,
                channels,
                centre,
                guide.sigma,
                0.0,
            )
            added.append(_after(band, line, clear or [guide]))
    return added


def _with_blends(band: Band, line: Line, lines: Sequence[Line]) -> Line:
    """Named after all the strong lines that it holds."""
    if line.transition is None or line.transition.is_band or band.is_line_cube:
        return line
    own, taken = line.transition, {other.transition for other in lines}
    shift = np.median(
        [shift_of(band, o) for o in lines if o.transition and not o.transition.is_band]
    )
    reach = FWHM * line.sigma * band.step(line.centre) / LIGHT_KMS
    at = band.at(band.stretch, line.centre) - shift
    blended = [
        listed.name
        for listed in transitions()
        if listed not in taken
        and not listed.is_band
        and listed.strength > NOTABLE * own.strength
        and abs(listed.stretch - at) < reach
    ]
    return line._replace(name=" + ".join([own.name, *blended]))
