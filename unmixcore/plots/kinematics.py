"""Velocity and width maps of a `moving` result."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from unmixcore.exceptions import InputError
from unmixcore.plots.images import _binned, _show, abundance
from unmixcore.plots.style import chosen, literal, with_unit
from unmixcore.results.groups import by_group, members
from unmixcore.results.kinematics import fields_of
from unmixcore.results.pictures import BLANK
from unmixcore.results.sky_geometry import sky_wcs
from unmixcore.results.typesetting import typeset

_COLOURS = {"velocity": "RdBu_r", "width": "viridis"}
_PANEL = (4.6, 3.4)  # inches


def velocity(
    result: xr.Dataset,
    component: int = 0,
    ax: Axes | None = None,
    *,
    group: int | str | None = None,
) -> Axes:
    """The velocity field of a `group`, or of the group of a `component`. Red is away from us.

    Draws on `ax`, or in a new figure, and returns the axes. For sky coordinates, make `ax` with
    `projection=sky_wcs(result)`.
    """
    return _field(result, "velocity", component, group, ax)


def line_width(
    result: xr.Dataset,
    component: int = 0,
    ax: Axes | None = None,
    *,
    group: int | str | None = None,
) -> Axes:
    """The standard deviation of the lines of a `group`, or of the group of a `component`.

    For stars it is `broadening`, against their typical spectrum, whose own dispersion is unknown.

    Draws on `ax`, or in a new figure, and returns the axes. For sky coordinates, make `ax` with
    `projection=sky_wcs(result)`.
    """
    return _field(result, "width", component, group, ax)


def group_maps(result: xr.Dataset, figure: Figure | None = None) -> Any:
    """A row for each group: its light and, if it moves, its velocity and dispersion.

    Draws in `figure`, or in a new one, and returns the array of axes.
    """
    groups, labels = members(result), by_group(result)["label"].values
    if not groups:
        raise InputError("This result has no source to draw. Try plots.residuals.")
    draws = (abundance, velocity, line_width) if "shift" in result else (abundance,)
    if figure is None:
        from matplotlib import pyplot

        size = (_PANEL[0] * len(draws), _PANEL[1] * len(groups))
        # The layout falls short of the last colour bar's label.
        figure = pyplot.figure(figsize=size, layout=ConstrainedLayoutEngine(rect=(0, 0, 0.97, 1)))
    sky = {"projection": sky_wcs(result)}
    axes = figure.subplots(len(groups), len(draws), squeeze=False, subplot_kw=sky)
    for row, group, label in zip(axes, groups, labels, strict=True):
        for ax, draw in zip(row, draws, strict=True):
            draw(result, ax=ax, group=group).set_title(literal(str(label)))
    return axes


def _field(
    result: xr.Dataset, name: str, component: int, group: int | str | None, ax: Axes | None
) -> Axes:
    if "shift" not in result:
        raise InputError("This result has no velocity fields. Unmix the cube with moving.")
    place = chosen(result, component, group)[1]
    if group is None:
        place = next(n for n, places in enumerate(members(result).values()) if place in places)
    field = fields_of(result)[place][name]
    image = _binned(result, field.values)
    seen = image[np.isfinite(image)]
    low, high = np.percentile(seen, [0.5, 99.5]) if seen.size else (0, 1)
    label = with_unit(field.attrs["long_name"], typeset(field.attrs["units"]))
    shades = colormaps[_COLOURS[name]].with_extremes(bad=BLANK)
    label *= bool(seen.size)  # a blank field has no scale
    return _show(result, image, ax, label, cmap=shades, vmin=low, vmax=high)
