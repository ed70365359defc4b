"""Put the artifacts of `moving` together as a result: all that `auto` has, and the fields."""

from typing import Any

import numpy as np
import xarray as xr

from unmixcore.numerics.arrays import Floats
from unmixcore.readers.cube import Cube
from unmixcore.results import schema
from unmixcore.results.doppler import doppler_coordinate, doppler_grid
from unmixcore.settings import Settings
from unmixcore.stages import count as counting
from unmixcore.stages.assemble import assemble

_FIELDS = ["shift", "shift_error", "spread"]
_STILL = "The data do not call for moving components, so these are the fixed ones of auto."
_REASONS = {
    "given": "The number was given.",
    "break": "Another moving component would only fit noise.",
    "choice": (
        "The number of components, {}, is a choice: more would each explain under 1% of the "
        "signal, without reaching the noise. --sources sets another."
    ),
}


def assemble_moving(
    settings: Settings,
    searched: xr.Dataset,
    cube: Cube,
    sample: xr.Dataset,
    noise: xr.Dataset,
    count: xr.Dataset,
    found: xr.Dataset,
    maps: xr.Dataset,
) -> xr.Dataset:
    """If `searched` says that the cube is still, `found` and `maps` are those of `auto`."""
    still = searched.attrs["still"]
    used = np.flatnonzero(found["channel_used"].values)
    grid, order = doppler_grid(cube.axis, sample["index"].values[used])
    plain = maps.drop_vars(_FIELDS, errors="ignore")
    result = assemble("auto", settings, cube, sample, noise, count, found, plain)
    if still:
        widths = np.array([grid.line_width(s) for s in found["spectra"].values[:, used[order]]])
        fields = [0 * result["abundance"].values.astype(np.float32)] * len(_FIELDS)
        moves = broadens = np.zeros(len(widths), bool)
        result.attrs["warnings"] += [_STILL] * bool(len(widths))
    else:
        widths, moves, broadens = (
            found[name].values for name in ("knot_width", "moves", "broadens")
        )
        fields = [maps[name].values for name in _FIELDS]
        _recount(result, count, searched.attrs)
    values = _in_units(grid.step, widths, *fields) | {"moves": moves, "broadens": broadens}
    added = schema.build(values, {"shift": doppler_coordinate(cube.axis).unit}, {})
    return result.assign(added).assign_attrs(
        format_version=schema.MOVING_FORMAT_VERSION,
        method="moving",
        settings=result.attrs["settings"] | {"method": ["moving"]},
        against_auto=searched.attrs["against_auto"],
    )


def _in_units(
    step: float, widths: Floats, shift: Floats, error: Floats, spread: Floats
) -> dict[str, Any]:
    added = np.expm1(spread)
    broadening = np.sign(added) * np.sqrt(np.abs(added)) * widths[:, None, None]
    return {
        "shift": shift * np.float32(step),
        "shift_error": error * np.float32(step),
        "broadening": (broadening * step).astype(np.float32),
        "line_width": widths * step,
    }


def _recount(result: xr.Dataset, count: xr.Dataset, searched: dict[str, Any]) -> None:
    """Replace what was said of the number of fixed spectra."""
    sources, rule = result.sizes["component"], searched["rule"]
    reason, outdated = _REASONS[rule].format(sources), counting.explain("auto", count)[1]
    warnings = [reason] * (rule == "choice")
    if not searched["against_auto"]["wins"]:
        warnings.append(
            "Moving components do not explain the data clearly better than "
            "the fixed spectra of auto."
        )
    result.attrs["count"] |= {"sources": sources, "rule": rule, "reason": reason, "varying": False}
    result.attrs["warnings"] = [w for w in result.attrs["warnings"] if w not in outdated] + warnings
