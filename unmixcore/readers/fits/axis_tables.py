"""Spectral values that a file lists in an extension, and whether they overrule its cards."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits

from unmixcore.exceptions import InputError
from unmixcore.findings import reading
from unmixcore.findings.rule import Finding
from unmixcore.numerics.arrays import Floats
from unmixcore.readers.fits.cards import cards_of, number, text
from unmixcore.readers.spectral_axis import KINDS, SpectralAxis, kind_of_name, kind_of_unit
from unmixcore.readers.units import parse_unit, split_label, tidy

# Tables that hold the axis whatever their columns are called, with the unit that they imply:
# OGIP's, Fermi's, gammapy's and Herschel's.
_AXIS_TABLES = {"EBOUNDS": "keV", "ENERGIES": "MeV", "BANDS": "", "IMAGEINDEX": ""}
_AXIS_NAME = re.compile(
    r"(WAVE?(LENGTH|LEN|NUMBER)?|LAMBDA|WL|AWAV|FREQ(UENCY)?|VEL(O|OCITY)?|VRAD|VOPT|"
    r"ENERGY|E_REF|DEPTHINDEX)S?([-_ .]?(AIR|VAC|AXIS|GRID|TAB|TABLE|ARR|ARRAY|LIST|VALUES))?"
    r"|FREQUENCIES|VELOCITIES|ENERGIES|WCS-TAB(LE)?|SPECTRAL[-_ ]?AXIS"
)
_EDGES = (("E_MIN", "E_MAX"), ("ENERG_LO", "ENERG_HI"), ("ENERGY_MIN", "ENERGY_MAX"))
# The share of steps that go one way. Spectrographs step back where their orders overlap.
ORDERED = 0.85
SAME_CHANNEL = 0.05  # of a width; tables are often rounded to single precision


class Listed(NamedTuple):
    label: str
    values: Floats
    unit: str
    kind: str
    is_named: bool  # as the axis, and not only of the right length


class AxisTables:
    """The lists of a file that has none. Other forms give theirs by overriding."""

    def pointed_to(self, extension: str, column: str) -> tuple[Floats, str] | None:
        """The values and unit of the column that a -TAB axis names."""
        return None

    def listed(self, length: int) -> Listed | None:
        """The likeliest list of a value for each channel."""
        return None


class ExtensionTables(AxisTables):
    def __init__(self, hdus: fits.HDUList, version: int | str, bands: str) -> None:
        self.hdus = sorted(hdus, key=lambda hdu: (hdu.name != bands.upper(), hdu.ver != version))
        self.bands = bands.upper()

    def pointed_to(self, extension: str, column: str) -> tuple[Floats, str] | None:
        try:
            hdu = next(hdu for hdu in self.hdus if hdu.name.upper() == extension.upper())
            return _image(hdu) if hdu.is_image else _column(hdu, column or 0)
        except (StopIteration, KeyError, TypeError, ValueError):
            return None

    def listed(self, length: int) -> Listed | None:
        found = [
            listed
            for hdu in self.hdus
            for listed in self._lists(hdu, length)
            if len(listed.values) == length and _is_ordered(listed.values)
        ]
        named = [listed for listed in found if listed.is_named]
        return named[0] if named else found[0] if len(found) == 1 else None

    def _lists(self, hdu: Any, length: int) -> Iterator[Listed]:
        label = hdu.name or "an unnamed extension"
        if getattr(hdu, "is_image", False):
            if hdu.shape and max(hdu.shape) == np.prod(hdu.shape) == length:
                name, named_unit = split_label(hdu.name.upper())
                values, unit = _image(hdu)
                is_named = bool(_AXIS_NAME.fullmatch(name))
                if is_named or not name:
                    yield Listed(label, values, unit or named_unit, kind_of_name(name), is_named)
        elif hasattr(hdu, "columns") and hdu.header["NAXIS2"] in (1, length, length + 1):
            yield from self._columns(hdu, label, length)

    def _columns(self, hdu: Any, label: str, length: int) -> Iterator[Listed]:
        table = hdu.name.upper()
        implied = _AXIS_TABLES.get(table.rsplit("_", 1)[-1], "" if table == self.bands else None)
        is_axis = implied is not None or bool(_AXIS_NAME.fullmatch(split_label(table)[0]))
        columns = {name.upper(): name for name in hdu.columns.names}
        for upper, column in columns.items():
            name, named_unit = split_label(upper)
            if _AXIS_NAME.fullmatch(name) or (is_axis and len(columns) == 1):
                try:
                    values, unit = _column(hdu, column)
                except (TypeError, ValueError):
                    continue
                kind = kind_of_name(name) or kind_of_name(table)
                if kind == "ENER" and len(values) == length + 1:
                    values = _centres(values[:-1], values[1:])
                # A table of other things may give each channel's value in another frame.
                is_named = is_axis or len(columns) == 1
                yield Listed(label, values, unit or named_unit or implied or "", kind, is_named)
                return
        for low, high in _EDGES:
            if is_axis and low in columns and high in columns:
                (lows, unit), (highs, _) = _column(hdu, columns[low]), _column(hdu, columns[high])
                yield Listed(label, _centres(lows, highs), unit or implied or "", "ENER", True)


def reconcile(carded: SpectralAxis, listed: Listed, findings: list[Finding]) -> SpectralAxis:
    """The cards' axis if the list agrees. Else the list's, since cards can only approximate."""
    unit, overruled = tidy(listed.unit), replace(carded, formula={}, overruled=carded.values)
    alike = kind_of_unit(KINDS.get(listed.kind, ("", ""))[1]) in ("", kind_of_unit(carded.unit))
    if parse_unit(unit) is None or not unit:
        ratio = np.median(np.abs(carded.values)) / np.median(np.abs(listed.values))
        factor = 10.0 ** np.round(np.log10(ratio)) if ratio > 0 else 1.0
        # It may be in another multiple of the cards' unit, such as Angstrom beside metres.
        values = listed.values * (factor if abs(np.log10(ratio / factor)) < 0.1 else 1)
        comparable = alike or not carded.unit
    elif not carded.unit:
        findings.append(reading.LIST_OVER_BARE_CARDS(label=listed.label))
        return replace(overruled, values=listed.values, unit=unit, kind=kind_of_unit(unit))
    else:
        comparable = kind_of_unit(unit) == kind_of_unit(carded.unit)
        try:
            values = carded.convert(SpectralAxis(listed.values, unit))
        except InputError:
            return carded
    if _agree(carded, values):
        return carded
    if not comparable:  # another quantity, perhaps by another convention
        findings.append(reading.CARDS_OVER_LIST(label=listed.label))
        return carded
    theirs, ours = (f"{v[0]:.6g} to {v[-1]:.6g}" for v in (values, carded.values))
    ours = f"{ours} {carded.unit}".rstrip()
    findings.append(reading.LIST_OVER_CARDS(label=listed.label, listed=theirs, carded=ours))
    return replace(overruled, values=values)


def _agree(carded: SpectralAxis, values: Floats) -> bool:
    readings = [values]
    medium = {"WAVE": "AWAV", "AWAV": "WAVE"}.get(carded.kind)
    if medium and kind_of_unit(carded.unit):  # lists seldom say which
        readings.append(carded.convert(SpectralAxis(values, carded.unit, medium)))
    tolerance = SAME_CHANNEL * carded.widths
    return any(np.allclose(each, carded.values, 1e-7, tolerance) for each in readings)


def _image(hdu: Any) -> tuple[Floats, str]:
    values = np.ravel(hdu.data).astype(float)  # which drops the scaling cards if astropy scales
    cards = cards_of(hdu.header)
    values = values * number(cards, "BSCALE", 1) + number(cards, "BZERO", 0)
    units = (text(cards, key) for key in ("BUNIT", "UNITS", "UNIT", "CUNIT1"))
    return values, next(filter(kind_of_unit, units), "")


def _column(hdu: Any, column: str | int) -> tuple[Floats, str]:
    return np.ravel(hdu.data[column]).astype(float), hdu.columns[column].unit or ""


def _centres(low: Floats, high: Floats) -> Floats:
    """Of bins: geometric means if they are nearer to even in the logarithm, else plain ones."""
    if low.min() > 0 and (high > low).all():
        linear, logarithmic = (np.std(w) / np.mean(w) for w in (high - low, np.log(high / low)))
        if logarithmic < linear:
            return np.sqrt(low * high)
    return (low + high) / 2


def _is_ordered(values: Floats) -> bool:
    steps = np.diff(values)
    return bool(np.isfinite(steps).all() and max((steps > 0).mean(), (steps < 0).mean()) >= ORDERED)
