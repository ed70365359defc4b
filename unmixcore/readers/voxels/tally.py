"""A hash of a large cube's stored numbers that is taken while they are read for something else.

Each number is scrambled with its place in the array, and the results are added up. So the sum
does not depend on the tiles, nor on their order. Results store it, and it must never change.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmixcore.numerics.arrays import Integers
from unmixcore.numerics.compiled import kernel
from unmixcore.readers.voxels.planes import RawFile, Region

MODULUS = 1 << 64


@dataclass
class Tallied:
    """A file's array, which keeps the sum for all that is read from it."""

    file: RawFile
    total: int = field(default=0, init=False)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.file.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.file.dtype

    def __getitem__(self, region: Region) -> NDArray[Any]:
        values, size = self.file[region], self.dtype.itemsize
        words = values.view(f"<u{min(size, 4)}").astype(np.uint32, copy=False)
        starts = (self.file.offsets(region, len(region) - 1) - self.file.offset) // min(size, 4)
        self.total += int(_scrambled(words.reshape(len(starts), -1), starts))
        return values


@kernel
def _scrambled(words: NDArray[np.uint32], starts: Integers) -> np.uint64:
    """With the mixing function of SplitMix64 (Steele, Lea & Flood 2014)."""
    total = np.uint64(0)
    for row in range(len(words)):
        for n in range(words.shape[1]):
            z = np.uint64(starts[row] + n + 1) * np.uint64(0x9E3779B97F4A7C15) + words[row, n]
            z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
            z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
            total += z ^ z >> np.uint64(31)
    return total
