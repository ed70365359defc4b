"""The spectral axis: its values in the file's own unit, and conversion to it from others."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from astropy import constants
from astropy import units as u
from numpy.lib.stride_tricks import sliding_window_view

from unmixcore.exceptions import InputError
from unmixcore.findings import reading
from unmixcore.findings.rule import Finding
from unmixcore.motion import LIGHT_KMS
from unmixcore.numerics.arrays import Floats
from unmixcore.readers.units import check_linear, parse_unit, tidy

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
_KIND_OF_NAME = {
    r"awav|(.*[\W_]|wave)?air\b|air_": "AWAV",
    r"wave?[ _]?n": "WAVN",
    r"wav|lam|wl$|vac": "WAVE",
    r"freq|nu$": "FREQ",
    r"v_?rad|radio.?vel": "VRAD",
    r"v_?opt|optical.?vel": "VOPT",
    r"vel|v_?lsr|vhel|v$": "VELO",
    r"ener|e_ref": "ENER",
}
# m/s is the standard's unit. Channels narrower than this many are far likelier to be in km/s.
FINEST_VELOCITY_STEP = 9.5
LOWEST_FREQUENCY = 1e7  # Hz; the ionosphere passes nothing below it, so GHz or MHz was meant
HIGHEST_REST = 1e22  # Hz; beyond the nuclear lines
SHORTEST_IN_AIR = 0.2  # um; air passes nothing shorter, and the formula of its index has poles
LARGEST_VALUE = 1e30  # of an axis in any unit, and the inverse of its least span
NOTICEABLE_SHIFT = 0.1  # of a channel
FURTHEST_REST = 30  # times beyond the band: more than any redshift, less than any slip of prefix
_TIMES_C = {"ZOPT": "VOPT", "BETA": "VELO"}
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
    overruled: Floats | None = None  # what its cards say, where a table says otherwise
    is_vague: bool = False  # a velocity of no stated convention, which VELO also stands for

    @property
    def label(self) -> str:
        return KINDS[self.kind][0] if self.kind else "Spectral axis" if self.unit else "Channel"

    @property
    def widths(self) -> Floats:
        return channel_widths(self.values)

    @property
    def frequencies(self) -> Floats | None:
        """Of each channel as observed, in Hz, if the axis gives them."""
        if not self.unit and self.kind not in _TIMES_C:
            return None
        with suppress(InputError), np.errstate(all="ignore"):
            values = SpectralAxis(self.values, "Hz", "FREQ", self.rest_frequency).convert(self)
            if values.min() > 0 and LOWEST_FREQUENCY < values.max() < np.inf:
                return values
        return None

    def as_stored(self) -> "SpectralAxis":
        """As a result or a table gives it back. They write VELO for any unstated convention."""
        return replace(self, is_vague=self.kind == "VELO")

    def is_same_line(self, other: "SpectralAxis") -> bool:
        """Whether two velocity axes count from different rest frequencies, over one band."""
        if self.rest_frequency == other.rest_frequency:
            return False
        if (mine := self.frequencies) is None or (theirs := other.frequencies) is None:
            return False
        common = min(mine.max(), theirs.max()) - max(mine.min(), theirs.min())
        return bool(common > min(np.ptp(mine), np.ptp(theirs)) / 2)

    def convert(self, other: "SpectralAxis") -> Floats:
        """The values of `other` in this axis's unit and convention.

        Velocities are compared as velocities, whatever their lines, unless they cover one band.
        """
        if other.kind in _TIMES_C and not other.unit:
            if other.kind == self.kind and not self.is_same_line(other):
                return other.values
            other = _as_velocity(other)
        if not other.unit:
            return other.values
        if self.kind in _TIMES_C and not self.unit:
            return _as_velocity(self).convert(other) / constants.c.value
        rest, own_rest = self.rest_frequency or other.rest_frequency, other.rest_frequency
        differ = {self.kind, other.kind} == {"WAVE", "AWAV"}
        if kind_of_unit(self.unit) == kind_of_unit(other.unit) == "VELO":
            stated = {axis.kind for axis in (self, other) if axis.kind and not axis.is_vague}
            if not (differ := self.is_same_line(other)):
                differ, rest, own_rest = len(stated) == 2, 1.0, 1.0  # the rest frequency cancels
        if other.unit == self.unit and not differ:
            return other.values
        mine, theirs = parse_unit(self.unit), parse_unit(other.unit)
        if mine is None or theirs is None or not self.unit:
            raise InputError(f"cannot convert {other.unit!r} to {self.unit or 'channel numbers'}")
        if theirs.is_equivalent(mine) and not differ:
            return other.values * theirs.to(mine)
        try:
            with np.errstate(all="ignore"):
                source = other.values * theirs
                if other.kind == "AWAV":
                    source = source * _air_index(source)
                frequency = source.to(u.Hz, _equivalences(other, self, own_rest or rest))
                target = frequency.to(mine, _equivalences(self, other, rest))
                if self.kind == "AWAV":
                    target = target / _air_index(target / _air_index(target))
        except u.UnitsError:
            missing = " without a rest frequency" if rest is None else ""
            raise InputError(f"cannot convert {other.unit} to {self.unit}{missing}") from None
        if (np.isfinite(other.values) & ~np.isfinite(target)).any():
            raise InputError(f"some of the values in {other.unit} have no equal in {self.unit}")
        return np.asarray(target.value)


def axis_doubts(frame: SpectralAxis, other: SpectralAxis) -> list[Finding]:
    """What `frame.convert(other)` has to assume of two velocity axes."""
    if not kind_of_unit(frame.unit) == kind_of_unit(other.unit) == "VELO":
        return []
    unit = u.Unit(tidy(frame.unit)).to("km/s")
    speed, width = unit * np.abs(frame.values).max(), unit * np.median(frame.widths)
    if frame.is_same_line(other):
        rests = np.array([frame.rest_frequency, other.rest_frequency], float)
        apart = LIGHT_KMS * np.ptp(rests) / rests[0]
        finding = reading.RESTS_DIFFER(one=rests[0] / 1e9, other=rests[1] / 1e9, apart=apart)
    else:  # the radio and the optical convention lie furthest apart
        is_open = (frame.is_vague or other.is_vague) and len({frame.kind, other.kind} - {""}) > 1
        apart = speed**2 / LIGHT_KMS * is_open
        finding = reading.CONVENTION_UNSTATED(apart=apart)
    return [finding] if apart > NOTICEABLE_SHIFT * width else []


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


def kind_of_name(name: str) -> str:
    """What an axis called `name` measures, as in `wavelength`, `wave_air` or `VELOCITY`."""
    return next((k for start, k in _KIND_OF_NAME.items() if re.match(start, name.lower())), "")


def assumed_unit(values: Floats, kind: str, rest: float | None, findings: list[Finding]) -> str:
    """The standard's unit for an axis that states none, unless its values rule that out."""
    unit, largest = KINDS.get(kind, ("", ""))[1], np.abs(values).max()
    if unit == "m" and largest > 0.5:  # optical files that leave it out never mean metres
        unit = "Angstrom" if largest > 1000 else "um"
    elif unit == "m/s" and np.median(np.abs(np.diff(values))) < FINEST_VELOCITY_STEP:
        unit = "km/s"
    elif unit == "Hz" and rest and 0 < largest < rest / 100:
        unit = {2: "MHz", 3: "GHz"}.get(round(np.log10(rest / largest) / 3), unit)
    elif unit == "J" and largest > 1e-3:  # more than any photon has
        findings.append(reading.AXIS_UNIT_MISSING(axis="The energy axis"))
        return ""
    if unit:
        findings.append(reading.AXIS_UNIT_ASSUMED(unit=unit))
    return unit


