"""Evenly spaced knots along the Doppler coordinate, and spectra as splines on them.

A Doppler shift moves every channel equally far along that coordinate, whatever the cube's axis.
All shifts and widths in this package are in knots.
"""

import numpy as np
from scipy import fft

from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.numerics.compiled import kernel

NARROWEST, BROADEST = np.log(0.3), np.log(36.0)  # a line's variance over its typical one
SHARPEST_DETAIL = 3.5  # radians per line width. Finer detail is noise, and is not sharpened
FINEST_LINE = 0.75  # knots; white noise peaks below this width, and Hanning-smoothed noise at it
MARGIN = 16  # knots between the farthest shift and the seam of the Fourier transform


class Grid:
    """Knots for channels at the ascending Doppler coordinates `coordinate`."""

    def __init__(self, coordinate: Floats) -> None:
        steps = np.diff(coordinate)
        usual = np.median(steps[steps > 0])
        self.even = bool(np.abs(np.cumsum(steps - steps.mean())).max() < 0.01 * usual)
        # No line crosses a long gap between spectral windows, so it can be shortened.
        steps = np.clip(steps, 1e-3 * usual, usual * max(len(steps) / 4, MARGIN))
        finest = max(np.quantile(steps, 0.1), steps.mean() / 4)
        self.size = len(coordinate) if self.even else int(np.ceil(steps.sum() / finest)) + 1
        self.step = float(steps.sum() / (self.size - 1))
        self.positions: Floats = np.r_[0, np.cumsum(steps)] / self.step
        self.knots = np.arange(self.size, dtype=float)
        if self.even:
            self.positions = self.knots
        self.reach = self.size // 2 + 1  # the largest shift
        self.pad = self.reach + MARGIN
        self.length = fft.next_fast_len(self.size + 2 * self.pad, real=True)
        self.frequency = 2 * np.pi * fft.rfftfreq(self.length)

    def mirrored(self) -> "Grid":
        return Grid(-self.step * self.positions[::-1])

    def on_knots(self, spectra: Floats) -> Floats:
        if self.even:
            return spectra
        rows = np.ascontiguousarray(spectra, np.float64).reshape(-1, len(self.positions))
        values = np.empty((len(rows), self.size))
        _akima(self.positions, rows, values)
        return values.reshape(*spectra.shape[:-1], self.size)

    def on_channels(self, values: Floats) -> Floats:
        if self.even:
            return values
        return np.array([np.interp(self.positions, self.knots, row) for row in values])

    def channels_before(self, places: Floats) -> Integers:
        """How many channels lie before each of these places among the knots."""
        if self.even:
            return np.clip(np.ceil(places), 0, self.size).astype(int)
        return np.searchsorted(self.positions, places)

    def transform(self, spectrum: Floats) -> Floats:
        """Of the spectrum on the knots, with its end values held beyond the band."""
        held = np.clip(np.arange(self.length) - self.pad, 0, self.size - 1)
        return fft.rfft(self.on_knots(spectrum)[held])

    def splines(self, spectrum: Floats, width: float, spreads: Floats) -> Floats:
        """Cubic B-spline coefficients of the spectrum at each spread, on the padded knots."""
        prefilter = 3 / (2 + np.cos(self.frequency))
        transform = (self.transform(spectrum) * prefilter).astype(np.complex64)
        return fft.irfft(transform * self.response(width, spreads), self.length)

    def response(self, width: float, spreads: Floats) -> Floats:
        """Filters that multiply the variance of a line of this `width` by `exp(spreads)`.

        They convolve with a Gaussian or undo that, so a multiplet keeps its spacing and its flux.
        """
        added, detail = np.expm1(spreads)[:, None], self.frequency * width
        fading = np.exp(-((detail / SHARPEST_DETAIL) ** 6))
        exponent = -0.5 * added * detail**2 * np.where(added < 0, fading, 1)
        return np.exp(np.maximum(exponent, -40), dtype=np.float32)  # denormals would be slow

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
