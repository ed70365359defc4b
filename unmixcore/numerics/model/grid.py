"""Evenly spaced knots along the Doppler coordinate, and spectra as splines on them.

A Doppler shift moves every channel equally far along that coordinate, whatever the cube's axis.
All shifts and widths in this package are in knots.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.numerics.compiled import kernel
from unmixcore.numerics.simd import LANES

NARROWEST, BROADEST = np.log(0.3), np.log(36.0)  # a line's variance over its typical one
SHARPEST_DETAIL = 3.5  # radians per line width. Finer detail is noise, and is not sharpened
FINEST_LINE = 0.75  # knots; white noise peaks below this width, and Hanning-smoothed noise at it
MARGIN = 16  # knots between the farthest shift and the seam of the Fourier transform


class Sampling(NamedTuple):
    """The channels on the knots of the kernels' tables, a block of them at a time.

    Those knots are even in `exp(bend * position)`, as channels are in wavelength or frequency.
    A shift stretches that, so such channels still fall on one knot after another.
    """

    bend: float
    step: float  # between those knots at the first channel, in the grid's
    places: Floats  # of the channels
    speed: Floats  # at which a shift moves them
    middle: Floats  # of each block
    wander: Floats  # of its channels, from steps of one about that
    roughness: Floats  # the most of that in each block
    block_at: Integers  # each knot


def broadening(frequency: Floats, width: float, spreads: Floats) -> Floats:
    """Filters that multiply the variance of a line of this `width` by `exp(spreads)`.

    They convolve with a Gaussian or undo that, so a multiplet keeps its spacing and its flux.
    """
    added, detail = np.expm1(spreads)[:, None], frequency * width
    fading = np.exp(-(np.minimum(detail / SHARPEST_DETAIL, 2) ** 6))
    return np.exp(np.maximum(-0.5 * added * detail**2 * np.where(added < 0, fading, 1), -40))


class Grid:
    """Knots for channels at the ascending Doppler coordinates `coordinate`."""

    def __init__(self, coordinate: Floats) -> None:
        steps = np.diff(coordinate)
        usual = np.median(steps[steps > 0])
        self.even = bool(np.abs(np.cumsum(steps - steps.mean())).max() < 0.01 * usual)
        # No line crosses a long gap between spectral windows, so it can be shortened.
        steps = np.clip(steps, 1e-3 * usual, usual * max(len(steps) / 4, MARGIN))
        finest = max(np.quantile(steps, 0.1), steps.mean() / 4)
        self.size = len(coordinate) if self.even else round(steps.sum() / finest) + 1
        self.step = float(steps.sum() / (self.size - 1))
        self.positions: Floats = np.r_[0, np.cumsum(steps)] / self.step
        self.knots = np.arange(self.size, dtype=float)
        if self.even:
            self.positions = self.knots
        self.reach = self.size // 2 + 1  # the largest shift
        self.length = fft.next_fast_len(self.size + 2 * (self.reach + MARGIN), real=True)
        self.frequency = 2 * np.pi * fft.rfftfreq(self.length)

    def mirrored(self) -> "Grid":
        return Grid(-self.step * self.positions[::-1])

    def on_knots(self, spectra: Floats) -> Floats:
        if self.even:
            return spectra
        return _interpolated(self.positions, spectra, self.size)

    def on_tables(self, spectra: Floats) -> Floats:
        """On the knots of the kernels' tables."""
        places = self.sampling.places
        return _interpolated(places, spectra, int(np.ceil(places[-1] - 1e-6)) + 1)

    def on_channels(self, values: Floats) -> Floats:
        if self.even:
            return values
        return np.array([np.interp(self.positions, self.knots, row) for row in values])

    @cached_property
    def sampling(self) -> Sampling:
        x, bend, step = self.positions, 0.0, 1.0
        logs, centres, half = np.log(np.diff(x)), (x[1:] + x[:-1]) / 2, len(x) // 2
        if not self.even and half > 1:
            rise = logs[half:] - logs[:-half], centres[half:] - centres[:-half]
            slope = -float(np.median(rise[0] / rise[1]))
            levels = logs + slope * centres
            is_bent = abs(slope) * len(x) > 1e-6  # rounding alone gives some slope
            if is_bent and np.quantile(np.abs(levels - np.median(levels)), 0.9) < 0.1 / LANES:
                bend, step = slope, float(np.median(np.diff(np.expm1(slope * x))) / slope)
        places = np.expm1(bend * x) / (bend * step) if bend else x
        whole = np.r_[places, places[-1] + 1 + np.arange(-len(x) % LANES)].reshape(-1, LANES)
        middle = whole.mean(axis=1)
        wander = whole - middle[:, None] - (np.arange(LANES) - (LANES - 1) / 2)
        knots = np.arange(int(places[-1]) + 2)
        return Sampling(
            bend, step, places, (1 / step + bend * whole).astype(np.float32), middle,
            wander.astype(np.float32), np.abs(wander).max(axis=1),
            np.searchsorted(whole[1:, 0], knots, "right"),
        )  # fmt: skip

    @cached_property
    def places_in_tables(self) -> Floats:
        """Of the knots."""
        bend, step, *_ = self.sampling
        return np.expm1(bend * self.knots) / (bend * step) if bend else self.knots

    def from_tables(self, pull: Floats, weight: Floats) -> Floats:
        """The sums of a weighted mean on the knots of the kernels' tables, on the grid's."""
        bend, step, *_ = self.sampling
        if not bend:
            return np.array([pull, weight])[..., : self.size]
        # Interpolating adds a variance of up to 1/4, so the mean is sharpened by as much.
        flow = np.diff(pull / (weight + 1e-300)) * np.minimum(weight[:, 1:], weight[:, :-1])
        sums = np.array([pull, weight, np.diff(flow, prepend=0, append=0)])
        places = np.minimum(self.places_in_tables, pull.shape[1] - 1 - 1e-9)
        at = places.astype(int)
        lower, upper = sums.take(at, axis=-1), sums.take(at + 1, axis=-1)
        sums = (lower + (places - at) * (upper - lower)) * (1 / step + bend * places)
        sums[0] -= (places - at) * (at + 1 - places) / 2 * sums[2]
        return sums[:2]

    def line_width(self, spectrum: Floats, finest: bool = False) -> float:
        """The standard deviation of the spectrum's lines, whatever their spacing or continuum.

        It is the scale at which the curvature peaks, normalised to be exact for a Gaussian.
        Starlight bends on all scales, so for that take the `finest` such peak.
        """
        power = fft.dct(self.on_knots(spectrum)) ** 2
        frequency = np.pi * self.knots / self.size
        logs = np.arange(np.log(0.4), np.log(max(self.size / 6, 1)), 0.25)
        blur = np.exp(-np.minimum(np.outer(np.exp(2 * logs), frequency**2), 300))
        strength = np.log(blur @ (power * frequency**4) + 1e-300) + 2.5 * logs
        best, inner = (
            int(np.argmax(strength)),
            np.flatnonzero(np.diff(np.sign(np.diff(strength))) < 0) + 1,
        )
        if logs[best] < np.log(FINEST_LINE):  # that is noise, if a wider scale stands out too
            wider = inner[(inner > best) & (strength[inner] > strength[best] - np.log(30))]
            best = int(wider[0]) if wider.size else best
        if finest and (lines := inner[logs[inner] > np.log(FINEST_LINE)]).size:
            best = int(lines[0])
        if best in (0, len(logs) - 1):
            return float(np.exp(logs[best]))
        before, peak, after = strength[best - 1 : best + 2]
        return float(np.exp(logs[best] + 0.125 * (after - before) / (2 * peak - before - after)))


