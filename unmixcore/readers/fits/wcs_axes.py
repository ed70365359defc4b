"""Which FITS axis is which, and the spectral values that a header describes.

Axes are numbered from 1 here, as in headers.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from unmixcore.exceptions import InputError
from unmixcore.numerics.arrays import Floats
from unmixcore.readers.spectral_axis import (
    KINDS,
    SpectralAxis,
    kind_of_unit,
    make_axis,
    rest_from_wavelength,
)
from unmixcore.readers.units import parse_unit, tidy

Cards = Mapping[str, Any]
TableLookup = Callable[[str, str], tuple[Floats, str] | None]  # (extension, column): values, unit

_LEGACY_KINDS = {"FELO": "VOPT", "LAMB": "WAVE", "VEL": "VELO", "VLSR": "VELO", "VHEL": "VELO"}
_FRAMES = {"LSR": "LSRK", "HEL": "BARYCENT", "OBS": "TOPOCENT", "LSD": "LSRD"}
_STOKES = dict(
    zip(
        (1, 2, 3, 4, *range(-1, -9, -1)),
        ["I", "Q", "U", "V", "RR", "LL", "RL", "LR", "XX", "YY", "XY", "YX"],
        strict=True,
    )
)


class Axes(NamedTuple):
    spectral: int
    y: int
    x: int
    others: tuple[int, ...]


def text(cards: Cards, key: str) -> str:
    return str(cards.get(key, "")).strip()


def number(cards: Cards, key: str, default: float) -> float:
    """A numeric card, also when it was written as a string."""
    try:
        return float(str(cards.get(key, default)).upper().replace("D", "E"))
    except ValueError:
        raise InputError(f"the card {key} = {cards[key]!r} is not a number. Correct it") from None


def find_axes(cards: Cards, lengths: tuple[int, ...]) -> Axes:
    """Roles by type, then by unit, and for the rest by the usual order: x, y, spectral."""
    numbers = range(1, len(lengths) + 1)
    types = {n: text(cards, f"CTYPE{n}").upper() for n in numbers}

    def first(test: Callable[[int], object]) -> int | None:
        return next((n for n in numbers if test(n)), None)

    x = first(lambda n: re.match(r"RA(-|$)|.LON|..LN-", types[n]))
    y = first(lambda n: re.match(r"DEC(-|$)|.LAT|..LT-", types[n]))
    free = [n for n in numbers if n not in (x, y) and not types[n].startswith(("STOK", "POL"))]
    free.sort(key=lambda n: lengths[n - 1] == 1)
    typed = [n for n in free if _kind(types[n])]
    typed += [n for n in free[::-1] if kind_of_unit(text(cards, f"CUNIT{n}"))]
    spectral = max(typed, key=lambda n: lengths[n - 1] > 1, default=None)
    if spectral:
        free.remove(spectral)
    wanted = [x, y, spectral].count(None)
    spare = iter(sorted(free[:wanted]))
    x, y, spectral = (role or next(spare, None) for role in (x, y, spectral))
    if x is None or y is None or spectral is None:
        raise InputError(
            f"its axes ({', '.join(t or '?' for t in types.values())}) are not two on the sky and "
            "a spectral one. Give a spectral cube"
        )
    return Axes(spectral, y, x, tuple(n for n in numbers if n not in (x, y, spectral)))


def choose_plane(cards: Cards, axis: int, length: int, wanted: str | None) -> tuple[int, str]:
    """Position and name of a plane on a Stokes or other extra axis."""
    names = [str(position) for position in range(length)]
    if is_stokes(cards, axis):
        codes = number(cards, f"CRVAL{axis}", 1) + _offsets(cards, axis, length, origin=1)
        names = [_STOKES.get(round(code), name) for code, name in zip(codes, names, strict=True)]
    if wanted is None:
        position = names.index("I") if "I" in names else 0
    elif wanted.upper() in names:
        position = names.index(wanted.upper())
    elif wanted.isdigit() and int(wanted) < length:
        position = int(wanted)
    else:
        raise InputError(f"it has no plane {wanted}. Set --stokes to one of {', '.join(names)}")
    return position, names[position]


def is_stokes(cards: Cards, axis: int) -> bool:
    return text(cards, f"CTYPE{axis}").upper().startswith(("STOK", "POL"))


def spectral_axis(
    cards: Cards, axis: int, length: int, tables: TableLookup, unit: str | None, notes: list[str]
) -> SpectralAxis:
    ctype = text(cards, f"CTYPE{axis}").upper()
    kind, code = _kind(ctype), ctype[5:8] if ctype[4:5] == "-" else ""
    iraf = re.search(r"units=(\S+)", text(cards, f"WAT{axis}_001"))
    unit = unit or text(cards, f"CUNIT{axis}") or (iraf[1] if iraf else "")
    described = any(f"{key}{axis}" in cards for key in ("CRVAL", "CDELT", f"CD{axis}_"))
    described &= bool(ctype or unit) or any(
        cards.get(f"{k}{axis}", 1) not in (0, 1) for k in ("CRVAL", "CDELT", f"CD{axis}_")
    )
    if code == "TAB":
        values, table_unit = _tabulated(cards, axis, length, tables)
        unit = unit or table_unit
    elif not described:
        listed = tables("WAVE", "") or tables("WAVELENGTH", "")
        if listed is None or len(listed[0]) != length:
            notes.append("The header describes no spectral axis; channel numbers are used.")
            return SpectralAxis(np.arange(length, dtype=float))
        values, unit, kind = listed[0], unit or listed[1], kind or "WAVE"
    else:
        if not any(
            key in cards for key in (f"CDELT{axis}", f"CD{axis}_{axis}", f"PC{axis}_{axis}")
        ):
            notes.append(f"The header has no CDELT{axis}; channels are assumed to be 1 wide.")
        if f"CRPIX{axis}" not in cards:
            notes.append(f"The header has no CRPIX{axis}; 0 is assumed, as the FITS standard says.")
        reference, offsets = number(cards, f"CRVAL{axis}", 0), _offsets(cards, axis, length)
        with np.errstate(all="ignore"):
            # IRAF and SDSS describe the base-ten logarithm of a wavelength in Angstrom.
            decades = code == "LOG" and 3 < reference < 4.5 and tidy(unit) in ("", "Angstrom")
            if decades or cards.get("DC-FLAG") == 1:
                notes.append("The spectral cards are read as log10 of the wavelength.")
                values, kind = 10 ** (reference + offsets), kind or "WAVE"
            elif code == "LOG":
                values = reference * np.exp(offsets / np.float64(reference))
            else:
                values = reference + offsets
        if ctype.startswith("FELO") or re.fullmatch("[FWVA]2[FWVA]|GR[IA]", code):
            full = "VOPT-F2W" if ctype.startswith("FELO") else ctype
            values = _non_linear(cards, axis, full, unit, reference, offsets)
    if kind == "VELO" and (code in _FRAMES or "VELREF" in cards):  # the AIPS convention
        velref = number(cards, "VELREF", 0)
        kind = "VRAD" if velref > 256 else "VOPT" if velref else kind
    if not kind:
        guess = KINDS.get(kind_of_unit(unit), ("of unknown kind",))[0].lower()
        notes.append(
            f"CTYPE{axis} is {ctype or 'missing'}; axis {axis} is taken as spectral ({guess})."
        )
    frame = text(cards, "SPECSYS") or _FRAMES.get(code, "")
    return make_axis(values, unit, kind, notes, _rest_frequency(cards), frame)


def _kind(ctype: str) -> str:
    start = ctype[:4].rstrip("-")
    return start if start in KINDS else _LEGACY_KINDS.get(start, "")


def _rest_frequency(cards: Cards) -> float | None:
    for key in ("RESTFRQ", "RESTFREQ", "FREQ0", "RESTWAV"):
        if isinstance(value := cards.get(key), int | float) and value > 0:
            return rest_from_wavelength(value) if key == "RESTWAV" else float(value)
    return None


def _offsets(cards: Cards, axis: int, length: int, origin: float = 0) -> Floats:
    """Each pixel's intermediate coordinate. PC wins over CD, as it does in wcslib."""
    step = number(cards, f"CDELT{axis}", 1) * number(cards, f"PC{axis}_{axis}", 1)
    if f"PC{axis}_{axis}" not in cards:
        step = number(cards, f"CD{axis}_{axis}", 0) or step
    return step * (np.arange(1, length + 1) - number(cards, f"CRPIX{axis}", origin))


