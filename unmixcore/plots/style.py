"""What all figures share."""

import textwrap
from typing import Any

from matplotlib.axes import Axes

# Okabe and Ito's colour-blind safe set, continued with Paul Tol's muted and light ones.
_COLOURS = (
    "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#332288", "#999933",
    "#882255", "#44aa99", "#117733", "#aa4499", "#ddcc77", "#cc6677", "#77aadd", "#663333",
)  # fmt: skip
INK, GREY, BLANK = "#222222", "#8a8a8a", "#d9d9d9"


def colour(component: int) -> str:
    return _COLOURS[component % len(_COLOURS)]


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (6.4, 3.6), **options: Any) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained").add_subplot(**options)


def literal(text: str, most: int = 40) -> str:
    """Text from a file, shortened, and safe from being read as mathematics."""
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def with_unit(name: str, unit: str) -> str:
    label = f"{name} ({literal(unit, 44)})" if unit else name
    return "\n".join(textwrap.wrap(label, 36))
