"""Velocity and width maps of a `moving` result."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from unmixcore.exceptions import InputError
from unmixcore.plots.images import _binned, _show
from unmixcore.plots.style import with_unit
from unmixcore.results.model import velocity_maps, width_maps
from unmixcore.results.pictures import BLANK
from unmixcore.results.schema import place_of


def velocity(result: xr.Dataset, component: int = 0, ax: Axes | None = None) -> Axes:
    """A component's velocity field where it is measured. Red is away from us."""
    return _field(
        result, velocity_maps(_checked(result))[place_of(result, component)], ax, "RdBu_r"
    )


def line_width(result: xr.Dataset, component: int = 0, ax: Axes | None = None) -> Axes:
    """The standard deviation of a component's lines where they are measured."""
    return _field(result, width_maps(_checked(result))[place_of(result, component)], ax, "viridis")


def _checked(result: xr.Dataset) -> xr.Dataset:
    if "shift" not in result:
        raise InputError("This result has no velocity fields. Unmix the cube with moving.")
    return result


def _field(result: xr.Dataset, field: xr.DataArray, ax: Axes | None, colours: str) -> Axes:
    image = _binned(result, field.values)
    seen = image[np.isfinite(image)]
    low, high = np.percentile(seen, [0.5, 99.5]) if seen.size else (0, 1)
    label = with_unit(field.attrs["long_name"], field.attrs["units"])
    shades = colormaps[colours].with_extremes(bad=BLANK)
    return _show(result, image, ax, label, cmap=shades, vmin=low, vmax=high)
