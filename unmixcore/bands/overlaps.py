"""What two bands see in the channels that they share, and how far they agree."""

from typing import NamedTuple

import numpy as np

from unmixcore.bands.cube import Band, common_part, least_affected, within
from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.noise.scatter import SIGMA_PER_MEDIAN
from unmixcore.numerics.rebin import Channels, covered_share, rebin_matrix
from unmixcore.readers.spectral_axis import channel_widths
from unmixcore.readers.voxels.planes import Region, regions

SLAB_VOXELS = 1 << 22
STRIPS = 8  # of the sky, which are left out in turn for the error
BEST = 1e-3  # what moving spectra to other channels leaves, however bright they are
ROUNDS = 5  # of reweighting, after which the ratio moves by far less than its error
OUTLIER = 3.0  # standard deviations at which a pixel's weight is halved
BRIGHT = 10.0  # times the noise; only such pixels can show a difference of a tenth


class Overlap(NamedTuple):
    """Each band's mean over the shared channels, in the joined cube's unit."""

    box: Region
    images: Floats  # (band, half of the channels, y, x)
    variance: Floats  # (band, y, x), of the mean of both halves
    inner: Mask  # the pixels that are far from either band's rim


class Agreement(NamedTuple):
    ratio: float  # of the first band to the second
    error: float  # relative
    scatter: float  # of the pixels' own ratios, beyond their noise
    excess: Floats  # (y, x): the log of each pixel's ratio over the common one
    noise: Floats  # (y, x), of that; infinite where it is not measured


def overlap_of(one: Band, other: Band) -> Overlap | None:
    """On the coarser one's channels that the other covers whole."""
    grids = [Channels(b.course.values, channel_widths(b.course.values)) for b in (one, other)]
    coarse, fine = sorted(grids, key=lambda grid: -np.median(grid.widths))
    shared = np.flatnonzero(covered_share(fine, coarse) > 0.99)
    if not shared.size or not (box := common_part(one.footing.box, other.footing.box)):
        return None
    halves = np.zeros((2, len(shared)))
    halves[0, : (len(shared) + 1) // 2] = halves[1, len(shared) // 2 :] = 1 / (
        (len(shared) + 1) // 2
    )
    common = Channels(coarse.centres[shared], coarse.widths[shared])
    means = [
        _means(b, halves @ rebin_matrix(g, common), box)
        for b, g in zip((one, other), grids, strict=True)
    ]
    weights = [b.weight[within(box, b.footing.box)] for b in (one, other) if b.weight is not None]
    return Overlap(
        box, np.array(means)[:, :2], np.array(means)[:, 2], least_affected(np.array(weights))
    )


def agreement(overlap: Overlap) -> Agreement | None:
    """None if the overlap holds no light.

    The ratio is one of weighted sums, which noise does not bias as it would a regression's slope.
    Where scatter outweighs noise it is the ratio of the fluxes, with artefacts weighed down.
    """
    whole = overlap.images.mean(axis=1)
    used = overlap.inner & np.isfinite(whole.sum(axis=0) + overlap.variance.sum(axis=0))
    (a, b), (noise_a, noise_b) = whole[:, used], overlap.variance[:, used]
    if not min(a.sum(), b.sum()) > 0:
        return None
    ratio, scatter = a.sum() / b.sum(), 0.0
    for turn in range(ROUNDS):
        left, noise = a - ratio * b, noise_a + ratio**2 * noise_b
        level = np.maximum(a - left * noise_a / noise, 0)  # their mean, whose noise is not `left`'s
        if not turn and (bright := level**2 > BRIGHT**2 * noise).sum() >= STRIPS:
            ratio, scatter = _typical(a[bright], b[bright], (noise / (level**2 + 1e-300))[bright])
            continue
        variance = noise + (max(scatter, BEST) * level) ** 2
        weights = level / np.sqrt(variance) / (1 + (left**2 / variance / OUTLIER**2) ** 4)
        if not min(weights @ a, weights @ b) > 0:
            return None
        ratio = weights @ a / (weights @ b)
    error = _error(overlap.images[..., used] * weights, weights * level)
    with np.errstate(invalid="ignore", divide="ignore"):
        excess = np.log(whole[0] / (ratio * whole[1]))
        own = np.sqrt(np.sum(overlap.variance / whole**2, axis=0))
    known = np.isfinite(excess + own) & (whole[0] > 0)
    return Agreement(
        float(ratio),
        error,
        float(scatter),
        np.where(known, excess, 0),
        np.where(known, own, np.inf),
    )


def _typical(a: Floats, b: Floats, noise: Floats) -> tuple[float, float]:
    """The median ratio, which artefacts do not move, and the scatter beyond the `noise`."""
    logs = np.log(np.maximum(a, 1e-300)) - np.log(np.maximum(b, 1e-300))
    spread = SIGMA_PER_MEDIAN * np.median(np.abs(logs - np.median(logs)))
    return float(np.exp(np.median(logs))), float(np.sqrt(max(spread**2 - np.median(noise), 0)))


def _error(terms: Floats, shares: Floats) -> float:
    """A jackknife of (band, half, pixel) terms over strips of equal weight, and over the halves."""
    share = np.cumsum(shares)
    starts = np.unique(np.searchsorted(share, share[-1] * np.arange(STRIPS) / STRIPS))
    variance = BEST**2
    for parts in (np.add.reduceat(terms.sum(axis=1), starts, axis=1), terms.sum(axis=2)):
        rest = parts.sum(axis=1, keepdims=True) - parts
        if not rest.min() > 0:
            return np.inf
        variance += (parts.shape[1] - 1) * float(np.var(np.log(rest[0] / rest[1])))
    return float(np.sqrt(variance))


def _means(band: Band, weights: Floats, box: Region) -> Floats:
    """The two halves' images, then the variance of their mean. NaN where most is missing."""
    assert band.matched is not None
    near = np.flatnonzero(weights.any(axis=0))
    part, own = slice(int(near[0]), int(near[-1]) + 1), within(box, band.footing.box)
    weights, shape = weights[:, part], tuple(side.stop - side.start for side in box)
    means = np.empty((3, *shape))
    for rows, _ in regions(shape, (max(SLAB_VOXELS // (weights.shape[1] * shape[1]), 1), shape[1])):
        flux, sigma = band.read(
            part,
            (slice(own[0].start + rows.start, own[0].start + rows.stop), own[1]),
            band.matched.scale,
        )
        seen = np.tensordot(weights, ~np.isnan(flux), 1)
        means[:2, rows] = np.tensordot(weights, np.nan_to_num(flux), 1) / np.where(
            seen > 0.5, seen, np.nan
        )
        means[2, rows] = np.tensordot(
            weights.mean(axis=0) ** 2, np.nan_to_num(sigma + 0 * flux) ** 2, 1
        )
    return means * np.float64(band.matched.scale) ** np.c_[[1, 1, 2]][..., None]
