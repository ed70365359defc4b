"""The spectral axis: its values in the file's own unit, and conversion to it from others."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from astropy import constants
from astropy import units as u
from numpy.lib.stride_tricks import sliding_window_view

from unmixcore.exceptions import InputError
from unmixcore.numerics.arrays import Floats
from unmixcore.readers.units import parse_unit, tidy

# FITS type: (label, the unit that the standard implies)
KINDS = {
    "FREQ": ("Frequency", "Hz"),
    "ENER": ("Energy", "J"),
    "WAVN": ("Wavenumber", "1/m"),
    "VRAD": ("Radio velocity", "m/s"),
    "VOPT": ("Optical velocity", "m/s"),
    "VELO": ("Velocity", "m/s"),
    "WAVE": ("Wavelength", "m"),
    "AWAV": ("Air wavelength", "m"),
    "ZOPT": ("Redshift", ""),
    "BETA": ("Velocity / c", ""),
}
_KIND_OF_UNIT = {"Hz": "FREQ", "m/s": "VELO", "m": "WAVE", "1/m": "WAVN", "J": "ENER"}
_DOPPLER = {"VRAD": u.doppler_radio, "VOPT": u.doppler_optical, "VELO": u.doppler_relativistic}


@dataclass(frozen=True)
class SpectralAxis:
    values: Floats
    unit: str = ""
    kind: str = ""  # a key of KINDS, or empty if unknown
    rest_frequency: float | None = None  # Hz
    frame: str = ""  # FITS SPECSYS
    # The FITS cards of a non-linear axis, with {} for its number, so that it can be written again.
    formula: dict[str, Any] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return KINDS[self.kind][0] if self.kind else "Spectral axis" if self.unit else "Channel"

    @property
    def widths(self) -> Floats:
        return channel_widths(self.values)

    def convert(self, other: "SpectralAxis") -> Floats:
        """The values of `other` in this axis's unit and convention."""
        mine, theirs = parse_unit(self.unit), parse_unit(other.unit)
        if not other.unit or (other.unit == self.unit and other.kind in ("", self.kind)):
            return other.values
        if mine is None or theirs is None or not self.unit:
            raise InputError(f"cannot convert {other.unit!r} to {self.unit or 'channel numbers'}")
        kinds = {self.kind, other.kind}
        rest = self.rest_frequency or other.rest_frequency
        differ = kinds == {"WAVE", "AWAV"} or (kinds == {"VRAD", "VOPT"} and rest)
        if theirs.is_equivalent(mine) and not differ:
            return other.values * theirs.to(mine)
        try:
            source = other.values * theirs
            if other.kind == "AWAV":
                source = source * _air_index(source)
            frequency = source.to(u.Hz, _equivalences(other, other.rest_frequency or rest))
            target = frequency.to(mine, _equivalences(self, rest))
        except u.UnitsError:
            missing = " without a rest frequency" if rest is None else ""
            raise InputError(f"cannot convert {other.unit} to {self.unit}{missing}") from None
        if self.kind == "AWAV":
            target = target / _air_index(target / _air_index(target))
        return np.asarray(target.value)


def channel_widths(values: Floats) -> Floats:
    """Each channel's own width: half the distance between its neighbours in value.

    A gap between two spectral windows belongs to neither of the channels beside it.
    """
    order = np.argsort(values)
    steps = np.diff(values[order])
    usual = np.median(sliding_window_view(np.pad(steps, 3, "reflect"), 7), axis=1)
    steps = np.pad(np.where((steps > 3 * usual) & (usual > 0), usual, steps), 1, "edge")
    widths = np.empty(len(values))
    widths[order] = (steps[1:] + steps[:-1]) / 2
    return np.maximum(widths, 1e-6 * widths.mean())


def kind_of_unit(text: str) -> str:
    unit = parse_unit(text)
    if unit is None:
        return ""
    return next((kind for base, kind in _KIND_OF_UNIT.items() if unit.is_equivalent(base)), "")


def make_axis(
    values: Floats,
    unit: str,
    kind: str,
    notes: list[str],
    rest: float | None = None,
    frame: str = "",
) -> SpectralAxis:
    """An axis from what a file gave. What had to be assumed is added to `notes`."""
    values, unit = np.asarray(values, float), tidy(unit)
    if not np.isfinite(values).all() or np.ptp(values) == 0:
        notes.append("The spectral axis has no usable values; channel numbers are used.")
        return SpectralAxis(np.arange(len(values), dtype=float))
    if kind and not unit and KINDS[kind][1]:
        unit = KINDS[kind][1]
        if unit == "m" and values.max() > 0.5:  # optical files that leave it out never mean metres
            unit = "Angstrom" if values.max() > 1000 else "um"
        notes.append(f"The spectral axis has no unit; {unit} is assumed. --spectral-unit sets it.")
    elif unit and parse_unit(unit) is None:
        notes.append(f"The spectral unit {unit!r} is not understood and is kept as text.")
    elif unit and (not kind or kind_of_unit(unit) not in ("", kind_of_unit(KINDS[kind][1]))):
        kind = kind_of_unit(unit)
    return SpectralAxis(values, unit, kind, rest, frame)


def _equivalences(axis: SpectralAxis, rest: float | None) -> list[object]:
    doppler = _DOPPLER.get(axis.kind, u.doppler_radio)
    return list(u.spectral()) + (list(doppler(rest * u.Hz)) if rest else [])


def _air_index(wavelength: u.Quantity) -> Floats:
    """Refractive index of air, by the formula of the FITS standard (Greisen et al. 2006)."""
    microns = wavelength.to_value(u.um)
    return 1 + 1e-6 * (287.6155 + 1.62887 / microns**2 + 0.0136 / microns**4)


def rest_from_wavelength(metres: float) -> float:
    return float(constants.c.value / metres)
