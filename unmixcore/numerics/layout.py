"""Where a list of pixels lies on the sky, and smoothing that follows from it."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.numerics.pyramid import denoised


class Layout(NamedTuple):
    """Pixels as flat positions in a stack of equal patches. A whole image is one patch."""

    shape: tuple[int, ...]  # (patch, y, x)
    positions: Integers

    def images(self, values: Floats) -> Floats:
        """Columns of (pixel, k) `values` as (k, patch, y, x) images, zero between pixels."""
        images = np.zeros((values.shape[1], int(np.prod(self.shape))), values.dtype)
        images[:, self.positions] = values.T
        return images.reshape(-1, *self.shape)

    def convolve(self, values: Floats, kernel: Floats) -> Floats:
        """Columns of `values` filtered along y and x, never across patches."""
        images = self.images(values)
        for axis in (-1, -2):
            images = ndimage.correlate1d(images, kernel, axis, mode="constant")
        return self.columns(images)

    def columns(self, images: Floats) -> Floats:
        """The inverse of `images`."""
        return images.reshape(len(images), -1)[:, self.positions].T

    def denoised(self, values: Floats, beam_area: float) -> Floats:
        """Columns of `values`, which have unit noise, without what that noise could explain."""
        present = self.images(np.ones((len(values), 1), values.dtype))
        return self.columns(denoised(self.images(values), present, beam_area))

    def checkerboard(self, cell: int) -> Integers:
        """Which of four interleaved sets of square cells each pixel lies in."""
        patch, y, x = np.unravel_index(self.positions, self.shape)
        return (2 * (y // cell % 2) + x // cell % 2 + patch) % 4


def gaussian_kernel(width: float) -> Floats:
    """A Gaussian of standard deviation `width` whose central value is one."""
    reach = int(np.ceil(2.5 * width))
    return np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
