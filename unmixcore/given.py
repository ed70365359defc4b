"""What Python callers give as settings, in the form that a command line would give it."""

import os
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, Self

_MARK = " in memory>"


class Held(str):
    """An object that stands where a path would. A result records only its text."""

    value: Any

    def __new__(cls, value: Any) -> Self:
        held = super().__new__(cls, f"<{type(value).__name__}{_MARK}")
        held.value = value
        return held

    def __getnewargs__(self) -> tuple[Any]:
        return (self.value,)


def was_held(value: Any) -> bool:
    """Whether a stored setting named an object in memory, which is now out of reach."""
    return type(value) is str and value.startswith("<") and value.endswith(_MARK)


def text_or_held(value: Any) -> Any:
    if was_held(value):
        raise ValueError("is what a result recorded of an object. Give the object itself")
    if isinstance(value, bool | float):
        raise ValueError("should be a name, a path or an array")
    if isinstance(value, Held):
        return value
    return str(value).strip() if isinstance(value, os.PathLike | int | str) else Held(value)


def box_text(value: Any) -> Any:
    """`X0:X1,Y0:Y1`, of slices in NumPy's order or by name. A region stays as it is."""
    if isinstance(value, Mapping) and set(value) <= {"x", "y"}:
        value = value.get("y", slice(None)), value.get("x", slice(None))
    if isinstance(value, str | os.PathLike) or is_region(value):
        return text_or_held(value)
    parts: Any = value if isinstance(value, list | tuple) and len(value) == 2 else [None]
    if not all(isinstance(part, slice) and _is_by_number(part) for part in parts):
        raise ValueError("should be two slices of pixels, as np.s_[y0:y1, x0:x1], or a region")
    return ",".join(map(_slice_text, parts[::-1]))


def range_text(value: Any) -> Any:
    """`LOW:HIGH UNIT` for each window. A slice of whole numbers counts channels."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, slice) and _is_by_number(value):
        return f"[{_slice_text(value)}]"
    ends = [value.start, value.stop] if isinstance(value, slice) and not value.step else value
    if _is_scalar(ends) or not hasattr(ends, "__len__") or isinstance(ends, Mapping):
        ends = []
    if len(ends) == 2 and all(end is None or _is_scalar(end) for end in ends):
        return ":".join("" if end is None else _scalar_text(end) for end in ends)
    if not len(ends):
        raise ValueError("should be two ends, as (5.5, 12) * u.um, a slice, or a list of them")
    return ", ".join(map(range_text, ends))


def is_region(value: Any) -> bool:
    """Whether it is a shape of the package regions, or several."""
    if isinstance(value, list | tuple):
        return bool(value) and all(map(is_region, value))
    return any(kind.__module__.startswith("regions.") for kind in type(value).__mro__)


def _is_by_number(part: slice) -> bool:
    ends = part.start, part.stop
    return part.step in (None, 1) and all(end is None or isinstance(end, Integral) for end in ends)


def _slice_text(part: slice) -> str:
    return ":".join("" if end is None else str(end) for end in (part.start, part.stop))


def _is_scalar(value: Any) -> bool:
    return isinstance(value, Real) or getattr(value, "ndim", None) == 0


def _scalar_text(value: Any) -> str:
    return f"{float(getattr(value, 'value', value))!r} {getattr(value, 'unit', '')}".strip()
