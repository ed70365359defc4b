"""A result's lines and objects as columns, for Python, the FITS file and a survey's table."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from unmixcore.exceptions import InputError
from unmixcore.results.schema import VARIABLES

if TYPE_CHECKING:
    from astropy.table import QTable

KINDS = {"components": "component", "lines": "line", "objects": "object"}


def columns_of(result: xr.Dataset, dimension: str) -> dict[str, xr.DataArray]:
    """The variables with one value to a row, in the schema's order and without their prefix."""
    names = (name for name in VARIABLES if name in result.variables)
    return {
        name.removeprefix(f"{dimension}_"): result[name]
        for name in names
        if result[name].dims == (dimension,)
    }


def object_rows(result: xr.Dataset) -> list[dict[str, Any]]:
    """Plain values, with the units that differ between cubes. Speeds are left out if not km/s."""
    if "object" not in result.dims:
        return []
    columns = columns_of(result, "object")
    if columns["velocity"].attrs["units"] != "km/s":
        columns = {k: v for k, v in columns.items() if k not in ("velocity", "w50", "w20")}
    units = {
        f"{k}_unit": columns[k].attrs["units"] for k in ("flux", "physical_flux") if k in columns
    }
    names = [*result["line_name"].values.tolist(), ""]  # the last is for a group with no line
    of_groups = {
        group: {"line": names[line], "velocity_zero": zero}
        for group, line, zero in _rows(
            result[k] for k in ("moment_group", "moment_line", "velocity_zero")
        )
    }
    rows = (dict(zip(columns, row, strict=True)) for row in _rows(columns.values()))
    return [row | units | of_groups[row["group"]] for row in rows]


def _rows(columns: Iterable[xr.DataArray]) -> Iterable[tuple[Any, ...]]:
    return zip(*(column.values.tolist() for column in columns), strict=True)


def table(result: xr.Dataset, kind: str) -> "QTable":
    """A result's "components", "lines" or "objects" as an astropy table with units.

    Its columns are the result's variables of that `kind`, without the prefix `line_` or
    `object_`. Each has its description, and `meta` holds the redshift. A unit that astropy does not
    know is kept as an unrecognised one.
    """
    from astropy import units as u
    from astropy.table import QTable

    from unmixcore.readers.units import parse_unit

    if kind not in KINDS:
        raise InputError(f"There is no table of {kind!r}. Ask for components, lines or objects.")
    require_measured(result, KINDS[kind])
    made = QTable(meta={"redshift": result.attrs.get("redshift")})
    for name, column in columns_of(result, KINDS[kind]).items():
        values, text = np.asarray(column.values), column.attrs.get("units", "")
        if text and values.dtype.kind == "f":
            values = u.Quantity(values, parse_unit(text) or u.UnrecognizedUnit(text))
        made[name] = values.astype(str) if values.dtype.kind in "OT" else values
        made[name].info.description = column.attrs.get("description")
    return made


def require_measured(result: xr.Dataset, dimension: str) -> None:
    if dimension not in result.dims:
        raise InputError(
            f"This result has no {dimension}s: it is from one of the paper's methods, or from an "
            "earlier version. Unmix the cube again, with the default method."
        )
