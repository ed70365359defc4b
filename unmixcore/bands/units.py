"""Bring each file's values to the unit of the first, on the common grid and beam."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from astropy import units as u

from unmixcore.bands.beams import beam_rows
from unmixcore.bands.grids import Cards
from unmixcore.exceptions import InputError
from unmixcore.numerics.arrays import Floats
from unmixcore.readers.beams import solid_angle
from unmixcore.readers.cube import Cube
from unmixcore.readers.fits.sky import pixel_side
from unmixcore.readers.spectral_axis import SpectralAxis
from unmixcore.readers.units import parse_unit

_PER_PIXEL = (
    u.Jy,
    u.W / u.m**3,
    u.W / u.m**2,
    u.ct,
    u.ph,
    u.ct / u.s,
    u.ph / u.s,
    u.adu,
    u.electron,
)


class Brightness(NamedTuple):
    """One of a unit, as a surface brightness."""

    per_value: Floats | float
    unit: u.UnitBase | None  # None if its text says nothing of an area


def to_common_unit(cube: Cube, unit: str, sky: Cards, beam: dict[str, float]) -> Floats:
    """For each selected channel. Smoothing and resampling keep a surface brightness."""
    area = solid_angle(*beam_rows(cube).T[:2]) if cube.beam else None
    common = solid_angle(beam["BMAJ"], beam["BMIN"]) if beam else None
    if area is None or common is None:  # then it was not smoothed
        area = common = area if common is None else common
    ours, theirs = brightness(cube.unit, cube.sky, area), brightness(unit, sky, common)
    factor = ours.per_value / theirs.per_value * np.ones(cube.shape[0])
    if cube.unit == unit:
        return factor
    if ours.unit is not None and theirs.unit is not None:
        with suppress(u.UnitsError):
            return factor * ours.unit.to(theirs.unit)
        with suppress(u.UnitsError, InputError):
            return factor * _at_frequencies(cube, ours.unit, theirs.unit)
    raise InputError(
        f"{cube.name}: its unit, {cube.unit or 'none'}, cannot be converted to the first file's, "
        f"{unit or 'none'}. Set BUNIT, and the beam or the rest frequency if that needs one."
    )


def brightness(text: str, sky: Cards, beam_area: Floats | float | None) -> Brightness:
    """`beam_area` is in square degrees."""
    unit = parse_unit(re.sub(r"^K\s*[(\[].*", "K", text))  # K (Tmb) names its scale
    if unit is None:
        return Brightness(1.0, None)
    side = pixel_side(sky)
    if u.beam in unit.bases:
        return (
            Brightness(1.0, unit)
            if beam_area is None
            else Brightness(1 / beam_area, unit * u.beam / u.deg**2)
        )
    if u.pix in unit.bases or unit.is_equivalent(_PER_PIXEL):
        bare = unit * u.pix if u.pix in unit.bases else unit
        return Brightness(1 / side**2, bare / u.deg**2) if side else Brightness(1.0, bare)
    is_brightness = unit.is_equivalent(u.K) or u.rad in unit.decompose().bases
    return Brightness(1.0, unit if is_brightness else None)


def _at_frequencies(cube: Cube, ours: u.UnitBase, theirs: u.UnitBase) -> Floats:
    """Between temperatures, and brightnesses per frequency or per wavelength."""
    axis = cube.axis
    hertz = SpectralAxis(axis.values, "Hz", "FREQ", axis.rest_frequency).convert(axis)
    hertz = hertz[cube.window[0]] * u.Hz
    ways = u.brightness_temperature(hertz) + u.spectral_density(hertz)
    between = (np.ones(len(hertz)) * ours).to(u.Jy / u.sr, ways)
    return np.asarray(between.to_value(theirs, ways))
