"""Units as observatories spell them."""

import re
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

from astropy import units as u

from unmixcore.exceptions import InputError

LARGEST_FACTOR = 1e60  # luminosities in erg/s stay below it, and its square within a float

_SPELLINGS = {
    "hz": "Hz", "khz": "kHz", "mhz": "MHz", "ghz": "GHz", "thz": "THz", "hertz": "Hz",
    "m/s": "m/s", "m/sec": "m/s", "ms-1": "m/s", "km/s": "km/s", "km/sec": "km/s",
    "kms": "km/s", "kms-1": "km/s", "m": "m", "meter": "m", "meters": "m", "metres": "m",
    "um": "um", "µm": "um", "μm": "um", "micron": "um", "microns": "um", "micrometer": "um",
    "micrometers": "um", "mum": "um", "nm": "nm", "nanometers": "nm", "a": "Angstrom",
    "aa": "Angstrom", "å": "Angstrom", "ang": "Angstrom", "angstrom": "Angstrom",
    "angstroms": "Angstrom", "degree": "deg", "degrees": "deg", "deg": "deg", "arcsec": "arcsec",
    "jy": "Jy", "jy/beam": "Jy/beam", "jy/pixel": "Jy/pix", "k": "K", "kelvin": "K",
    "mm": "mm", "cm": "cm", "nanometer": "nm", "nanometres": "nm", "micrometres": "um",
    "cm-1": "1/cm", "1/cm": "1/cm", "ev": "eV", "kev": "keV", "mev": "MeV", "gev": "GeV",
    "tev": "TeV",
}  # fmt: skip
# Words within a compound unit. To astropy, A is the ampere and S the siemens.
_WORDS = {
    "a": "Angstrom", "aa": "Angstrom", "å": "Angstrom", "ang": "Angstrom", "angs": "Angstrom",
    "angstrom": "Angstrom", "angstroms": "Angstrom", "s": "s", "sec": "s", "erg": "erg",
    "ergs": "erg", "cm": "cm", "km": "km", "hz": "Hz", "jy": "Jy", "beam": "beam", "sr": "sr",
    "micron": "um", "microns": "um", "arcsec": "arcsec", "spaxel": "pix", "spax": "pix",
    "px": "pix", "pix": "pix", "pixel": "pixel", "pixels": "pixel", "bm": "beam", "beams": "beam",
    "ster": "sr", "sterad": "sr", "steradian": "sr", "str": "sr", "jansky": "Jy", "janskys": "Jy",
    "ujy": "uJy", "µjy": "uJy", "microjy": "uJy", "njy": "nJy", "millijy": "mJy", "k": "K",
    "kelvin": "K", "kelvins": "K", "w": "W", "watt": "W", "watts": "W", "m": "m", "um": "um",
    "nm": "nm", "deg": "deg", "arcmin": "arcmin", "asec": "arcsec", "kev": "keV",
    "counts": "count", "count": "count", "cts": "count", "photons": "photon", "photon": "photon",
    "phot": "photon", "electrons": "electron", "electron": "electron", "adu": "adu",
}  # fmt: skip
_MILLI = ("mHz", "meV")
# synphot's names, to which KCWI's pipeline appends a negative power of ten.
_NAMED = {
    "flam": "erg/(s cm2 Angstrom)", "fnu": "erg/(s cm2 Hz)",
    "photlam": "photon/(s cm2 Angstrom)", "photnu": "photon/(s cm2 Hz)",
}  # fmt: skip
_PHRASES: dict[str, str | Callable[[re.Match[str]], str]] = {
    rf"\b({'|'.join(_NAMED)})(\d\d)?\b": lambda m: (
        f"1e-{m[2]} " * bool(m[2]) + _NAMED[m[1].lower()]
    ),
    r"(?<=jy/)b\b": "beam",
    r"\b(?:sq\.?|square) ?(arcsec|arcmin|deg)[a-z]*": r"\g<1>2",
    r"\s+per\s+": "/",
}
# As in K (Tmb), mK Ta* or T_R*. astropy would read K(Ta) as kelvin times terayears.
_SCALE = re.compile(
    r"(?:(?P<unit>[muM]?K)[\s,_(\[-]*|(?=T))"
    r"(?:T_?\{?(?P<scale>(?i:mb|ant|a|b|r))|(?P<bare>RJ|(?i:mb)))"
    r"[\^*'}\s]*[)\]]?(?:\s*[(\[](?P<after>m?K)[)\]])?"
)


