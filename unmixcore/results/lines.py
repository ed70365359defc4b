"""Where a spectrum's tallest feature lies and how wide it is, whatever else the spectrum holds."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from unmixcore.findings.fitting import VELOCITY_CONVENTION
from unmixcore.findings.rule import Finding
from unmixcore.numerics.arrays import Floats
from unmixcore.readers.spectral_axis import SpectralAxis, channel_widths
from unmixcore.results.axis_views import AxisView, axis_views, in_velocity
from unmixcore.results.doppler import LIGHT, doppler_coordinate
from unmixcore.results.zarr_store import result_axis

CLEAR_SIGMAS = 30  # noise then moves each half-maximum point by about 2% of the full width
WORTHWHILE = 2**0.25  # doubling a kernel gains the square of this, until it is as wide as the line
WIDEST_KERNEL = 512  # channels on each side; it bounds the time spent on a very long spectrum
CREST = 0.8  # above this share of its height, a line is as good as a parabola
NOTABLE_SPEED = 0.01  # of light's; a velocity axis then stretches widths by as much
_FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))
_NORMAL_SIZE_QUARTILE = 1.15  # three in four standard normal values are smaller in size


class Line(NamedTuple):
    """In the unit of the axis. Of a multiplet, it describes the strongest member."""

    peak: float
    fwhm: float  # NaN if the spectrum ends before it falls to half, as a continuum does
    centroid: float
    width: float  # the standard deviation about the centroid


def line_rows(result: xr.Dataset) -> list[dict[str, Any]]:
    """Each component's `Line`, its peak and FWHM in km/s (or NaN), and its peak in words."""
    axis = result_axis(result)
    widths, noise = result["channel_width"].values, result["noise_spectrum"].values
    spectra = np.where(result["channel_used"].values, result["spectra"].values, np.nan)
    lines = [measure_line(axis.values, widths, spectrum, noise) for spectrum in spectra]
    velocity = in_velocity(axis)
    peaks = [line.peak for line in lines]
    means = [_mean_position(result, n, peak) for n, peak in enumerate(peaks)]
    words, mean_words = map(axis_views(axis)[0].describe, (peaks, means))
    peaked = [_has_peak(axis.values, *pair) for pair in zip(spectra, lines, strict=True)]
    return [
        line._asdict()
        | {
            "peak_velocity": velocity.position(line.peak) if velocity else np.nan,
            "fwhm_velocity": speed_per_unit(axis, line.peak) * line.fwhm,
            "mean_velocity": velocity.position(mean) if velocity else np.nan,
            "mean_peak": mean,
            "has_peak": has_peak,
            "peak_text": text,
        }
        | ({"mean_text": mean_text} if abs(mean - line.peak) > np.median(widths) / 2 else {})
        for line, mean, has_peak, text, mean_text in zip(
            lines, means, peaked, words, mean_words, strict=True
        )
    ]


def _has_peak(axis: Floats, spectrum: Floats, line: Line) -> bool:
    """Whether it falls on both sides of its highest point, unlike a slope or a flat continuum."""
    known = np.isfinite(spectrum)
    if np.isfinite(line.fwhm) or not np.isfinite(line.peak):
        return bool(np.isfinite(line.fwhm))
    height = spectrum[known][np.argmin(np.abs(axis[known] - line.peak))]
    sides = spectrum[known & (axis < line.peak)], spectrum[known & (axis > line.peak)]
    return all(side.size and np.median(side) < CREST * height for side in sides)


def _mean_position(result: xr.Dataset, place: int, peak: float) -> float:
    """Where a moving component peaks on average, by flux. A shift of zero can lie far from that."""
    if "shift" not in result or not result["moves"].values[place]:
        return peak
    shift, flux = result["shift"].values[place], np.abs(result["abundance"].values[place])
    seen = result["detected"].values[place] & np.isfinite(shift) & (flux > 0)
    if not seen.any():
        return peak
    axis = result_axis(result)
    along = AxisView("", "", doppler_coordinate(axis).values, axis.values)
    mean = along.position(peak) + np.average(shift[seen], weights=flux[seen].astype(float))
    return along._replace(values=along.native, native=along.values).position(mean)


def speed_per_unit(axis: SpectralAxis, at: float) -> float:
    """The km/s in one unit of the axis there, as fluxes and shifts count them. NaN if unknown.

    That is c over the observed frequency or wavelength, whatever the rest value.
    """
    speeds, order = doppler_coordinate(axis), np.argsort(axis.values)
    if speeds.unit != "km/s":
        return np.nan
    if speeds.absolute:
        return float(np.ptp(speeds.values) / np.ptp(axis.values))
    ratio = channel_widths(speeds.values) / axis.widths
    return float(np.interp(at, axis.values[order], ratio[order]))


def convention_notes(result: xr.Dataset) -> list[Finding]:
    """Warn where a km/s of a velocity axis is not a km/s at the source."""
    axis = result_axis(result)
    speeds = doppler_coordinate(axis)
    beta = float(np.median(speeds.values)) / LIGHT
    if not speeds.absolute or speeds.unit != "km/s" or abs(beta) < NOTABLE_SPEED:
        return []
    stretch = {"VRAD": 1 - beta, "VOPT": 1 + beta}.get(axis.kind)
    advice = f"Divide them by {stretch:.3f} for" if stretch else "They may differ from"
    return [VELOCITY_CONVENTION(speed=beta * LIGHT, advice=advice)] * bool(
        result.sizes["component"]
    )


