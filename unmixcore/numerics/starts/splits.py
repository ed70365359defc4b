"""The other ways to split a cube into as many non-negative spectra, which fit it as well.

Unless pixels pile up on its faces, many cones hold the pixels and have no negative spectrum:
the rotational ambiguity of chemometrics (Lawton & Sylvestre 1971). Which of them one run of NMF
ends at is an accident. Their mean is steady, and their scatter is its error.
"""

import numpy as np

from unmixcore.numerics.arrays import Floats, Integers, row_norms, unit_rows
from unmixcore.numerics.starts.refine import positive_part, refine

RUNS = 32  # so that the mean's own scatter is under a fifth of the error
FEWEST_RUNS = 4
MOST_PRODUCTS = 1_500_000  # in one iteration of all runs, which bounds their time
NEAREST = 0.05  # of the flux: more than stray pixels hold, and less than lies on a true face
PIXELS = 300  # that stand for all; faces are then placed far better than they are known


def equal_splits(scores: Floats, basis: Floats, first: Floats, known: int, slack: float) -> Floats:
    """(run, source, channel) unit spectra that fit `scores @ basis` as well as any, in one order.

    The terms are singular ones. The runs start from `first`, whose `known` leading spectra stay,
    and from cones of every orientation. Each may pass the least error by the share `slack`.
    """
    size, scores = len(first), _thinned(scores, max(PIXELS, 10 * len(first)))
    least = float(np.sum(np.linalg.svd(scores, compute_uv=False)[size:] ** 2))
    runs = MOST_PRODUCTS // (size * (size + len(basis)) * (len(scores) + basis.shape[1]))
    starts = [first, *_turned_cones(basis[:size], int(np.clip(runs, FEWEST_RUNS, RUNS)))]
    fits = [
        refine(scores, basis, np.vstack([first[:known], start[known:]]), known, (1 + slack) * least)
        for start in starts
    ]
    limit = (1 + slack) * max(min(fit.error for fit in fits), 0)
    good = [fit.spectra for fit in fits if fit.error <= limit]
    # The run that is most like the others names the sources, and then their mean does.
    likeness = [sum(np.sum((one @ other.T).max(axis=1)) for other in good) for one in good]
    centre = good[int(np.argmax(likeness))]
    for _ in range(3):
        splits = np.array([matched(spectra, centre) for spectra in good])
        centre = unit_rows(splits.mean(axis=0))
    return splits


def admixtures(splits: Floats, spectra: Floats) -> Floats:
    """[k, j]: the RMS share of spectrum j by which the `splits` differ from spectrum k."""
    shares = np.array([matched(split, spectra) for split in splits]) @ np.linalg.pinv(spectra)
    shares /= np.abs(shares).sum(axis=2, keepdims=True)
    return np.sqrt(np.mean(shares**2, axis=0)) * (1 - np.eye(len(spectra)))


def face_depths(maps: Floats, misfit: bool) -> Floats:
    """How far from each face of the cone its nearest pixels lie, as a share of the source that the
    face lacks. It is nil where they pile up on it, and the face then cannot lie anywhere else.

    `maps` are (pixel, source). Noise takes pixels outside the cone, and only `misfit` counts there.
    """
    flux = np.abs(maps).sum(axis=1) + 1e-300
    nearest = np.quantile(maps / flux[:, None], NEAREST, 0, method="inverted_cdf", weights=flux)
    return np.abs(nearest) if misfit else np.maximum(nearest, 0)


def matched(spectra: Floats, reference: Floats) -> Floats:
    """Unit `spectra` in the order of the `reference` rows that they are most like."""
    likeness = reference @ spectra.T
    order: Integers = likeness.argmax(axis=1)
    if len(set(order)) < len(order):
        from scipy.optimize import linear_sum_assignment  # slow to import, and not always needed

        order = linear_sum_assignment(likeness, maximize=True)[1]
    return spectra[order]


def _turned_cones(basis: Floats, count: int) -> list[Floats]:
    """Cones about the first term, from narrow to right-angled, turned at random and cut at zero.

    A narrow one grows until it holds the pixels, and a wide one shrinks until it fits them.
    """
    size, rng = len(basis), np.random.default_rng(0)
    signed = basis * np.where(np.sum(basis**3, axis=1) < 0, -1, 1)[:, None]
    cones = []
    for opening in np.linspace(1, 0, count, endpoint=False):
        frame = np.linalg.qr(np.c_[np.ones(size), rng.standard_normal((size, size - 1))])[0]
        frame *= np.r_[np.sign(frame[0, 0]), opening * rng.choice((-1, 1), size - 1)]
        cones.append(positive_part(frame @ signed))
    return cones


def _thinned(scores: Floats, count: int) -> Floats:
    """About `count` rows, drawn evenly by their length, and scaled to stand for those left out."""
    if len(scores) <= count:
        return scores
    odds = row_norms(scores) * count / row_norms(scores).sum()
    odds = np.minimum(odds, 1)
    drawn = np.diff(np.floor(np.cumsum(np.r_[0.5, odds]))) > 0
    return scores[drawn] / np.sqrt(odds[drawn, None])
