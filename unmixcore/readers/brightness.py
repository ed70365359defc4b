"""The unit of a cube's values: what it means, and how it shapes a spectrum."""

import re

import numpy as np
from astropy import units as u

from unmixcore.exceptions import InputError
from unmixcore.findings import reading
from unmixcore.findings.rule import Finding
from unmixcore.numerics.arrays import Floats
from unmixcore.readers.spectral_axis import SpectralAxis
from unmixcore.readers.units import check_linear, parse_unit, temperature_scale, tidy

# The power of frequency that turns each kind of unit into a flux density per hertz.
_SLOPES = {"W / (m2 Hz)": 0, "W / m3": -2, "K": 2, "ph / (s m3)": -1, "ph / (s m2 J)": 1}
# In erg/s/cm2 per angstrom or hertz. The Sun gives 200, so such a factor is meant as a divisor.
INVERTED_FROM = 1e10
_ARBITRARY = re.compile(r"arb|a\.u\.|rel|norm|none|unitless|dimensionless|unknown", re.IGNORECASE)
_LOGARITHMIC = re.compile(r"(?<![a-z])((ab|st)?mag|dex|db|log|ln\b)", re.IGNORECASE)


def read_unit(text: str, findings: list[Finding]) -> str:
    """BUNIT in a spelling that means what its writer did. Guesses are added to `findings`."""
    text = tidy(text)
    try:
        check_linear(text)
    except InputError as error:
        raise InputError(f"{error}. Put the values in a linear unit, and that in BUNIT") from None
    text = _with_upright_factor(_with_likely_prefix(text, findings), findings)
    if (scale := temperature_scale(text)) and scale[1].startswith("a"):
        findings.append(reading.ANTENNA_TEMPERATURE(unit=text))
    elif _LOGARITHMIC.search(text):
        findings.append(reading.UNIT_LOGARITHMIC(unit=text))
    elif is_per_nothing(text):
        findings.append(reading.UNIT_NOT_A_DENSITY(unit=text))
    elif brightness_unit(text) is None and not _ARBITRARY.match(text):
        findings.append(reading.UNIT_UNKNOWN(unit=text))
    return text


def brightness_unit(text: str) -> u.UnitBase | None:
    """The unit on which a physical flux may rest, if there is one."""
    if scale := temperature_scale(text):
        return u.Unit(scale[0])
    return None if is_per_nothing(text) else parse_unit(text)


def slope_of(text: str) -> int | None:
    if (unit := brightness_unit(text)) is None:
        return None
    unit = _without_area(unit)
    return next((slope for kind, slope in _SLOPES.items() if unit.is_equivalent(kind)), None)


def tilt(axis: SpectralAxis, unit: str, wanted: str) -> Floats:
    """What turns a spectrum's shape in `unit` into that in `wanted`, such as K into Jy/beam.

    It is flat if either unit is of no known kind, or if the axis gives no frequency.
    """
    given, aim = slope_of(unit), slope_of(wanted)
    if given is None or aim is None or given == aim or (frequency := axis.frequencies) is None:
        return np.ones(len(axis.values))
    return (frequency / np.median(frequency)) ** (given - aim)


def _without_area(unit: u.UnitBase) -> u.UnitBase:
    """Less the patch of sky that a value refers to."""
    for base, power in zip(unit.bases, unit.powers, strict=True):
        if base in (u.beam, u.pix) or base.is_equivalent((u.rad, u.sr)):
            unit = unit / base**power
    return unit


def is_per_nothing(text: str) -> bool:
    """A flux that names no spectral interval, which astropy would take for lambda F_lambda."""
    unit = parse_unit(text)
    return unit is not None and _without_area(unit).is_equivalent(("W / m2", "ph / (s m2)"))


def _with_likely_prefix(text: str, findings: list[Finding]) -> str:
    """Written in one case, milli and mega are the same letter."""
    match = re.search(r"(?<![A-Za-z])(MJY|mjy|Mjy|MK|mk)(?![A-Za-z])", text)
    if not match:
        return text
    base = match[0][1:].title()
    is_mega = base == "Jy" and re.search(r"\bsr\b", text)
    likely, other = (f"{prefix}{base}" for prefix in ("Mm" if is_mega else "mM"))
    meant = text.replace(match[0], likely)
    findings.append(reading.UNIT_PREFIX_AMBIGUOUS(word=match[0], other=other, unit=meant))
    return meant


def _with_upright_factor(text: str, findings: list[Finding]) -> str:
    if (unit := parse_unit(text)) is None or unit.scale < INVERTED_FROM:
        return text
    density = _without_area(unit)
    for usual in ("erg / (s cm2 Angstrom)", "erg / (s cm2 Hz)"):
        if density.is_equivalent(usual) and density.to(usual) >= INVERTED_FROM:
            meant = str(u.CompositeUnit(1 / unit.scale, unit.bases, unit.powers))
            findings.append(reading.UNIT_FACTOR_INVERTED(given=text, unit=meant))
            return meant
    return text