def measure_line(axis: Floats, widths: Floats, spectrum: Floats, noise: Floats) -> Line:
    """Measure a spectrum whose channels are in any order, and NaN where they were not fitted.

    Only the run of `noise` along the axis matters: its level is taken from the spectrum.
    """
    order = np.argsort(axis)
    order = order[np.isfinite(spectrum[order])]
    axis, widths, spectrum, noise = axis[order], widths[order], spectrum[order], noise[order]
    if len(order) < 3 or not spectrum.max() > 0:
        return Line(np.nan, np.nan, np.nan, np.nan)
    profile, blur = _smoothed_until_clear(spectrum / spectrum.max(), noise)
    top = int(np.argmax(profile))
    peak, height = _crest(axis, profile, top)
    low, high = (_crossing(axis, profile, top, height / 2, side) for side in (-1, 1))
    added = blur * widths[top] ** 2
    fwhm = np.sqrt(np.maximum((high - low) ** 2 - _FWHM_PER_SIGMA**2 * added, widths[top] ** 2))

    feature = _extent(axis, profile, low, high)
    floor = 0 if np.isnan(fwhm) else profile[feature].min()  # noise cut off at zero leaves one
    flux = np.maximum(profile[feature] - floor, 0) * widths[feature]
    centroid = np.average(axis[feature], weights=flux)
    variance = np.average((axis[feature] - centroid) ** 2, weights=flux)
    width = np.sqrt(max(variance - added, widths[top] ** 2 / 12))
    return Line(peak, float(fwhm), float(centroid), float(width))


def _smoothed_until_clear(spectrum: Floats, noise: Floats) -> tuple[Floats, float]:
    """The least smoothed spectrum with a clear peak, or else the clearest one.

    Also returns the kernel's variance, in channels squared.
    """
    known = noise > 0
    shape = np.where(known, noise / (np.median(noise[known]) if known.any() else 1), 1)
    # An upper quartile sees the noise even when half of it has been cut off at zero.
    bends = np.quantile(np.abs(np.diff(spectrum, 2)) / shape[1:-1], 0.75)
    level, weights = bends / (_NORMAL_SIZE_QUARTILE * np.sqrt(6)), shape**-2.0

    best, clearest = (spectrum, 0.0), 0.0
    half = 0
    while half <= min(len(spectrum) / 8, WIDEST_KERNEL):
        offsets = np.arange(-half, half + 1)
        kernel = np.cos(np.pi * offsets / (2 * half + 2)) ** 2
        total = np.convolve(weights, kernel, "same")
        profile = np.convolve(weights * spectrum, kernel, "same") / total
        top = np.argmax(profile)
        clarity = profile[top] * total[top] / np.sqrt(np.convolve(weights, kernel**2, "same")[top])
        if clarity > WORTHWHILE * clearest:
            best, clearest = (profile, float(np.average(offsets**2, weights=kernel))), clarity
        if clarity >= CLEAR_SIGMAS * level:
            break
        half = 2 * half + 1
    return best


def _crest(axis: Floats, profile: Floats, top: int) -> tuple[float, float]:
    """Position and height of the parabola through the channels around the highest one."""
    below = np.flatnonzero(profile < CREST * profile[top])
    first = min(below[below < top].max(initial=-1) + 1, top - 1)
    last = max(below[below > top].min(initial=len(axis)) - 1, top + 1)
    if first >= 0 and last < len(axis):
        span = axis[last] - axis[first]
        offsets = (axis[first : last + 1] - axis[top]) / (span or 1)
        (bend, slope, height), *_ = np.linalg.lstsq(
            np.vander(offsets, 3), profile[first : last + 1]
        )
        if bend < 0 and offsets[0] < (vertex := -slope / (2 * bend)) < offsets[-1]:
            return float(axis[top] + vertex * span), float(height + slope * vertex / 2)
    return float(axis[top]), float(profile[top])


def _crossing(axis: Floats, profile: Floats, top: int, level: float, side: int) -> float:
    """Where the profile first falls to `level`, going one way from its top."""
    positions, values = axis[top::side], profile[top::side]
    if not (after := int(np.argmax(values < level))):
        return np.nan
    return float(np.interp(level, values[[after, after - 1]], positions[[after, after - 1]]))


def _extent(axis: Floats, profile: Floats, low: float, high: float) -> slice:
    """The feature's channels. Each wing ends at its lowest point within one more full width."""
    reach = np.nan_to_num(high - low, nan=float(np.ptp(axis))) + np.median(np.diff(axis))
    wings = (axis <= low) & (axis >= low - reach), (axis >= high) & (axis <= high + reach)
    first, last = (
        np.flatnonzero(wing)[np.argmin(profile[wing])] if wing.any() else end
        for wing, end in zip(wings, (0, len(axis) - 1), strict=True)
    )
    return slice(first, last + 1)
