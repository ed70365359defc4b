"""The ratio of two lines, with its error."""

import re

import xarray as xr

from unmixcore.exceptions import InputError
from unmixcore.results.tables import require_measured

SURE = 3.0  # sigma that the denominator needs; below it a ratio's error is far from normal
_GREEK = {"α": "alpha", "β": "beta", "γ": "gamma", "δ": "delta"}  # noqa: RUF001


def line_ratio(result: xr.Dataset, numerator: str | int, denominator: str | int) -> xr.Dataset:
    """The flux of the line `numerator` over that of `denominator`: in each pixel, and in total.

    A line is given by its `line_name`, such as "[N II] 6583", in any case and spacing, or by its
    number. A name that several groups have means the brightest group's. The fluxes are compared
    in the unit of `line_physical_flux`, so two infrared bands are compared by their energy. If
    the header allows no such unit, they are compared as they stand in `line_flux`.

    Returns `ratio` and `ratio_error` (y, x), blank where the denominator is below 3 sigma, and
    `total` and `total_error`. The two lines' errors are taken to be independent.
    """
    require_measured(result, "line")
    above, below = (
        result.isel(line=_place(result, line), drop=True) for line in (numerator, denominator)
    )
    factor, unit = 1.0, result["line_total"].attrs["units"]
    if "line_physical_flux" in result:
        one, other = (
            float(line["line_physical_flux_error"] / line["line_total_error"])
            for line in (above, below)
        )
        factor, unit = one / other, result["line_physical_flux"].attrs["units"]
    parts = {}
    for name, variable in (("ratio", "line_flux"), ("total", "line_total")):
        error, base = f"{variable}_error", below[variable]
        base = base.where(abs(base) > SURE * below[error])
        ratio = above[variable] / base
        parts[name] = factor * ratio
        variance = (above[error] / base) ** 2 + (ratio * below[error] / base) ** 2
        parts[f"{name}_error"] = factor * variance**0.5
    names = (
        str(line["line_name"].values) or f"line at {float(line['line_position']):.6g}"
        for line in (above, below)
    )
    attributes = {"long_name": " / ".join(names), "compared_in": unit, "wcs": result.attrs["wcs"]}
    return xr.Dataset({k: v.drop_attrs() for k, v in parts.items()}).assign_attrs(attributes)


def _place(result: xr.Dataset, line: str | int) -> int:
    names, numbers = result["line_name"].values.tolist(), result["line"].values.tolist()
    if isinstance(line, str):
        wanted = [n for n, name in enumerate(names) if name and _plain(name) == _plain(line)]
    else:
        wanted = [n for n, number in enumerate(numbers) if number == line]
    if not wanted:
        listed = ", ".join(
            f"{n} ({name})" if name else str(n) for n, name in zip(numbers, names, strict=True)
        )
        raise InputError(f"This result has no line {line!r}. It has {listed or 'none'}.")
    return wanted[0]


def _plain(name: str) -> str:
    return re.sub(r"[\s_\[\]]", "", "".join(_GREEK.get(letter, letter) for letter in name.lower()))
