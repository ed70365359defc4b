"""Units as observatories spell them."""

import re
import warnings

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
}  # fmt: skip


def tidy(text: str) -> str:
    """A unit in its standard spelling if it has a common legacy one, else as it was."""
    text = text.strip()
    return text if text == "mHz" else _SPELLINGS.get(text.lower(), text)


def parse_unit(text: str) -> u.UnitBase | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return u.Unit(tidy(text))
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


def split_label(label: str) -> tuple[str, str]:
    """Name and unit of a column heading such as `wavelength (um)`, `v [km/s]` or `freq_GHz`."""
    if match := re.fullmatch(r"(.*?)\s*[(\[](.*)[)\]]\s*", label):
        return match[1], match[2]
    if (match := re.fullmatch(r"(.+?)[_ /]\s*(\S+)", label)) and match[2].lower() in _SPELLINGS:
        return match[1], match[2]
    return label, ""
