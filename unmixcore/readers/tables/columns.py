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
        named, measured = is_axis_name(column.name), bool(kind_of_unit(column.unit))
        is_axis = (named or measured) and not _describes_another(column.name, set())
        is_channel = column.name.lower().startswith("chan")
        is_counter = _COUNTER.fullmatch(column.name) and (np.diff(column.values) == 1).all()
        return is_axis and _is_ordered(column), is_axis, is_channel, not is_counter

    axis = max(columns, key=likelihood)
    names = {column.name.lower() for column in columns}
    spectra = [
        column
        for column in columns
        if column is not axis
        and not _COUNTER.fullmatch(column.name)
        and not _describes_another(column.name, names)
        and not (is_axis_name(column.name) and (kind_of_unit(column.unit) or _is_ordered(column)))
    ]
    name, unit = split_label(axis.name)
    return Column(name, axis.unit or unit, axis.values), spectra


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