def make_axis(
    values: Floats,
    unit: str,
    kind: str,
    findings: list[Finding],
    rest: float | None = None,
    frame: str = "",
    is_vague: bool = False,
) -> SpectralAxis:
    """An axis from what a file gave. What had to be assumed is added to `findings`."""
    values, unit = np.asarray(values, float), tidy(unit)
    if not np.isfinite(values).all() or values.min() == values.max():
        findings.append(reading.AXIS_UNUSABLE())
        return SpectralAxis(np.arange(len(values), dtype=float))
    if not (np.abs(values).max() < LARGEST_VALUE and np.ptp(values) > 1 / LARGEST_VALUE):
        raise InputError(
            f"its spectral axis runs from {values[0]:.3g} to {values[-1]:.3g}, which no spectrum "
            "does. Correct its reference value and step"
        )
    try:
        check_linear(unit)
    except InputError as error:
        raise InputError(f"on its spectral axis, {error}. Set --spectral-unit") from None
    measures = kind_of_unit(unit)
    if not unit:
        unit = assumed_unit(values, kind, rest, findings)
    elif parse_unit(unit) is None:
        findings.append(reading.AXIS_UNIT_UNKNOWN(unit=unit))
    elif not kind:
        kind, is_vague = measures, True
    elif measures != kind_of_unit(KINDS[kind][1]):
        findings.append(reading.AXIS_UNIT_CONTRADICTS(kind=KINDS[kind][0].lower(), unit=unit))
        kind, is_vague = measures, True
    axis = SpectralAxis(values, unit, kind, rest, frame, is_vague=is_vague and kind == "VELO")
    return _with_plausible_rest(_below_light(axis, findings), findings)


