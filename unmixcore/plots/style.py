"""What all figures share."""

import textwrap
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from unmixcore.exceptions import InputError
from unmixcore.results.groups import by_group, members
from unmixcore.results.schema import place_of

INK, GREY = "#222222", "#8a8a8a"


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (6.4, 3.6), **options: Any) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained").add_subplot(**options)


def chosen(result: xr.Dataset, component: int, group: int | str | None) -> tuple[xr.Dataset, int]:
    """What holds a component or, if one is asked for by number or label, a group; and where."""
    if group is None:
        return result, place_of(result, component)
    groups = by_group(result)
    labels = groups["label"].values.tolist()
    for place, names in enumerate(zip(members(result), labels, strict=True)):
        if group in names:
            return groups, place
    raise InputError(f"This result has no group {group!r}. It has {labels}.")


def literal(text: str, most: int = 40) -> str:
    """Text from a file, shortened, and safe from being read as mathematics."""
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def with_unit(name: str, unit: str) -> str:
    label = f"{name} ({literal(unit, 44)})" if unit else name
    return "\n".join(textwrap.wrap(label, 36))