def tidy(text: str) -> str:
    """A unit in its standard spelling if it has a common legacy one, else as it was."""
    text = text.strip()
    if text in _MILLI or temperature_scale(text):
        return text
    for phrase, spelling in _PHRASES.items():
        text = re.sub(phrase, spelling, text, flags=re.IGNORECASE)
    return _SPELLINGS.get(text.lower()) or re.sub(
        r"[^\W\d_]+", lambda word: _WORDS.get(word[0].lower(), word[0]), text
    )


def temperature_scale(text: str) -> tuple[str, str] | None:
    """The unit and the scale's name in lower case, of a brightness temperature that names one."""
    if match := _SCALE.fullmatch(text):
        return match["unit"] or match["after"] or "K", (match["scale"] or match["bare"]).lower()
    match = re.fullmatch(r"(m?K)\s*[(\[](.*)[)\]]", text)  # any remark, such as K (main beam)
    return (match[1], match[2].lower()) if match and "/" not in match[2] else None


def parse_unit(text: str) -> u.UnitBase | None:
    """None unless it is a plain unit, of a positive size."""
    unit = _parsed(text)
    return unit if isinstance(unit, u.UnitBase) and _has_size(unit) else None


def check_linear(text: str) -> None:
    """Refuse a unit that is understood, and is no positive multiple of a physical one."""
    if isinstance(unit := _parsed(text), u.FunctionUnitBase):
        raise InputError(f"the unit {text!r} is logarithmic")
    if isinstance(unit, u.UnitBase) and not _has_size(unit):
        raise InputError(f"the unit {text!r} has a factor that no unit can have")


def _has_size(unit: u.UnitBase) -> bool:
    return not isinstance(unit.scale, complex) and 1 / LARGEST_FACTOR < unit.scale < LARGEST_FACTOR


@cache  # astropy takes 50 ms to refuse a unit, in search of one to suggest
def _parsed(text: str) -> Any:
    # Also as the first factor of a product, such as Ta* km/s.
    if any(temperature_scale(text[: gap.start()]) for gap in re.finditer(" |$", text)):
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return u.Unit(tidy(text))
        except (ValueError, TypeError, ArithmeticError):
            return None


def product(first: str, second: str) -> str:
    """The product of two units, as text where astropy cannot read one of them."""
    a, b = parse_unit(first), parse_unit(second)
    if a is None or b is None or not first or not second:
        return f"{first} {second}".strip()
    return str(a * b)


def inverse(text: str) -> str:
    unit = parse_unit(text)
    return f"1 / ({text})" if unit is None else str(unit**-1)


def for_fits(text: str) -> str:
    """The FITS standard's spelling where there is one."""
    unit = parse_unit(text)
    try:
        return text if unit is None else str(unit.to_string("fits"))
    except ValueError:
        return text


def split_brackets(label: str) -> tuple[str, str]:
    """Name and unit of a heading such as `wavelength (um)` or `v [km/s]`."""
    match = re.fullmatch(r"(.*?)\s*[(\[](.*)[)\]]\s*", label)
    return (match[1], match[2]) if match else (label, "")


def split_label(label: str) -> tuple[str, str]:
    """The same for an axis, whose name may also end in its unit, as `freq_GHz` does."""
    if (parts := split_brackets(label))[1]:
        return parts
    for mark in re.finditer(r"(?<=.)[_ /]\s*", label):
        if (unit := label[mark.end() :]).lower() in _SPELLINGS:
            return label[: mark.start()], unit
    return label, ""