def _below_light(axis: SpectralAxis, findings: list[Finding]) -> SpectralAxis:
    """Without its unit if that is impossible, as when values in m/s are labelled km/s."""
    if (unit := parse_unit(axis.unit)) is None or kind_of_unit(axis.unit) != "VELO":
        return axis
    beta = axis.values * unit.to("m/s") / constants.c.value
    if -1 < beta.min() <= beta.max() < (FURTHEST_REST if axis.kind == "VOPT" else 1):  # which is z
        return axis
    findings.append(reading.AXIS_BEYOND_LIGHT(speed=np.abs(axis.values).max(), unit=axis.unit))
    return SpectralAxis(axis.values)


def _with_plausible_rest(axis: SpectralAxis, findings: list[Finding]) -> SpectralAxis:
    if not (rest := axis.rest_frequency):
        return axis
    low, high = LOWEST_FREQUENCY, HIGHEST_REST
    if kind_of_unit(axis.unit) not in ("", "VELO") and axis.values.min() > 0:
        band = u.Quantity(axis.values, parse_unit(axis.unit)).to_value(u.Hz, u.spectral())
        low, high = max(low, band.min() / FURTHEST_REST), band.max() * FURTHEST_REST
    if low <= rest <= high:
        return axis
    findings.append(reading.REST_IMPLAUSIBLE(rest=rest))
    return replace(axis, rest_frequency=None)


def _as_velocity(axis: SpectralAxis) -> SpectralAxis:
    values = axis.values * constants.c.value
    return replace(axis, values=values, unit="m/s", kind=_TIMES_C[axis.kind])


def _equivalences(axis: SpectralAxis, other: SpectralAxis, rest: float | None) -> list[object]:
    """A velocity of no stated convention is the one that is linear in the other axis."""
    optical = kind_of_unit(other.unit) == "WAVE"
    doppler = _DOPPLER.get(axis.kind, u.doppler_optical if optical else u.doppler_radio)
    return list(u.spectral()) + (list(doppler(rest * u.Hz)) if rest else [])


def _air_index(wavelength: u.Quantity) -> Floats:
    """Refractive index of standard air at a wavelength in air, by Edlén's formula, as in wcslib."""
    squared = np.maximum(wavelength.to_value(u.um), SHORTEST_IN_AIR) ** -2
    return 1 + 1e-6 * (64.328 + 29498.1 / (146 - squared) + 255.4 / (41 - squared))
