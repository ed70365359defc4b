"""The form in which every method hands its spectra to the map fit."""

from typing import Any

import numpy as np
import xarray as xr

from unmixcore.numerics.arrays import Floats

Z_95 = 1.96  # standard deviations from a spectrum to either of its bounds


def components(
    frame: xr.Dataset, curves: dict[str, Floats], others: dict[str, Any], **attributes: Any
) -> xr.Dataset:
    """Spectra and their bounds on all of the sample's channels, in order of centroid.

    `frame` has `value`, `width`, `channel_used` and `pixel_used`. `curves` cover the used
    channels, and are all scaled as the spectra must be to integrate to one.
    """
    used = frame["channel_used"].values
    widths = frame["width"].values[used]
    area = (curves["spectra"] @ widths)[:, None]
    variables = {}
    for name, values in curves.items():
        full = np.zeros((len(values), len(used)))
        full[:, used] = values / area
        variables[name] = (("component", "channel"), full)
    order = np.argsort(
        variables["spectra"][1] @ (frame["width"].values * frame["value"].values), kind="stable"
    )
    dataset = frame[["channel_used", "pixel_used"]].assign(variables | others)
    dataset = dataset.isel(
        {dimension: order for dimension in ("component", "other") if dimension in dataset.dims}
    )
    dataset.attrs = {
        "floor": frame.attrs.get("floor"),
        "warnings": list(frame.attrs.get("warnings", [])),
    } | attributes
    return dataset
