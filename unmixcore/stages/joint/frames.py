"""Bring cubes to one frame: at rest, on one set of channels, and in one kind of flux unit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from astropy import units as u

from unmixcore.exceptions import InputError
from unmixcore.motion import LIGHT_KMS, Motion
from unmixcore.numerics.rebin import LEAST_OVERLAP, Channels, covered_share
from unmixcore.readers.spectral_axis import (
    SHORTEST_IN_AIR,
    SpectralAxis,
    channel_widths,
    kind_of_unit,
)
from unmixcore.readers.units import parse_unit

MOST_UNSHARED = 1 / 3  # of the pooled channels
_RISING_WITH_FREQUENCY = ("FREQ", "ENER", "WAVN")


def at_rest(axis: SpectralAxis, motion: Motion) -> SpectralAxis:
    """The axis as one would see it who moves with the source."""
    if not any(motion):
        return axis
    kind, unit = axis.kind or kind_of_unit(axis.unit), parse_unit(axis.unit)
    if not kind or unit is None:
        raise InputError("its axis has no unit, and so cannot be shifted. Set spectral_unit")
    beta = motion.velocity / LIGHT_KMS
    if kind in ("VRAD", *_RISING_WITH_FREQUENCY):
        stretch = 1 / (1 - beta)
    else:
        stretch = np.sqrt((1 + beta) / (1 - beta)) if kind in ("VELO", "BETA") else 1 + beta
    stretch *= 1 + motion.redshift
    if kind in _RISING_WITH_FREQUENCY:
        return replace(axis, values=axis.values * stretch)
    if kind in ("WAVE", "AWAV"):  # the air is here, and so bends the wavelength as observed
        vacuum = replace(axis, kind="WAVE")
        vacuum = replace(vacuum, values=vacuum.convert(axis) / stretch)
        is_in_air = kind == "AWAV" and vacuum.values.min() * unit.to("um") > SHORTEST_IN_AIR
        return replace(axis, values=axis.convert(vacuum)) if is_in_air else vacuum
    light = 1.0 if kind in ("ZOPT", "BETA") else float((LIGHT_KMS * u.km / u.s).to_value(unit))
    seen = axis.values / light
    if kind == "VRAD":
        rest = 1 - (1 - seen) * stretch
    elif kind in ("VOPT", "ZOPT"):
        rest = (1 + seen) / stretch - 1
    else:
        rest = np.tanh(np.arctanh(seen) - np.log(stretch))
    return replace(axis, values=rest * light)


def channels_on(frame: SpectralAxis, axis: SpectralAxis, motion: Motion) -> Channels:
    """All of a cube's channels, at rest, in the unit and convention of `frame`."""
    if bool(axis.unit or axis.kind) != bool(frame.unit or frame.kind):
        raise InputError(
            f"its axis is in {axis.unit or 'channels'}, and the others' in "
            f"{frame.unit or 'channels'}. Set spectral_unit where it is missing"
        )
    centres = frame.convert(at_rest(axis, motion))
    return Channels(centres, channel_widths(centres))


def common_channels(grids: Sequence[Channels]) -> Channels:
    """Each part of the axis takes the channels of the coarsest cube that covers it.

    Parts that only one cube covers are left out if they are long enough to steer the spectra.
    """
    centres, widths = np.zeros(0), np.zeros(0)
    for grid in sorted(grids, key=lambda grid: -np.median(grid.widths)):
        taken = covered_share(Channels(centres, widths), grid) if centres.size else 0 * grid.widths
        new = taken < 1 - LEAST_OVERLAP
        centres, widths = np.r_[centres, grid.centres[new]], np.r_[widths, grid.widths[new]]
    order = np.argsort(centres)
    union = Channels(centres[order], widths[order])
    cubes = np.sum([covered_share(grid, union) >= LEAST_OVERLAP for grid in grids], axis=0)
    kept = (cubes > 1) | (len(grids) == 1 or np.mean(cubes == 1) <= MOST_UNSHARED)
    return Channels(union.centres[kept], union.widths[kept])
