"""K-means with one minus the correlation as its distance (Appendix A.1)."""

import numpy as np

from unmixcore.numerics.arrays import Floats, Integers, unit_rows
from unmixcore.numerics.paper.mass import farthest_pair


def correlation_kmeans(spectra: Floats, start: Integers) -> Integers:
    """A cluster number for each spectrum, from the spectra at `start`. No cluster is empty."""
    points = _standardised(spectra)
    centres, clusters = points[start], np.arange(len(start))
    labels = np.full(len(points), -1)
    for _ in range(300):
        similarity = points @ centres.T
        previous, labels = labels, similarity.argmax(axis=1)
        for empty in np.setdiff1d(clusters, labels):
            spare = np.bincount(labels)[labels] > 1
            labels[np.where(spare, similarity.max(axis=1), np.inf).argmin()] = empty
        if np.array_equal(labels, previous):
            break
        centres = unit_rows((labels == clusters[:, None]) @ points)
    return labels


def farthest_spectra(spectra: Floats, count: int) -> Integers:
    """The least correlated pair, then each time the spectrum least like any chosen so far."""
    points = _standardised(spectra)
    chosen = list(farthest_pair(points))[:count]
    while len(chosen) < count:
        likeness = (points @ points[chosen].T).max(axis=1)
        likeness[chosen] = np.inf
        chosen.append(int(likeness.argmin()))
    return np.array(chosen)


def _standardised(spectra: Floats) -> Floats:
    return unit_rows(spectra - spectra.mean(axis=1, keepdims=True))
