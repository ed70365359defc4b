"""Units as observatories spell them."""

import re
import warnings
from functools import cache

from astropy import units as u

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
    "micron": "um", "microns": "um", "arcsec": "arcsec", "spaxel": "pix",
}  # fmt: skip
_MILLI = ("mHz", "meV")
# K(Ta) names a temperature scale, which astropy would read as kelvin times terayears.
_SCALE = re.compile(r"K\s*[(\[]\s*T")


def tidy(text: str) -> str:
    """A unit in its standard spelling if it has a common legacy one, else as it was."""
    text = text.strip()
    if text in _MILLI or _SCALE.search(text):
        return text
    return _SPELLINGS.get(text.lower()) or re.sub(
        r"[^\W\d_]+", lambda word: _WORDS.get(word[0].lower(), word[0]), text
    )


@cache  # astropy takes 50 ms to refuse a unit, in search of one to suggest
def parse_unit(text: str) -> u.UnitBase | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return None if _SCALE.search(text) else u.Unit(tidy(text))
        except (ValueError, TypeError):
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
