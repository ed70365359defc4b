"""The lines and the objects that a result measures, as the report shows them."""

from typing import Any

import numpy as np
import xarray as xr

from unmixcore.report.tables import Column, Table, numbers, positions, words
from unmixcore.report.wording import MISSING
from unmixcore.results.axis_views import AxisView
from unmixcore.results.lines import speed_per_unit
from unmixcore.results.zarr_store import result_axis
from unmixcore.text.verdicts import Row

BPT = ("[N II] 6583", "H alpha", "[O III] 5007", "H beta")  # x is the first pair, y the second
SURE = 3.0  # sigma that a line needs before it enters a ratio
MOST_OBJECTS = 1000  # of the brightest, in the page's CSV file


def line_labels(result: xr.Dataset, groups: list[Row]) -> list[str]:
    """A line's name or number, with its group's if another line has the same name."""
    if not result.sizes.get("line"):
        return []
    names = [str(name) or f"line {n}" for n, name in enumerate(result["line_name"].values)]
    owners = _owners(result["line_group"], groups)
    return [
        name + f" of {owner}" * (names.count(name) > 1)
        for name, owner in zip(names, owners, strict=True)
    ]


def totals(result: xr.Dataset, kind: str) -> tuple[Any, Any, str]:
    """The fluxes to quote of each "line" or "object", their errors and their unit."""
    name = f"{kind}_physical_flux"
    if name not in result:
        name = {"line": "line_total", "object": "object_flux"}[kind]
    return result[name].values, result[f"{name}_error"].values, result[name].attrs["units"]


def line_table(result: xr.Dataset, groups: list[Row], view: AxisView) -> Table:
    flux, error, unit = totals(result, "line")
    at = result["line_position"].values.tolist()
    in_speed = view.unit == "km/s"
    stretch = [speed_per_unit(result_axis(result), x) if in_speed else view.stretch for x in at]
    owners = _owners(result["line_group"], groups)
    is_summed = (result["line_group"].values < 0).any()
    table = [
        words("Name", line_labels(result, groups)),
        Column("In", "", "", owners, owners if len(set(owners)) > 1 else None),
        numbers("Total flux", "this line alone", unit, flux, error),
        positions("Position", "mean by flux", view, at),
        numbers(
            "FWHM",
            "summed spectrum" if is_summed else "typical pixel",
            view.unit,
            result["line_fwhm"].values * stretch,
        ),
    ]
    widths = result["line_total_equivalent_width"].values * stretch
    if np.isfinite(widths).any():
        table.append(numbers("Equivalent width", "total, as observed", view.unit, widths))
    return [
        *table,
        *(words(f"Peak {axis}", result[f"line_peak_{axis}"].values.tolist()) for axis in "xy"),
        words("Method", result["line_method"].values.tolist()),
    ]


def describe_lines(result: xr.Dataset, groups: list[Row]) -> dict[str, Any]:
    """For `scripts/lines.js`. A line's `weight` makes its map physical, as a ratio needs."""
    if not (labels := line_labels(result, groups)):
        return {"lines": [], "bpt": None}
    flux, error, _ = totals(result, "line")
    # One unit of a map is not the same energy at two wavelengths, as in MJy/sr times microns.
    sizes = np.fmax(np.abs(result["line_total"].values), result["line_total_error"].values)
    weights = np.fmax(np.abs(flux), error) / np.where(sizes > 0, sizes, np.nan)
    places = {group["group"]: n for n, group in enumerate(groups)}
    lines = [
        {
            "label": label,
            "group": places.get(result["line_group"].values[n]),
            "sign": -1 if flux[n] < -SURE * error[n] else 1,
            "total": [float(np.nan_to_num(value[n])) for value in (flux, error)],
            "weight": float(np.nan_to_num(weights[n])),
            "peak": {a: int(result[f"line_peak_{a}"][n] - result[a][0]) for a in "xy"},
        }
        for n, label in enumerate(labels)
    ]
    return {"lines": lines, "bpt": _bpt_lines(result), "sure": SURE}


def _bpt_lines(result: xr.Dataset) -> list[int] | None:
    """The places of its four lines, in the group with the most H alpha that has them all."""
    keys = list(zip(result["line_group"].values, result["line_name"].values, strict=True))
    sets = [
        [keys.index((group, name)) for name in BPT]
        for group in np.unique(result["line_group"])
        if all((group, name) in keys for name in BPT)
    ]
    return max(sets, key=lambda places: result["line_total"].values[places[1]], default=None)


def brightest_objects(result: xr.Dataset) -> xr.Dataset:
    order = np.argsort(-np.abs(result["object_flux"].values), kind="stable")
    return result.isel(object=order[:MOST_OBJECTS])


def object_table(objects: xr.Dataset, groups: list[Row]) -> Table:
    def measured(name: str, scope: str, variable: str, decimals: int | None = None) -> Column:
        values = objects[f"object_{variable}"]
        column = numbers(name, scope, values.attrs["units"], values.values)
        if decimals is None:
            return column
        cells = [f"{v:z.{decimals}f}" if np.isfinite(v) else MISSING for v in column.values]
        return column._replace(cells=cells)

    flux, error, unit = totals(objects, "object")
    owners = _owners(objects["object_group"], groups)
    widths = objects["object_w50"].values
    narrowest = widths[widths > 0].min(initial=1e3)
    table = [
        words("Object", objects["object"].values.tolist()),
        Column("In", "", "", owners, owners if len(set(owners)) > 1 else None),
        numbers("Total flux", "whole band", unit, flux, error),
        measured("Velocity", "systemic", "velocity", max(2 - int(np.log10(narrowest) // 1), 0)),
        measured("W50", "summed line", "w50"),
        measured("W20", "summed line", "w20"),
        measured("RA", "ICRS", "ra", 5),
        measured("Dec", "ICRS", "dec", 5),
        measured("Major axis", "FWHM, with beam", "major"),
        measured("Minor axis", "FWHM, with beam", "minor"),
        measured("Position angle", "", "angle")._replace(cells=None),
        *(measured(axis, "", axis)._replace(cells=None) for axis in "xy"),
    ]
    return [column for column in table if column.cells is None or set(column.cells) != {MISSING}]


def _owners(numbers: xr.DataArray, groups: list[Row]) -> list[str]:
    labels = {group["group"]: group["label"] for group in groups}
    return [labels.get(number, "all together") for number in numbers.values.tolist()]
