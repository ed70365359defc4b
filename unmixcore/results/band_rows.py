"""A row on each file of a result that joins several, for the terminal, the report and run.json."""

from typing import Any

import numpy as np
import xarray as xr

from unmixcore.results.axis_views import axis_views
from unmixcore.results.zarr_store import result_axis
from unmixcore.text.quantities import with_error

_FIGURES = {
    "factor": "band_factor",
    "factor_error": "band_factor_error",
    "offset": "band_offset",
    "residual_over_noise": "band_residual",
}


def band_summary(result: xr.Dataset) -> dict[str, Any]:
    """Nothing for a result of one file."""
    if "band" not in result.dims:
        return {}
    view, rows = axis_views(result_axis(result))[0], []
    for n, name in enumerate(result["band_name"].values):
        row = {key: float(result[variable].values[n]) for key, variable in _FIGURES.items()}
        own = view.values[result["channel_band"].values == n] - row["offset"] * view.stretch
        covers = f"{own.min():.5g} to {own.max():.5g} {view.unit}"
        if row["offset"]:
            covers += f", shown {row['offset'] * view.stretch:g} higher"
        calibration = with_error(row["factor"], row["factor_error"])
        if not row["factor_error"] > 0:
            calibration += " (not settled)" if np.isnan(row["factor_error"]) else " (the reference)"
        rows.append({"name": str(name), "covers": covers, "calibration": calibration, **row})
    return {"joined_as": result.attrs["joined_as"], "bands": rows}
