"""Units as a paper prints them."""

import math
import re

from unmixcore.readers.units import parse_unit, product

_SYMBOLS = {"um": "µm", "micron": "µm", "Angstrom": "Å", "percent": "%"}
_RAISED = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")
_AXES = ("Å", "nm", "µm", "Hz", "kHz", "MHz", "GHz", "eV", "keV")
_SKY = ("sr", "deg", "arcmin", "arcsec", "beam", "pix")
_ORDER = ("s", "cm", "m", *_AXES, *_SKY)  # after all others, as in erg s⁻¹ cm⁻² Å⁻¹ arcsec⁻²


def typeset(unit: str, times: str = "") -> str:
    """A unit, `times` another, with all that cancels taken out.

    What astropy cannot read stays as it was written.
    """
    unit = re.sub(r"\bkm/s(?= \w)", "km s-1", unit)  # astropy would divide by all that follows
    if times and (parse_unit(unit) is None or parse_unit(times) is None):
        return f"{typeset(unit)} {typeset(times)}".strip()
    parsed = parse_unit(product(unit, times))
    powers = getattr(parsed, "powers", None)  # a magnitude has none
    if parsed is None or powers is None or parsed.scale <= 0 or any(p % 1 for p in powers):
        return re.sub(r"\b(um|Angstrom)\b", lambda match: _SYMBOLS[match[1]], unit)
    names = [_SYMBOLS.get(base.name, base.name) for base in parsed.bases]
    *first, (last, power) = _in_order(dict(zip(names, map(int, powers), strict=True))) or [("", 1)]
    before = " ".join(_raised(*factor) for factor in first)
    if power < 0 and first and all(each > 0 for _, each in first):
        return f"{_scale(parsed.scale)} {before}/{_raised(last, -power)}".strip()
    return " ".join(filter(None, [_scale(parsed.scale), before, _raised(last, power)]))


def power_of_ten(power: int) -> str:
    return f"10{str(power).translate(_RAISED)}"


def _in_order(powers: dict[str, int]) -> list[tuple[str, int]]:
    """What is measured, what it is per, and then the speed and the area that it is summed over."""
    length = next((name for name in ("km", "m") if powers.get(name) == 1), None)
    speed = (length, "s") if length and powers.get("s") == -1 else ()

    def rank(name: str) -> tuple[int, int]:
        if name in speed:
            return 2, speed.index(name)
        stage = 1 if powers[name] < 0 else 3 if name in _SKY else 0
        return stage, _ORDER.index(name) if name in _ORDER else -1

    return [(name, powers[name]) for name in sorted(powers, key=rank)]


def _raised(name: str, power: int) -> str:
    return name + str(power).translate(_RAISED) * (power != 1)


def _scale(scale: float) -> str:
    power = round(math.log10(scale))
    if not math.isclose(scale, 10.0**power):
        return f"{scale:.6g}"
    return power_of_ten(power) * bool(power)
