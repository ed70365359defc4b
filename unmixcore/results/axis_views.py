"""The spectral axis as people read it: in km/s for a line cube, else in a unit of handy size."""

from typing import NamedTuple

import numpy as np

from unmixcore.motion import LIGHT_KMS
from unmixcore.numerics.arrays import Floats
from unmixcore.readers.spectral_axis import KINDS, SpectralAxis, kind_of_unit
from unmixcore.readers.units import parse_unit

WIDEST_LINE_BAND = 0.1 * LIGHT_KMS  # a wider band holds many lines, and one rest value misleads
_CONVENTIONS = {"FREQ": "VRAD", "ENER": "VRAD", "WAVN": "VRAD", "WAVE": "VOPT", "AWAV": "VOPT"}
_HANDY_UNITS = {
    "Hz": ("kHz", "MHz", "GHz", "THz"),
    "m": ("nm", "um", "mm", "m"),
    "1/m": ("1/cm",),
    "J": ("eV", "keV", "MeV", "GeV"),
}


class AxisView(NamedTuple):
    """The channels' positions in one unit."""

    label: str
    unit: str
    values: Floats
    native: Floats  # the same channels in the file's unit

    @property
    def stretch(self) -> float:
        """An interval in this unit, over the same one in the file's."""
        return float(np.ptp(self.values) / np.ptp(self.native))

    def position(self, native: float) -> float:
        order = np.argsort(self.native)
        return float(np.interp(native, self.native[order], self.values[order]))

    def describe(self, positions: list[float]) -> list[str]:
        """Native positions in this unit, to within a channel and to digits that tell them apart."""
        values = [self.position(position) for position in positions]
        channel = np.ptp(self.values) / len(self.values)
        fewest = max(int(np.ceil(-np.log10(channel / 3))), 0)
        for decimals in range(fewest, fewest + 4):
            words = [f"{value:z.{decimals}f} {self.unit}".strip() for value in values]
            if len(set(words)) == len(set(values)):
                break
        return words


def axis_views(axis: SpectralAxis) -> list[AxisView]:
    """The ways to read an axis, the most natural first. The file's own is always among them."""
    own = AxisView(axis.label, axis.unit, axis.values, axis.values)
    views = [view for view in (_in_handy_unit(axis), own) if view]
    if (velocity := in_velocity(axis)) and not np.array_equal(velocity.values, axis.values):
        is_line_cube = axis.kind not in _CONVENTIONS or np.ptp(velocity.values) < WIDEST_LINE_BAND
        views.insert(0 if is_line_cube else len(views), velocity)
    return views


def in_velocity(axis: SpectralAxis) -> AxisView | None:
    """The axis in km/s, if it is a velocity or a redshift, or has a rest value.

    Frequencies give radio velocities and wavelengths optical ones, which are linear in them.
    """
    measure = kind_of_unit(axis.unit)
    if axis.kind in ("ZOPT", "BETA"):
        kind, values = "VOPT" if axis.kind == "ZOPT" else "VELO", axis.values * LIGHT_KMS
    elif measure == "VELO" or (measure and axis.rest_frequency and axis.values.min() > 0):
        kind = _CONVENTIONS.get(measure, axis.kind or measure)
        values = SpectralAxis(axis.values, "km/s", kind, axis.rest_frequency).convert(axis)
    else:
        return None
    return AxisView(KINDS[kind][0], "km/s", values, axis.values)


def _in_handy_unit(axis: SpectralAxis) -> AxisView | None:
    """SI base units, which FITS prefers, with the prefix that people use."""
    unit = parse_unit(axis.unit)
    base = next((name for name in _HANDY_UNITS if unit == parse_unit(name)), None)
    if unit is None or base is None:
        return None
    factors = {name: float(unit.to(name)) for name in _HANDY_UNITS[base]}
    largest = np.abs(axis.values).max()
    name = ([name for name in factors if largest * factors[name] >= 1] or [*factors][:1])[-1]
    if name == base:
        return None
    return AxisView(axis.label, name, axis.values * factors[name], axis.values)
