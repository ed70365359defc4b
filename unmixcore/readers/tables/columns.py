"""Which of a table's columns is the spectral axis, and which are spectra."""

import re
from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats
from unmixcore.readers.spectral_axis import kind_of_name, kind_of_unit
from unmixcore.readers.units import split_label

_COUNTER = re.compile(r"|#|chan(nel)?|index|row|id|unnamed.*", re.IGNORECASE)
_ABOUT_A_SPECTRUM = {
    "err", "errs", "error", "errors", "unc", "uncert", "uncertainty", "uncertainties", "sigma",
    "sig", "std", "stddev", "stdev", "var", "variance", "ivar", "rms", "noise", "snr", "lower",
    "upper", "weight", "flag", "flags", "mask", "dq", "quality", "used",
}  # fmt: skip
_QUALIFIER = (
    "air|vac(uum)?|obs(erved)?|rest|radio|rad|opt(ical)?|lsrk?|hel(io)?|bary|axis|cent(er|re)"
)
_QUANTITY = (
    "wav(e|el|elen|elength|enumber)?|awav|wl|lam(bda)?|freq(uency)?|nu|vel(o|ocity)?|v|energy|"
    "e_ref|spectral|x"
)
_AXIS_NAME = re.compile(
    rf"(({_QUALIFIER})[\W_]*)?({_QUANTITY})s?([\W_]*({_QUALIFIER}))*", re.IGNORECASE
)
_OF_A_RESULT = {"channel_width", "noise_spectrum"}


class Column(NamedTuple):
    name: str
    unit: str
    values: Floats


def is_axis_name(heading: str) -> bool:
    name = split_label(heading)[0].lower()
    return bool(kind_of_name(name) or re.match(r"spectral|x$", name))


def axis_and_spectra(columns: list[Column]) -> tuple[Column, list[Column]]:
    """The axis, with any unit that its name ends in, and the columns that are spectra."""

    def likelihood(column: Column) -> tuple[bool, ...]:
        is_own, is_ordered = not _describes_another(column.name, set()), _is_ordered(column)
        is_sure, may_be = is_own and _is_surely_axis(column), is_own and is_axis_name(column.name)
        is_channel = column.name.lower().startswith("chan")
        is_counter = _COUNTER.fullmatch(column.name) and (np.diff(column.values) == 1).all()
        in_order = is_ordered and not is_counter
        return is_sure and is_ordered, is_sure, is_channel, in_order, may_be, not is_counter

    axis = max(columns, key=likelihood)
    names = {column.name.lower() for column in columns}
    spectra = [
        column
        for column in columns
        if column is not axis
        and not _COUNTER.fullmatch(column.name)
        and not _describes_another(column.name, names)
        and not (
            _is_surely_axis(column)
            and is_axis_name(column.name)
            and (kind_of_unit(column.unit) or _is_ordered(column))
        )
    ]
    name, unit = split_label(axis.name)
    return Column(name, axis.unit or unit or _unit_in(axis.name), axis.values), spectra


def _is_surely_axis(column: Column) -> bool:
    """By its unit or its whole name. Vela and lambda Ori only begin as an axis's name does."""
    name, unit = split_label(column.name)
    is_measured = any(map(kind_of_unit, (column.unit, unit, _unit_in(column.name))))
    return is_measured or bool(_AXIS_NAME.fullmatch(name))


def _unit_in(heading: str) -> str:
    """A heading that is only a unit, such as micron. A single letter names a spectrum."""
    return heading if len(heading) > 1 and kind_of_unit(heading) else ""


def _is_ordered(column: Column) -> bool:
    steps = np.diff(column.values[np.isfinite(column.values)])
    return bool((steps > 0).all() or (steps < 0).all())


def _describes_another(name: str, names: set[str]) -> bool:
    """As `flux_err`, `e_flux`, `dflux` or `uncertainty` do, but not `sigma Ori`."""
    words = re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower())
    name = name.lower()
    if name in _OF_A_RESULT or (words and words[-1] in _ABOUT_A_SPECTRUM):
        return True
    for other in names - {name, ""}:
        gap = "[_ -]?" if len(other) > 2 else "[_ -]"  # `da` says nothing of `a`
        about, known = "|".join(_ABOUT_A_SPECTRUM), re.escape(other)
        if re.fullmatch(f"(e|d|{about}){gap}{known}|{known}{gap}({about})", name):
            return True
    return False
