"""The runs of MC-NMF (Sect. 4.1, Eqs. 10 and 11) and of the hybrids (Sect. 4.4).

They work on the data or on their leading singular terms.
"""

import math
from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, energy, unit_area
from unmixcore.numerics.lowrank import leading_svd
from unmixcore.numerics.paper.nmf_kernel import FLOOR, descend

STRIDE = 64  # values in one turn of an unrolled loop; a shorter tail is done one by one


class Factored(NamedTuple):
    """(pixel, channel) data as `left.T @ right`, plus a remainder of known size."""

    left: Floats
    right: Floats
    energy: float
    remainder: float


class Run(NamedTuple):
    spectra: Floats
    loss: float  # half the squared error, as a share of the data's sum of squares
    iterations: int


def factor(data: Floats, sources: int, exact: bool = False) -> Factored:
    """Shrink `data` to the terms that can steer an NMF with this many sources.

    Terms are kept until they are far weaker than the weakest source, or lie flat as noise.
    """
    data = (data / data.max()).astype(np.float32)
    whole = energy(data)
    most = 4 * (sources // 2 + 4)
    if not exact and min(data.shape) > most + 4:
        terms = leading_svd(data, most + 4)
        for rank in range(4 * ((sources + 5) // 4), most + 1, 4):
            dropped = terms.power[rank]
            if dropped < 0.01 * terms.power[sources - 1] or dropped < 1.1 * terms.power[rank + 3]:
                break
        else:
            return factor(data, sources, exact=True)
        remainder = whole - terms.power[:rank].sum()
        return Factored(
            _padded(terms.scores.T[:rank]), _padded(terms.basis[:rank]), whole, remainder
        )
    identity = _padded(np.eye(min(data.shape)))
    if len(data) < data.shape[1]:
        return Factored(identity, _padded(data), whole, 0.0)
    return Factored(_padded(data.T), identity, whole, 0.0)


def random_start(
    shape: tuple[int, int], sources: int, seed: int, run: int
) -> tuple[Floats, Floats]:
    """Uniform maps and spectra that depend on the seed and the run's number alone."""
    rng = np.random.default_rng([seed, run])
    return rng.random((sources, shape[0]), np.float32), rng.random((sources, shape[1]), np.float32)


def run_nmf(
    data: Factored, maps: Floats, spectra: Floats, widths: Floats, tolerance: float, limit: int
) -> Run:
    """One descent from (source, pixel) `maps` and (source, channel) `spectra`.

    The paper normalises the spectra in every iteration. The updates commute with that
    scaling, so doing it once at the end gives the same spectra.
    """
    sources, channels = spectra.shape
    maps, spectra = (_padded(np.maximum(f / (f.max() or 1), FLOOR)) for f in (maps, spectra))
    error, iterations = descend(
        data.left, data.right, maps, spectra,
        _aligned_zeros(2, *maps.shape), _aligned_zeros(2, *spectra.shape), sources,
        float(data.energy), float(data.remainder), float(tolerance), int(limit),
    )  # fmt: skip
    found = unit_area(spectra[:sources, :channels].astype(float), widths)
    return Run(found, error / data.energy / 2, iterations)


def _padded(rows: Floats) -> Floats:
    """A copy in the kernel's form: whole fours of rows, of whole strides, aligned."""
    height, width = rows.shape
    padded = _aligned_zeros(height + -height % 4, width + -width % STRIDE)
    padded[:height, :width] = rows
    return padded


def _aligned_zeros(*shape: int) -> Floats:
    size = math.prod(shape)
    room = np.zeros(size + STRIDE, np.float32)
    return room[-room.ctypes.data // 4 % STRIDE :][:size].reshape(shape)
