"""A stage's output as an outline in JSON and a list of arrays, and back. Nothing is pickled.

An output is made of arrays, scalars, lists, tuples, dicts with string keys, and this package's
own NamedTuples and dataclasses.
"""

import dataclasses
import pkgutil
from collections.abc import Iterator
from typing import Any

import numpy as np

PACKAGE = "unmixcore."


def pack(value: Any, arrays: list[np.ndarray]) -> Any:
    """The outline. The arrays are added to `arrays` in the order in which `unpack` takes them."""
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return ["array"]
    if isinstance(value, np.generic):  # as an array, so that it keeps its precision
        arrays.append(np.asarray(value))
        return ["scalar"]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if names := _fields(type(value)):
        kind = f"{type(value).__module__}:{type(value).__qualname__}"
        return [kind, {name: pack(getattr(value, name), arrays) for name in names}]
    if type(value) is dict and all(isinstance(key, str) for key in value):
        return ["dict", {key: pack(item, arrays) for key, item in value.items()}]
    if type(value) in (list, tuple):
        return [type(value).__name__, {str(n): pack(item, arrays) for n, item in enumerate(value)}]
    raise TypeError(f"the store cannot keep a {type(value).__name__}")


def unpack(outline: Any, arrays: Iterator[np.ndarray]) -> Any:
    match outline:
        case ["array"]:
            return next(arrays)
        case ["scalar"]:
            return next(arrays)[()]
        case [str(kind), dict(members)]:
            items = {name: unpack(member, arrays) for name, member in members.items()}
            if kind in ("list", "tuple"):
                return (list if kind == "list" else tuple)(items.values())
            return items if kind == "dict" else _named(kind)(**items)
    return outline


def is_current(outline: Any) -> bool:
    """Whether every type in an outline still exists, with the same fields."""
    match outline:
        case [str(kind), dict(members)]:
            same = kind in ("list", "tuple", "dict") or _fields(_named(kind)) == list(members)
            return same and all(map(is_current, members.values()))
    return not isinstance(outline, dict)


def _named(kind: str) -> Any:
    try:
        return pkgutil.resolve_name(kind) if kind.startswith(PACKAGE) else None
    except (ImportError, AttributeError, ValueError):
        return None


def _fields(kind: Any) -> list[str] | None:
    if not getattr(kind, "__module__", "").startswith(PACKAGE):
        return None
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    return list(kind._fields) if hasattr(kind, "_fields") else None
