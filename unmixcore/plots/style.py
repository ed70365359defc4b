"""What all figures share."""

import textwrap
from typing import Any

from matplotlib.axes import Axes

INK, GREY = "#222222", "#8a8a8a"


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
