"""Which FITS axis is which, and the matrix that scales them.

Axes are numbered from 1 here, as in headers.
"""

import re
from typing import NamedTuple

import numpy as np

from unmixcore.exceptions import InputError
from unmixcore.numerics.arrays import Floats
from unmixcore.readers.fits.cards import Cards, number, text
from unmixcore.readers.spectral_axis import KINDS, kind_of_name, kind_of_unit
from unmixcore.readers.units import split_label

STOKES = dict(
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


def sky_axes(cards: Cards, count: int) -> list[int | None]:
    """Those whose types are a longitude and a latitude."""
    types = {n: text(cards, f"CTYPE{n}").upper() for n in range(1, count + 1)}
    return [
        next((n for n, ctype in types.items() if re.match(pattern, ctype)), None)
        for pattern in (r"RA(-|$)|.LON|..LN-", r"DEC(-|$)|.LAT|..LT-")
    ]


def find_axes(cards: Cards, lengths: tuple[int, ...]) -> Axes:
    """Roles by type, then by unit, and for the rest by the usual order: x, y, spectral."""
    numbers = range(1, len(lengths) + 1)
    types = {n: text(cards, f"CTYPE{n}").upper() for n in numbers}

    x, y = sky_axes(cards, len(lengths))
    free = [n for n in numbers if n not in (x, y) and not types[n].startswith(("STOK", "POL"))]
    free.sort(key=lambda n: lengths[n - 1] == 1)
    typed = [n for n in free if spectral_type(cards, n)[0]]
    typed.sort(key=lambda n: types[n][:4] not in KINDS)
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
        codes = number(cards, f"CRVAL{axis}", 1) + offsets(cards, axis, length, origin=1)
        names = [STOKES.get(round(code), name) for code, name in zip(codes, names, strict=True)]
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


def spectral_type(cards: Cards, axis: int) -> tuple[str, str, str]:
    """CTYPE's kind (one of KINDS, FELO, or none), the code after it, and any unit that it names."""
    ctype = text(cards, f"CTYPE{axis}")
    name, unit = split_label(ctype)
    whole = "" if ctype.upper() in ("M", "MM") else ctype  # those are direction cosines
    unit = next(filter(kind_of_unit, (whole, unit, ctype.partition("-")[2])), "")
    start, _, code = name.upper().partition("-")
    kind = start if start in (*KINDS, "FELO") else kind_of_name(start) or kind_of_unit(unit)
    if start.startswith("FELO"):
        kind = "FELO"
    return kind, code.strip("-")[:3] or {"VLSR": "LSR", "VHEL": "HEL"}.get(start, ""), unit


def matrix_element(cards: Cards, world: int, pixel: int) -> float:
    """How far a world axis moves for a step along a pixel axis. PC wins over CD, as in wcslib.

    wcslib would give a step of 1 to an axis that the winning form leaves out. Writers that
    update only the sky's cards mean the other form there.
    """
    diagonal = float(world == pixel)
    has_pc = any(re.fullmatch(r"PC\d_\d", key) for key in cards)
    by_pc = has_pc and (f"CDELT{world}" in cards or f"PC{world}_{world}" in cards)
    if not by_pc and any(number(cards, f"CD{world}_{n}", 0) for n in range(1, 10)):
        return number(cards, f"CD{world}_{pixel}", 0)
    return number(cards, f"CDELT{world}", 1) * number(cards, f"PC{world}_{pixel}", diagonal)


def offsets(cards: Cards, axis: int, length: int, origin: float = 0) -> Floats:
    """Each pixel's intermediate coordinate."""
    pixels = np.arange(1, length + 1) - number(cards, f"CRPIX{axis}", origin)
    return matrix_element(cards, axis, axis) * pixels
