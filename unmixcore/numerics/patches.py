"""Choose the patches of a large cube from which its spectra are estimated."""

import numpy as np

from unmixcore.numerics.arrays import Floats, Integers, unit_rows

DIRECTIONS = 48


def lookouts(rank: int, seed: int) -> Floats:
    """Directions in which to look for extreme pixels, at right angles to the mean spectrum."""
    directions = np.random.default_rng(seed).standard_normal((DIRECTIONS // 2, rank))
    directions[:, 0] = 0
    return unit_rows(np.vstack([directions, -directions])).astype(np.float32)


def pixel_merits(data: Floats, basis: Floats, directions: Floats) -> Floats:
    """Rows of merit for whitened (channel, pixel) `data`, which is overwritten.

    Row 0 is signal to noise. Row 1 is high where a spectrum has a feature that `basis` lacks,
    but not for a spike. The others say how surely a pixel leans in each of `directions`.
    """
    gaps = np.isnan(data) if np.isnan(data.sum()) else None
    if gaps is not None:
        data[gaps] = 0
        for _ in range(2):
            np.copyto(data, basis.T @ (basis @ data), where=gaps)
    scores = basis @ data
    data -= basis.T @ scores
    energy = np.einsum("cp,cp->p", data, data) + 1e-30
    smooth = np.einsum("cp,cp->p", data[1:], data[:-1])
    noise = np.sqrt(energy / len(data))
    length = np.sqrt(np.einsum("kp,kp->p", scores, scores))
    lean = (directions @ scores - 4 * noise) / (length + 4 * noise)
    merits = np.vstack([np.sqrt(length**2 + np.maximum(smooth, 0)) / noise, smooth / energy, lean])
    return merits if gaps is None else np.where(gaps.mean(axis=0) > 0.9, np.nan, merits)


def choose_patches(merits: Floats, count: int, seed: int) -> Integers:
    """Up to `count` patches, from (row, patch) maxima of `pixel_merits`; NaN marks empty ones.

    Up to half are those that stand out in some way, where rare pure pixels lie. The rest are
    drawn at random, with odds that follow signal to noise.
    """
    filled = np.flatnonzero(np.isfinite(merits[0]))
    ranked = np.argsort(-merits[:, filled], axis=1, kind="stable")
    few = max(count // 10, 2)
    special = np.r_[ranked[0, :1], ranked[1, :few], ranked[2:, :2].T.ravel()]
    luck = np.random.default_rng(seed).gumbel(size=len(filled))
    drawn = np.argsort(-2 * np.log(np.clip(merits[0, filled], 1, 100)) - luck)
    order = np.r_[_first_of_each(special)[: max(count // 2, 1)], drawn]
    return np.sort(filled[_first_of_each(order)[:count]])


def _first_of_each(values: Integers) -> Integers:
    return values[np.sort(np.unique(values, return_index=True)[1])]
