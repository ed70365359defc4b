"""A labelled array, whichever library held it, and what CF's attributes say of its numbers."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from unmixcore.numerics.arrays import Floats
from unmixcore.readers.voxels.planes import Coding, Plane, Source

_MODIFIERS = {
    "standard_error": "sigma", "status_flag": "quality", "quality_flag": "quality",
    "number_of_observations": "coverage", "detection_minimum": "coverage",
}  # fmt: skip
_GOOD = re.compile(
    r"((probably|quality|data)_)?(good|ok|valid|nominal|pass)(_(data|quality|value))?"
)


@dataclass(frozen=True)
class Array:
    path: str  # its name, after those of its groups
    dimensions: tuple[str, ...]  # empty strings where they have no name
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    attributes: dict[str, Any]
    source: Callable[[], Source]
    stored: Callable[[], Any]  # all its numbers at once, for a coordinate
    inherited: dict[str, Any] = field(default_factory=dict)  # its groups' attributes
    default_fill: Any = None  # what its format puts where nothing was written
    is_coordinate: bool = False

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def group(self) -> str:
        return self.path.rpartition("/")[0]

    @property
    def unit(self) -> str:
        return str(self.attributes.get("units") or self.attributes.get("unit") or "")

    @property
    def coding(self) -> Coding:
        attributes = self.attributes
        scale = float(_numbers(attributes.get("scale_factor", 1))[0])
        zero = float(_numbers(attributes.get("add_offset", 0))[0])
        # A store that starts as zeros or ones means those as values.
        unwritten = [fill for fill in _numbers(self.default_fill) if fill not in (0, 1)]
        blanks = _numbers(attributes.get("_FillValue")) or unwritten
        blanks += _numbers(attributes.get("missing_value"))
        unsigned = self.dtype.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true"
        valid = valid_range(attributes)
        if valid and self.dtype.kind in "iu" and is_unpacked(attributes):
            low, high = sorted((limit - zero) / scale for limit in valid)
            valid = (low - 1e-3, high + 1e-3)  # a value on the limit stays within it
        elif valid and unsigned:
            low, high = (v % 256**self.dtype.itemsize if np.isfinite(v) else v for v in valid)
            valid = (low, high)
        return Coding(
            scale,
            zero,
            tuple(b for b in blanks if not np.isnan(b)),
            valid,
            unsigned,
            good=self._good_flags(),
        )

    @property
    def declared(self) -> str:
        """What CF's attributes say that it holds, where that is no measurement."""
        modifier = str(self.attributes.get("standard_name", "")).rpartition(" ")[2]
        return "quality" if "flag_meanings" in self.attributes else _MODIFIERS.get(modifier, "")

    def _good_flags(self) -> tuple[int, ...]:
        meanings = str(self.attributes.get("flag_meanings", "")).lower().split()
        pairs = zip(_numbers(self.attributes.get("flag_values")), meanings, strict=False)
        return tuple(int(value) for value, meaning in pairs if _GOOD.fullmatch(meaning))

    def values(self) -> Floats:
        """The physical values of an array of one dimension."""
        plane = Plane(np.asarray(self.stored()), (0, None, None), coding=self.coding)
        return plane.read((slice(None),) * 3).ravel().astype(float)


def valid_range(attributes: dict[str, Any]) -> tuple[float, float] | None:
    limits = _numbers(attributes.get("valid_range")) or [
        *(_numbers(attributes.get("valid_min")) or [-np.inf]),
        *(_numbers(attributes.get("valid_max")) or [np.inf]),
    ]
    return (limits[0], limits[-1]) if np.isfinite(limits).any() else None


def is_unpacked(attributes: dict[str, Any]) -> bool:
    """Whether the valid range of packed integers is in physical units, which floats signal."""
    limits = (attributes.get(key, 0) for key in ("valid_range", "valid_min", "valid_max"))
    return any(np.asarray(limit).dtype.kind == "f" for limit in limits)


def _numbers(value: Any) -> list[Any]:
    values = np.ravel(value)
    return values.tolist() if values.dtype.kind in "fiu" else []
