"""Choose the patches of a large cube from which its spectra are estimated."""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, Integers, unit_rows
from unmixcore.numerics.lowrank import leading_svd
from unmixcore.numerics.noise.scatter import curvature, rough_scale
from unmixcore.numerics.residual_sums import residual_sums

DIRECTIONS = 24
MERITS = 2 + 3 * DIRECTIONS
BRIGHT = 0.25  # of the brightest pixel; the paper's methods see nothing much fainter


class Pilot(NamedTuple):
    """A rough view of a cube from a few of its pixels, against which all are rated."""

    level: Floats  # of the noise in each channel
    basis: Floats  # of the whitened spectra
    directions: Floats  # in which to look for extreme pixels
    brightest: float


def make_pilot(data: Floats, seed: int) -> Pilot:
    """From (pixel, channel) `data` with NaN in its gaps."""
    noise = rough_scale(curvature(data[:: max(len(data) // 256, 1)]).T)
    level = np.maximum(noise, max(float(np.median(noise)), 1e-5)).astype(np.float32)
    terms = leading_svd(np.nan_to_num(data / level), min(8, *data.shape), iterations=2)
    directions = np.random.default_rng(seed).standard_normal((DIRECTIONS // 2, len(terms.basis)))
    directions[:, 0] = 0  # the mean spectrum tells no pixels apart
    directions = unit_rows(np.vstack([directions, -directions])).astype(np.float32)
    return Pilot(level, terms.basis, directions, float(np.linalg.norm(terms.scores, axis=1).max()))


def patch_merits(pilot: Pilot, flux: Floats, patch: tuple[int, int]) -> Floats:
    """(merit, y, x) for the patches of a (channel, y, x) tile, NaN for empty ones.

    Merit 0 is signal to noise. Merit 1 is high where a spectrum has a feature that the pilot
    lacks, but not for a spike. The others say how surely the patch leans in each direction: as a
    whole, in any one pixel, and in a bright pixel.
    """

    def by_patch(combine: np.ufunc, values: Floats) -> Floats:
        values = values.reshape(-1, *flux.shape[1:])
        for axis, side in enumerate(patch, 1):
            values = combine.reduceat(values, np.arange(0, values.shape[axis], side), axis)
        return values

    def lean(scores: Floats, noise: Floats) -> Floats:
        length = np.linalg.norm(scores, axis=0)
        return (np.tensordot(pilot.directions, scores, 1) - 4 * noise) / (
            length + 4 * noise + 1e-30
        )

    data, spectra = flux.reshape(len(flux), -1), pilot.basis * pilot.level
    projector = pilot.basis / pilot.level
    scores = projector @ data
    if (partial := np.isnan(scores[0])).any():
        gappy = data[:, partial]
        gaps, filling = np.isnan(gappy), np.zeros_like(gappy)
        for _ in range(3):
            scores[:, partial] = projector @ np.where(gaps, filling, gappy)
            filling = spectra.T @ scores[:, partial]
    sums = residual_sums(data, spectra, scores, pilot.level)
    usable = sums.channels > 0.1 * len(data)
    noise = np.sqrt(sums.white_squares / np.maximum(sums.channels, 1), dtype=np.float32) + 1e-6
    smoothness = 1 - sums.bent_squares / (6 * sums.squares + 1e-30)
    length = np.linalg.norm(scores, axis=0)
    strength = np.sqrt((length / noise) ** 2 + np.maximum(smoothness, 0) * sums.channels)
    single = lean(scores, noise)
    merits = np.vstack(
        [strength, smoothness, single, np.where(length > BRIGHT * pilot.brightest, single, -2)],
        dtype=np.float32,
    )
    best = by_patch(np.fmax, np.where(usable, merits, np.nan))
    whole = lean(by_patch(np.add, scores * usable), np.sqrt(by_patch(np.add, noise**2 * usable)))
    return np.concatenate([best, whole])


def choose_patches(merits: Floats, count: int, seed: int) -> Integers:
    """Up to `count` patches, from their (merit, patch) `merits`.

    Up to half are those that stand out in some way, where rare pure pixels lie. The rest are
    drawn at random, with odds that follow signal to noise.
    """
    filled = np.flatnonzero(np.isfinite(merits[0]))
    ranked = np.argsort(-merits[:, filled], axis=1, kind="stable")
    few = max(count // 10, 2)
    leaning = ranked[2:, :3].reshape(3, DIRECTIONS, -1).swapaxes(0, 1).reshape(3 * DIRECTIONS, -1)
    special = np.r_[ranked[0, :1], ranked[1, :few], leaning.T.ravel()]
    luck = np.random.default_rng(seed).gumbel(size=len(filled))
    drawn = np.argsort(-2 * np.log(np.clip(merits[0, filled], 1, 100)) - luck)
    order = np.r_[_first_of_each(special)[: max(count // 2, 1)], drawn]
    return np.sort(filled[_first_of_each(order)[:count]])


def _first_of_each(values: Integers) -> Integers:
    return values[np.sort(np.unique(values, return_index=True)[1])]
