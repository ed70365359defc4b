"""The coordinate along which a Doppler shift moves every channel equally far."""

from typing import NamedTuple

import numpy as np
from astropy import constants

from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.numerics.model.grid import Grid
from unmixcore.readers.spectral_axis import SpectralAxis, kind_of_unit
from unmixcore.readers.units import parse_unit

LIGHT = float(constants.c.to_value("km/s"))
_SENSE = {"WAVE": 1, "FREQ": -1, "ENER": -1, "WAVN": -1}


class Doppler(NamedTuple):
    values: Floats  # of each channel
    unit: str  # km/s, rising away from us, where the axis allows; else the axis's own
    absolute: bool  # whether the values mean something themselves, and not only their differences


def doppler_coordinate(axis: SpectralAxis) -> Doppler:
    """A velocity axis keeps its own convention, so that centroid plus shift is a velocity on it."""
    values, kind, unit = (
        np.asarray(axis.values, float),
        kind_of_unit(axis.unit),
        parse_unit(axis.unit),
    )
    if kind == "VELO" and unit is not None:
        return Doppler(values * unit.to("km/s"), "km/s", absolute=True)
    if kind in _SENSE and values.min() > 0:
        return Doppler(_SENSE[kind] * LIGHT * np.log(values / values[0]), "km/s", absolute=False)
    if axis.kind == "ZOPT" and values.min() > -1:
        return Doppler(LIGHT * np.log1p(values), "km/s", absolute=False)
    if axis.kind == "BETA":
        return Doppler(LIGHT * values, "km/s", absolute=True)
    return Doppler(values, axis.unit, absolute=True)


def doppler_grid(axis: SpectralAxis, channels: Integers) -> tuple[Grid, Integers]:
    """The knots for some of an axis's channels, and the order in which they lie on them."""
    values = doppler_coordinate(axis).values[channels]
    order = np.argsort(values, kind="stable")
    return Grid(values[order]), order
