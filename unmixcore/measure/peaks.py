"""The peaks of a spectrum, whatever continuum they stand on, and the channels that each takes.

Peaks are blobs in scale space: maxima, over position and width, of the spectrum's curvature after
smoothing. Positions and widths are in channels.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from unmixcore.numerics.arrays import Floats, Integers, Mask

FWHM = float(np.sqrt(8 * np.log(2)))  # of a Gaussian, over its sigma
SIGNIFICANT = 5.0  # sigma, which noise reaches in under 1% of spectra of 4,000 channels
STRIKING = 0.25  # of the continuum: higher than starlight stands between its absorption lines
TOUCHING = 0.1  # of the lower peak, that the valley between two parts of one line stays above
WING = 0.003  # of its peak, where a line ends: a Gaussian has 0.07% of its flux beyond
CORE, REACH = 3.0, 8.0  # sigmas that a line takes at least, and at most if it has a continuum
BARE = 0.15  # share of a spectrum that clipped noise and wings leave under its lines
_BEND = 2 / 3**1.5  # a Gaussian's greatest response, over its height


class Peak(NamedTuple):
    centre: float
    sigma: float
    height: float
    clarity: float  # its signal-to-noise ratio
    start: int = 0
    stop: int = 0
    touches_next: bool = False


class Flanks(NamedTuple):
    """The channels on each side, through whose means a straight continuum passes."""

    left: Integers
    right: Integers

    def weights(self, places: Integers, size: int) -> tuple[Floats, Floats]:
        """The continuum at `places` is `spectrum @ means.T @ shares`. Returns those two."""
        sides = [side for side in self if side.size]
        means = np.zeros((len(sides), size))
        for row, side in zip(means, sides, strict=True):
            row[side] = 1 / side.size
        if len(sides) < 2:
            return means, np.ones((len(sides), len(places)))
        along = (places - self.left.mean()) / (self.right.mean() - self.left.mean())
        return means, np.array([1 - along, along])

    def continuum(self, spectra: Floats, places: Integers) -> Floats:
        means, shares = self.weights(places, spectra.shape[-1])
        return spectra @ means.T @ shares


NO_FLANKS = Flanks(np.zeros(0, int), np.zeros(0, int))


def find_peaks(
    spectrum: Floats, noise: Floats, correlation: float, widest: float, open_ended: bool
) -> tuple[list[Peak], bool]:
    """The peaks in order, and whether the spectrum is bare: made of them alone.

    `noise` is each channel's, `correlation` the channels to an independent sample, and `widest`
    the largest FWHM. In an `open_ended` spectrum, a line may be cut by the end of the band.
    """
    blobs = _blobs(spectrum, noise, correlation, widest, open_ended)
    peaks, bare = [_spanning(peak, CORE + 1, len(spectrum)) for peak in sorted(blobs)], False
    for _ in range(2 * bool(peaks)):  # wings that passed for continuum come back on the next turn
        free = free_channels(peaks, len(spectrum))
        if free.any():
            bare = bool(abs(_median(spectrum[free])) * len(free) < BARE * spectrum.sum())
        else:  # the lines fill the band
            bare = bool(abs(min(spectrum[0], spectrum[-1])) < STRIKING * spectrum.max())
        lines = spectrum if bare else spectrum - _continuum(spectrum, free)
        peaks = _with_extents(lines, noise, peaks, bare)
    return peaks, bare


def free_channels(peaks: Sequence[Peak], size: int) -> Mask:
    free = np.ones(size, bool)
    for peak in peaks:
        free[peak.start : peak.stop] = False
    return free


def flanks_of(start: int, stop: int, free: Mask) -> Flanks:
    """The nearest free channels: in all, as many as lie between `start` and `stop`."""
    places, count = np.flatnonzero(free), max((stop - start) // 2, 2)
    if not places.size:
        return Flanks(np.array([0]), np.array([len(free) - 1]))
    left, right = places[places < start][-count:], places[places >= stop][:count]
    # A run of free channels may end at another line, and the next run lie far away.
    return Flanks(
        left[left > left.max(initial=0) - 2 * count],
        right[right < right.min(initial=len(free)) + 2 * count],
    )


def _blobs(
    spectrum: Floats, noise: Floats, correlation: float, widest: float, open_ended: bool
) -> list[Peak]:
    """Those that stand clear of the noise, of the spectrum's own unevenness and of each other."""
    size = len(spectrum)
    largest = max(min(size / 4, np.sqrt(2) * widest / FWHM), 2)
    scales = 0.8 * 2 ** (np.arange(int(3 * np.log2(largest / 0.8)) + 1) / 3)
    margin = int(5 * largest)
    ends = margin, fft.next_fast_len(size + 2 * margin) - size - margin
    if open_ended:
        padded = np.pad(spectrum, ends, constant_values=np.sort(spectrum)[size // 10])
    else:  # a slope that runs on has no curvature; the last channels are often bad
        padded, few = np.pad(spectrum, ends, "reflect"), size // 50 + 1
        padded[:margin] = 2 * _median(spectrum[:few]) - padded[:margin]
        padded[-ends[1] :] = 2 * _median(spectrum[-few:]) - padded[-ends[1] :]
    turned = np.outer(scales, np.pi * np.arange(len(padded)) / len(padded)) ** 2
    filters = turned * np.exp(-np.minimum(turned / 2, 200))
    response = fft.idct(fft.dct(padded) * filters)[:, margin : margin + size]
    spread = np.sqrt(np.mean(filters**2, axis=1) * np.minimum(correlation, 2 * scales))
    is_top = response == ndimage.maximum_filter(response, 3, mode="nearest")
    is_top &= response > (SIGNIFICANT - 1) * np.outer(spread, noise)  # curvature loses a fifth
    found: list[Peak] = []
    for row, at in np.argwhere(is_top)[np.argsort(-response[is_top])].tolist():
        sigma = float(scales[row] * 2 ** (_vertex(response[:, at], row) / 3) / np.sqrt(2))
        if any(abs(at - peak.centre) < FWHM * max(sigma, peak.sigma) / 2 for peak in found):
            continue
        bend = float(response[row, at])
        level, height = _median(_around(spectrum, at, 15 * sigma)), bend / _BEND
        # Crowded bands are uneven on a peak's own scale, but only starlight is on a channel's too.
        rows = [row, min(row, 3)] if height > STRIKING * abs(level) else [row]
        if _falls(padded, at + margin, sigma, height, level) and (
            height > abs(level)
            or any(height > SIGNIFICANT * _uneven(response[n], at, sigma) for n in rows)
        ):
            clarity = bend / float(spread[row] * _around(noise, at, sigma).mean())
            found.append(Peak(at + _vertex(response[row], at), sigma, height, clarity))
    return found


def _uneven(response: Floats, at: int, sigma: float) -> float:
    """The robust scatter of the heights that the spectrum's curvature suggests, beside a peak."""
    near, far = int(5 * sigma) + 1, int(60 * sigma)
    beside = np.r_[response[max(at - far, 0) : max(at - near, 0)], response[at + near : at + far]]
    return 1.48 * _median(np.abs(beside)) / _BEND if len(beside) > near else 0.0


def _falls(spectrum: Floats, at: int, sigma: float, height: float, level: float) -> bool:
    """Whether it does on both sides. Steps and the shoulders of dips only curve as a peak does."""
    reach, top = int(CORE * sigma) + 1, _around(spectrum, at, sigma / 2).max()
    sides = spectrum[max(at - reach, 0) : at + 1], spectrum[at : at + reach + 1]
    return bool(top - max(side.min() for side in sides) > height / 4 and top - level > height / 2)


def _median(values: Floats) -> float:
    """NumPy's takes many times as long over a few values."""
    return float(np.sort(values)[len(values) // 2])


def _around(values: Floats, at: int, reach: float) -> Floats:
    return values[max(at - int(reach) - 1, 0) : at + int(reach) + 2]


def _vertex(values: Floats, top: int) -> float:
    """How far from a maximum the parabola through its neighbours peaks."""
    if not 0 < top < len(values) - 1:
        return 0.0
    before, peak, after = values[top - 1 : top + 2]
    return float((after - before) / (2 * (2 * peak - before - after) or np.inf))


def _spanning(peak: Peak, sigmas: float, size: int) -> Peak:
    reach = sigmas * peak.sigma
    start, stop = int(np.floor(peak.centre - reach)), int(np.ceil(peak.centre + reach)) + 1
    return peak._replace(start=max(start, 0), stop=min(stop, size))


def _continuum(spectrum: Floats, free: Mask) -> Floats:
    level = spectrum.copy()
    for (run,) in ndimage.find_objects(ndimage.label(~free)[0]):
        places = np.arange(run.start, run.stop)
        level[run] = flanks_of(run.start, run.stop, free).continuum(spectrum, places)
    return level


def _with_extents(lines: Floats, noise: Floats, peaks: Sequence[Peak], bare: bool) -> list[Peak]:
    """Each peak with the channels in which it shows, up to the valley between it and the next."""
    size, wide = len(lines), []
    for peak in peaks:
        core, most = _spanning(peak, CORE, size), _spanning(peak, size if bare else REACH, size)
        smooth = ndimage.uniform_filter1d(lines, 2 * int(peak.sigma / 2) + 1)
        ends = np.flatnonzero(smooth <= np.maximum(WING * peak.height, noise / np.sqrt(peak.sigma)))
        start = ends[ends < core.start].max(initial=-1) + 1
        stop = ends[ends >= core.stop].min(initial=size)
        wide.append(peak._replace(start=max(start, most.start), stop=min(stop, most.stop)))
    for n in range(len(wide) - 1):
        one, other = wide[n], wide[n + 1]
        if one.stop >= other.start:
            first, last = round(one.centre), round(other.centre)
            smooth = ndimage.uniform_filter1d(lines, 2 * int(min(one.sigma, other.sigma) / 2) + 1)
            valley = first + int(np.argmin(smooth[first : last + 1]))
            touches = bool(smooth[valley] > TOUCHING * min(smooth[first], smooth[last]))
            border = max(min(max(valley, other.start), one.stop), first + 1)
            wide[n] = one._replace(stop=border, touches_next=touches)
            wide[n + 1] = other._replace(start=border)
    return [peak for peak in wide if peak.stop > peak.start]
