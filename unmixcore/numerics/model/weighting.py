"""From observed spectra to weighted ones: noise levels, gaps and spikes."""

import numpy as np
from scipy import ndimage

from unmixcore.numerics.arrays import Floats, Integers, Mask, every_nth, median
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.model.sky import Sky

SPIKE = 7.0  # sigma. Noise gets there in one voxel of 10^11
LONE = 3.0  # a spike is this many times what lies beside it, in the spectrum and on the sky
MEDIAN_SQUARE = 0.4549  # of a unit normal
NEIGHBOURS = 1.5  # pixels. That window holds 25, whose mean count is then known to a fifth
QUIETEST = (
    10.0  # times under a pixel's quiet channels. Such a voxel is dead, and would rule the fit
)
TAILS = 10.0  # a unit normal's squares pass 2.7 in a tenth of cases; far more means another law


def weighted(
    flux: Floats, sigma: Floats, layout: Layout, correlation: Floats, counted: bool
) -> tuple[Floats, Floats]:
    """(pixel, channel) `flux` over its noise, and one over that noise: zero in gaps and spikes.

    `sigma` need only broadcast, and only be right to within one factor for the whole field,
    unless it is that of `counted` photons.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        root = np.array(np.broadcast_to(1 / sigma, flux.shape), np.float32, order="C")
        data = np.ascontiguousarray(flux * root, np.float32)
    gaps = ~np.isfinite(data)
    data[gaps] = root[gaps] = 0
    some = np.sort(root[:, every_nth(root.shape[1], 64)], axis=1)
    usual = some[:, [some.shape[1] * 9 // 10]]
    dead = root > np.where(usual > 0, QUIETEST * usual, np.inf)
    data[dead] = root[dead] = 0
    if counted:
        return data, root
    level = np.float32(np.sqrt(noise_variance(data, root, correlation)))
    data /= level
    root /= level
    spikes = find_spikes(data, layout)
    data[spikes] = root[spikes] = 0
    return data, root


def photon_noise(counts: Floats, photon: float, sky: Sky) -> Floats:
    """From the light of the pixels around, since a voxel's own count would bias its weight.

    One photon is added, or a lone one on empty sky would pass for a line.
    """
    seen = np.isfinite(counts.T).astype(np.float32)
    total, area = (sky.sums(v, NEIGHBOURS) - v for v in (np.nan_to_num(counts.T), seen))
    return np.sqrt(photon * (np.maximum(total, 0) / np.maximum(area, 1) + photon)).T


def noise_variance(values: Floats, root: Floats | Mask, correlation: Floats) -> float:
    """From the median curvature along the spectrum, which hardly any signal or misfit reaches."""
    some = every_nth(len(values), max(50_000 // values.shape[1], 1))
    seen = root[some] > 0
    bent = np.diff(values[some], 2)[seen[:, 2:] & seen[:, 1:-1] & seen[:, :-2]].astype(float) ** 2
    if not bent.any():
        return 1.0
    # In sparse counts and noise-free data, most of it is zero.
    middle, upper = median(bent), np.partition(bent, at := int(0.9 * bent.size))[at]
    return float(max(middle / MEDIAN_SQUARE, upper / TAILS) or bent.mean()) / curvature_gain(
        correlation
    )


def noise_gain(rows: Floats, correlation: Floats) -> Floats:
    """The noise variance along each of `rows`, over what independent channels would give."""
    window = np.r_[correlation[:0:-1], correlation]
    spread = np.vecdot(ndimage.correlate1d(rows, window, mode="constant"), rows)
    return np.maximum(spread / (np.vecdot(rows, rows) + 1e-300), 0.1)


def curvature_gain(correlation: Floats) -> float:
    """The variance of second differences of unit noise."""
    _, first, second = np.r_[correlation, 0, 0][:3]
    return max(6 - 8 * first + 2 * second, 0.05)


def find_spikes(data: Floats, layout: Layout) -> tuple[Integers, Integers]:
    """Lone voxels. An unresolved line is one too, but shows in the pixels around as well."""
    bent = np.empty_like(data)
    np.add(data[:, 2:], data[:, :-2], out=bent[:, 1:-1])
    bent[:, [0, -1]] = 2 * data[:, [1, -2]]
    bent *= -0.5
    bent += data
    pixel, channel = np.divmod(np.flatnonzero(np.abs(bent) > SPIKE * 1.5**0.5), data.shape[1])
    size = bent[pixel, channel]
    around = np.pad(np.arange(data.shape[1]), 2, "reflect")[channel + np.arange(5)[:, None]]
    around[[0, 4]] = np.where(around[[0, 4]] == channel, around[[1, 3]], around[[0, 4]])
    before, left, _, right, after = data[pixel, around]
    steps = np.abs([left - before, right - after, left - right])
    lone = np.abs(size) > LONE * np.median(steps, axis=0)  # one may hold another spike
    pixel, channel, size, around = pixel[lone], channel[lone], size[lone], around[1:4, lone]

    numbers = np.full(layout.shape, -1)
    numbers.flat[layout.positions] = np.arange(len(data))
    numbers = np.pad(numbers, ((0, 0), (1, 1), (1, 1)), constant_values=-1)
    patch, y, x = np.unravel_index(layout.positions[pixel], layout.shape)
    down, across = np.array([[0, 1, 1, 2], [1, 0, 2, 1]])[..., None]
    beside = numbers[patch, y + down, x + across]
    echoes = (beside >= 0) & (LONE * (bent[beside[:, None], around] / size).max(axis=1) > 1)
    # Two that only echo each other are one cosmic ray.
    single = pixel[echoes.sum(axis=0) == 1]
    is_spike = ~(echoes & ~np.isin(beside, single)).any(axis=0) & (echoes.sum(axis=0) < 2)
    return pixel[is_spike], channel[is_spike]
