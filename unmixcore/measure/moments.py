"""A group's intensity, velocity and dispersion: those of its main line, in the fitted model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from unmixcore.measure.band import Band
from unmixcore.measure.groups import Group
from unmixcore.measure.lines import NOTABLE, Line, Way
from unmixcore.measure.naming import by_rest_value
from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.results.model import velocity_maps

AGAINST_MEAN = "Doppler shift against the group's mean"


class Speeds(NamedTuple):
    values: Floats  # of each channel
    zero: str  # what they are, in words


def main_line(lines: Sequence[Line], group: Group) -> int:
    """The place of the brightest line that is the group's alone, or -1.

    A blend is too wide, so it yields to a named line of a notable share of its flux.
    """
    own = [
        n
        for n, line in enumerate(lines)
        if [g.number for g in line.summed.groups] == [group.number] and line.way is not Way.BAND
    ]
    flux = {n: lines[n].flux for n in own}
    best = max(own, key=flux.__getitem__, default=-1)
    if best < 0 or not lines[best].is_blend:
        return best
    single = [
        n for n in own if lines[n].name and not lines[n].is_blend and flux[n] > NOTABLE * flux[best]
    ]
    return max(single, key=flux.__getitem__, default=best)


def speeds_of(band: Band, line: Line) -> Speeds | None:
    """The velocity that the line has in each channel, if its rest value is known.

    The header's own value stands for a single line, so that velocities are those of the axis.
    """
    listed, rest = line.transition, band.axis.rest_frequency
    if listed and listed.is_band:
        return None
    if listed and (listed.pattern or listed != by_rest_value(rest)):
        rest = listed.frequency
    elif not listed and not band.is_line_cube:
        rest = None
    if found := band.velocities(rest):
        name = f" of {listed.name}" if listed else ""
        return Speeds(found[0], found[1] + name + "'s reference line" * line.is_multiplet)
    return Speeds(band.doppler, "Position on the axis") if band.unit != "km/s" else None


def moments(band: Band, group: Group, line: Line | None) -> tuple[Floats, Floats, str]:
    """The velocity and the dispersion, NaN where they are not measured, and the velocity's zero."""
    result, seen = band.result, group.detected
    velocity, dispersion = np.full((2, *seen.shape), np.nan, np.float32)
    if line is None and not group.moves:
        return velocity, dispersion, ""
    if group.moves:
        seen = seen & velocity_maps(result.isel(component=group.members)).notnull().values.any(
            axis=0
        )
    shift, broadening = (v[seen] if group.moves else 0.0 for v in (group.shift, group.broadening))
    if line is None:  # a continuum's blended features have no width of their own
        velocity[seen] = shift - group.mean_shift
        return velocity, dispersion, AGAINST_MEAN
    offset, variance = _of_the_profile(band, group, line, seen)
    added = broadening * np.abs(broadening)
    dispersion[seen] = np.sqrt(np.maximum(variance + added, 0))
    if (speeds := speeds_of(band, line)) is None:
        velocity[seen] = offset + shift - group.mean_shift
        return velocity, dispersion, AGAINST_MEAN
    moved = band.at(band.doppler, line.centre) + offset + shift
    velocity[seen] = np.interp(moved, band.doppler, speeds.values, np.nan, np.nan)
    return velocity, dispersion, speeds.zero


def _of_the_profile(band: Band, group: Group, line: Line, seen: Mask) -> tuple[Floats, Floats]:
    """How far each pixel's mix of the line's shapes lies from its centre, and its variance."""
    at, step = float(band.at(band.doppler, line.centre)), band.step(line.centre)
    if line.is_multiplet:
        return np.zeros(1), np.array([(line.sigma * step) ** 2])
    parts = line.part_of(band.spectra[group.members])[:, line.core] * band.widths[line.core]
    powers = parts @ np.vander(band.doppler[line.core] - at, 3, increasing=True)
    typical = band.result["flux"].values[group.members] @ powers
    sums = typical[None]
    if len(parts) > 1:
        maps = np.nan_to_num(band.result["abundance"].values[group.members][:, seen])
        sums = maps.T @ powers
        sums[sums[:, 0] * typical[0] <= 0] = typical  # other lines alone are seen there
    mean = sums[:, 1] / sums[:, 0]
    return mean, sums[:, 2] / sums[:, 0] - mean**2