def _interpolated(places: Floats, spectra: Floats, size: int) -> Floats:
    rows = np.ascontiguousarray(spectra, np.float64).reshape(-1, len(places))
    _akima(places, rows, values := np.empty((len(rows), size)))
    return values.reshape(*spectra.shape[:-1], size)


@kernel
def _akima(places: Floats, rows: Floats, out: Floats) -> None:
    """Modified Akima interpolation at 0, 1, 2, ... SciPy's takes thirty times as long to set up."""
    size = len(places)
    steps, slopes = np.empty(size + 3), np.empty(size)
    for r in range(len(rows)):
        row = rows[r]
        for n in range(size - 1):
            steps[n + 2] = (row[n + 1] - row[n]) / (places[n + 1] - places[n])
        for n, inward in ((1, 1), (0, 1), (size + 1, -1), (size + 2, -1)):
            steps[n] = 2 * steps[n + inward] - steps[n + 2 * inward]
        for n in range(size):
            a, b, c, d = steps[n], steps[n + 1], steps[n + 2], steps[n + 3]
            left, right = abs(d - c) + abs(d + c) / 2, abs(b - a) + abs(b + a) / 2
            slopes[n] = (left * b + right * c) / (left + right) if left + right > 0 else 0.0
        n = 0
        for knot in range(out.shape[1]):
            while n < size - 2 and places[n + 1] <= knot:
                n += 1
            width, step = places[n + 1] - places[n], steps[n + 2]
            t = min(knot - places[n], width) / width
            bend = (
                3 * step
                - 2 * slopes[n]
                - slopes[n + 1]
                + t * (slopes[n] + slopes[n + 1] - 2 * step)
            )
            out[r, knot] = row[n] + width * t * (slopes[n] + t * bend)
