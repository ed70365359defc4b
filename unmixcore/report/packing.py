"""Arrays on their way into a page: one block of bytes, and a short reference to each."""

import base64
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmixcore.numerics.arrays import Floats


class Packer:
    """Collects arrays for `scripts/data.js`, which turns each reference back into its array."""

    def __init__(self) -> None:
        self._block = bytearray()

    def __len__(self) -> int:
        return len(self._block)

    def floats(self, values: Floats, scale: float | None = None) -> dict[str, Any]:
        """Single precision, over a power of two that keeps any magnitude within its range.

        With a `scale`, the values are already in units of it.
        """
        if scale is None:
            largest = np.abs(values[np.isfinite(values)]).max(initial=0)
            scale = float(np.ldexp(1.0, np.frexp(largest)[1]))
            values = values / np.float64(scale)
        return self._add(values, "<f4") | {"scale": scale}

    def doubles(self, values: Floats) -> dict[str, Any]:
        return self._add(values, "<f8")

    def integers(self, values: NDArray[Any]) -> dict[str, Any]:
        return self._add(values, "<i4")

    def flags(self, values: NDArray[Any]) -> dict[str, Any]:
        return self._add(values, "u1")

    def rows(self, values: Floats) -> dict[str, Any]:
        """Two bytes a value, to 1 part in 65,000 of the largest in its row."""
        missing, values = np.isnan(values), np.nan_to_num(values)
        steps = np.abs(values).max(axis=-1, keepdims=True) / np.iinfo(np.int16).max
        counts = np.rint(values / np.where(steps > 0, steps, 1))
        counts[missing] = np.iinfo(np.int16).min
        return {"counts": self._add(counts, "<i2"), "steps": self.floats(steps[..., 0])}

    def base64(self) -> bytes:
        return base64.b64encode(self._block)

    def _add(self, values: NDArray[Any], dtype: str) -> dict[str, Any]:
        self._block += bytes(-len(self) % 8)  # a typed array starts at a multiple of its item size
        reference = {"packed": dtype.lstrip("<"), "offset": len(self), "shape": values.shape}
        self._block += np.asarray(values, dtype).tobytes()
        return reference