def _tabulated(cards: Cards, axis: int, length: int, tables: TableLookup) -> tuple[Floats, str]:
    """A -TAB axis. wcslib refuses many real ones, whose tables differ from the standard."""
    extension, column = text(cards, f"PS{axis}_0"), text(cards, f"PS{axis}_1")
    found = tables(extension, column)
    if found is None or len(found[0]) < 2:
        raise InputError(
            f"its spectral values should be in the table {extension!r}, which is missing. "
            "Give the whole file"
        )
    values, unit = found
    indexed = text(cards, f"PS{axis}_2") and tables(extension, text(cards, f"PS{axis}_2"))
    index = indexed[0] if indexed else np.arange(1.0, len(values) + 1)
    wanted = number(cards, f"CRVAL{axis}", 0) + _offsets(cards, axis, length)
    if (
        len(index) != len(values)
        or wanted.min() < index.min() - 0.5
        or wanted.max() > index.max() + 0.5
    ):
        if len(values) != length:
            raise InputError(f"the table {extension!r} does not cover its channels. Correct it")
        return values, unit
    order = np.argsort(index, kind="stable")
    return np.interp(wanted, index[order], values[order]), unit


def _non_linear(
    cards: Cards, axis: int, ctype: str, unit: str, reference: float, offsets: Floats
) -> Floats:
    """An axis that is linear in another quantity, such as velocity in steps of frequency."""
    from astropy.wcs import WCS

    base = KINDS.get(ctype[:4], ("", ""))[1]
    parsed = parse_unit(unit or base)
    if parsed is None or not parsed.is_equivalent(base):
        raise InputError(f"the unit {unit!r} does not fit its {ctype} axis. Set --spectral-unit")
    to_si, wcs = parsed.to(base), WCS(naxis=1)
    wcs.wcs.ctype, wcs.wcs.cunit = [ctype], [base]
    wcs.wcs.crval, wcs.wcs.cdelt, wcs.wcs.crpix = [reference * to_si], [to_si], [0]
    wcs.wcs.restfrq = _rest_frequency(cards) or 1e9  # it cancels out between velocities
    wcs.wcs.set_pv([(1, m, cards[key]) for m in range(7) if (key := f"PV{axis}_{m}") in cards])
    try:
        return np.asarray(wcs.wcs_pix2world(offsets, 1)[0] / to_si)
    except ValueError as error:
        cause = str(error).strip().splitlines()[-1]
        raise InputError(f"its {ctype} axis is broken ({cause}). Correct the header") from None
