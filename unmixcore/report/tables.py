"""The report's tables. Each is made once for each view of the axis, as text and as numbers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from unmixcore.report import wording
from unmixcore.results.axis_views import AxisView
from unmixcore.results.groups import flux_shares
from unmixcore.results.typesetting import typeset
from unmixcore.text.verdicts import Row


class Column(NamedTuple):
    name: str
    scope: str  # what the number is of: the whole band or a line, a total or a typical pixel
    unit: str
    values: Sequence[Any]
    cells: Sequence[str] | None  # None if it is only for the CSV file
    errors: Sequence[float] | None = None


Table = list[Column]


def words(name: str, values: Sequence[Any]) -> Column:
    """What the templates show in their own way, or not at all."""
    return Column(name, "", "", values, None)


def numbers(name: str, scope: str, unit: str, values: Any, errors: Any = None) -> Column:
    values = np.array(values, float).tolist()
    if errors is None:
        return Column(name, scope, typeset(unit), values, [wording.number(v) for v in values])
    errors = np.array(errors, float).tolist()
    cells = [wording.measurement(*pair) for pair in zip(values, errors, strict=True)]
    return Column(name, scope, typeset(unit), values, cells, errors)


def positions(name: str, scope: str, view: AxisView, native: Sequence[float]) -> Column:
    values = [view.position(position) for position in native]
    cells = view._replace(unit="").describe(list(native))
    cells = [
        text if np.isfinite(v) else wording.MISSING for text, v in zip(cells, values, strict=True)
    ]
    return Column(name, scope, typeset(view.unit), values, cells)


def shares(name: str, scope: str, values: Any) -> Column:
    values = np.array(values, float).tolist()
    return Column(name, scope, "", values, [wording.percentage(value) for value in values])


def flux_of(row: Row) -> tuple[float, float | None, str]:
    """The value, error and unit to quote."""
    key = "physical_flux" if row.get("physical_flux_unit") else "flux"
    return row[key], row.get(f"{key}_error"), row[f"{key}_unit"]


def group_table(groups: list[Row], view: AxisView, moves: bool, variation: Any) -> Table:
    table = _common(groups, view, "typical pixel" if moves else "")
    table.insert(3, shares("Share", "whole band", [group["share"] for group in groups]))
    if any("mean_text" in group for group in groups):
        means = [group["mean_peak"] if group["has_peak"] else np.nan for group in groups]
        table.insert(5, positions("Peak", "mean by flux", view, means))
    if np.any(variation):
        table.append(shares("Variation", "RMS over signal", variation))
    return table


def component_table(components: list[Row], view: AxisView, moves: bool) -> Table:
    """Those of one group."""
    table = _common(components, view, "typical pixel" if moves else "")
    fluxes = np.array([flux_of(component)[0] for component in components])
    table.insert(3, shares("Share of the group", "", flux_shares(fluxes)))
    return table


def _common(rows: list[Row], view: AxisView, where: str) -> Table:
    fluxes, errors, units = zip(*map(flux_of, rows), strict=True)
    is_flux = errors[0] is not None
    peaks = [row["peak"] if row["has_peak"] else np.nan for row in rows]
    in_speed = view.unit == "km/s"
    widths = [row["fwhm_velocity"] if in_speed else row["fwhm"] * view.stretch for row in rows]
    return [
        words("Name", [row["label"] for row in rows]),
        words("Verdict", [row["verdict"] for row in rows]),
        numbers("Total flux", "whole band", units[0], fluxes, errors)
        if is_flux
        else numbers("Sum of the map", "raised by noise", units[0], fluxes),
        positions("Peak", where, view, peaks),
        numbers("FWHM of the peak", where, view.unit, widths),
    ]


def for_saving(table: Table) -> list[dict[str, Any]]:
    """Columns for `scripts/csv.js`, in full precision. JSON has no NaN."""

    def column(name: str, unit: str, values: Sequence[Any]) -> dict[str, Any]:
        known = [None if isinstance(v, float) and not np.isfinite(v) else v for v in values]
        return {"name": name, "unit": unit, "values": known}

    columns = []
    for name, scope, unit, values, _, errors in table:
        columns.append(column(f"{name}, {scope}" if scope else name, unit, values))
        if errors is not None:
            columns.append(column(f"{name} error", unit, errors))
    return columns
