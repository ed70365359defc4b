"""Gaussian windows on the sky, and the noise that a beam leaves in sums over them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.layout import Layout

SCALES = (1.0, 2.0, 4.0, 8.0, 16.0)  # of the windows, in pixels
REACH = 3.5  # of a window, in scales
LONGEST_MATRIX = 400  # up to this side, a matrix product is quicker than a sliding filter


class Sky:
    """Pixels of a `layout` whose noise is correlated over `beam_area` of them."""

    def __init__(self, layout: Layout, beam_area: float) -> None:
        self.layout, self.beam_area = layout, max(beam_area, 1.0)
        self.scales = [scale for scale in SCALES if scale <= max(*layout.shape[1:], 4) / 4]
        self._whole = len(layout.positions) == np.prod(layout.shape)
        self._matrices: dict[tuple[object, ...], Floats] = {}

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

    def along(self, axis: int, images: Floats, scale: float, power: int = 0) -> Floats:
        """Sums along y (-2) or x (-1) under a window of peak one, times its offset to a `power`."""
        side = images.shape[axis]
        if side > LONGEST_MATRIX:
            offsets = np.arange(-int(REACH * scale), int(REACH * scale) + 1) / scale
            return ndimage.correlate1d(images, _window(offsets, power), axis, mode="constant")
        if (key := (axis, scale, power, images.dtype)) not in self._matrices:
            offsets = (np.arange(side) - np.arange(side)[:, None]) / scale
            matrix = _window(offsets if axis == -2 else offsets.T, power)
            self._matrices[key] = np.ascontiguousarray(matrix, images.dtype)
        matrix = self._matrices[key]
        if axis == -2:
            return matrix @ images
        return (images.reshape(-1, side) @ matrix).reshape(images.shape)

    def sums(self, values: Floats, scale: float) -> Floats:
        """Of (..., pixel) `values`, under a window about each pixel."""
        return self.pixels(self.along(-1, self.along(-2, self.images(values), scale), scale))

    def redundancy(self, scale: float) -> float:
        """The variance of a sum under that window, over what independent pixels would give."""
        area = 4 * np.pi * scale**2
        return float(self.beam_area * area / (area + self.beam_area - 1))

    def overlap(self, scale: float, other: float) -> float:
        """The correlation between the noise under two windows on one centre."""
        first, second = (max(4 * np.pi * s**2, 1) + self.beam_area - 1 for s in (scale, other))
        return float(2 * np.sqrt(first * second) / (first + second))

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


def _window(offsets: Floats, power: int) -> Floats:
    inside = np.abs(offsets) <= REACH
    return np.where(inside, np.exp(-0.5 * np.where(inside, offsets, 0) ** 2) * offsets**power, 0)
