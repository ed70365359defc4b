"""Gaussian windows on the sky, and the noise that a beam leaves in sums over them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.model.windows import window_sums
from unmixcore.numerics.simd import LANES

SCALES = (1.0, 2.0, 4.0, 8.0, 16.0)  # of the windows, in pixels


class Sky:
    """Pixels of a `layout` whose noise is correlated over `beam_area` of them."""

    def __init__(self, layout: Layout, beam_area: float) -> None:
        self.layout, self.beam_area = layout, max(beam_area, 1.0)
        self.scales = [scale for scale in SCALES if scale <= max(*layout.shape[1:], 4) / 4]
        downwards = [*reversed(self.scales), 0.0]  # from the widest window to the pixel alone
        self.areas = np.array([self._area(scale) for scale in downwards])
        self.overlaps = np.array([[self.overlap(a, b) for a in downwards] for b in downwards], "f4")
        self._whole = len(layout.positions) == np.prod(layout.shape)
        patches, height, width = map(int, layout.shape)
        self.padded = (patches, height, -(-width // LANES) * LANES)
        line, x = np.divmod(layout.positions, width)
        self.places = (line * self.padded[2] + x).astype(np.uint32)

    def images(self, values: NDArray[Any]) -> NDArray[Any]:
        """(..., pixel) `values` as (..., patch, y, x), with zero between the pixels."""
        if not self._whole:
            full = np.zeros((*values.shape[:-1], np.prod(self.layout.shape)), values.dtype)
            full[..., self.layout.positions] = values
            values = full
        return values.reshape(*values.shape[:-1], *self.layout.shape)

    def pixels(self, images: NDArray[Any]) -> NDArray[Any]:
        flat = images.reshape(*images.shape[:-3], -1)
        return flat if self._whole else flat[..., self.layout.positions]

    def sums(self, values: Floats, scale: float) -> Floats:
        """Of (..., pixel) `values`, under a window about each pixel."""
        rows = np.ascontiguousarray(values, np.float32).reshape(-1, len(self.places))
        sums = window_sums(rows, self.places, self.padded, float(scale))
        return sums.reshape(values.shape).astype(values.dtype, copy=False)

    def redundancy(self, scale: float) -> float:
        """The variance of a sum under that window, over what independent pixels would give."""
        area = 4 * np.pi * scale**2
        return float(self.beam_area * area / (area + self.beam_area - 1))

    def overlap(self, scale: float, other: float) -> float:
        """The correlation between the noise under two windows on one centre."""
        first, second = self._area(scale), self._area(other)
        return float(2 * (first * second) ** 0.5 / (first + second))

    def significant(self, scores: Floats, sigma: float) -> Mask:
        """Where (..., pixel) `scores` of unit noise pass `sigma`, alone or in some window."""
        found, scores = scores > sigma, np.clip(scores, -2, 2).astype(np.float32)
        left = np.ones(scores.shape, np.float32)
        for scale in self.scales[:3]:
            squares = np.maximum(self.sums(left, scale / 2**0.5), 1)
            found |= self.sums(scores * left, scale) > sigma * np.sqrt(
                squares * self.redundancy(scale)
            )
            left = (~found).astype(np.float32)  # else a wide window spreads a source over empty sky
        return found

    def _area(self, scale: float) -> float:
        """Pixels to an independent sample, under a window."""
        return float(max(4 * np.pi * scale**2, 1) + self.beam_area - 1)
