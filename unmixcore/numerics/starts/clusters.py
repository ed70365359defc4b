"""Sources that vary, as clusters of pixels with nearly the same direction.

Variation scatters a source's pure pixels to both sides of its spectrum. The spectrum is then not
the edge of the cloud of pixels, but the place where they gather.
"""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, Mask, every_nth, row_norms, unit_rows
from unmixcore.numerics.nnls import solve_gram
from unmixcore.numerics.starts.cone import extreme_points
from unmixcore.numerics.starts.variation import UNSEEN, damping

MOST_POINTS = 4000
STARTS = 64
FINEST = 0.015  # radians; measured sources vary by about this much within their own span
VALLEY_SIGMA = 3.0  # by which the density must fall between two sources
SPILL = 2.5  # widths by which the pixels may lie outside the peaks' cone, as an RMS


class Clusters(NamedTuple):
    points: Floats  # (pixel, term), with unit length in the sources' terms, which come first
    weights: Floats
    sharpness: Floats  # of each one's kernel: one over its scatter squared, in radians
    peaks: Floats

    def subset(self, pixels: Mask | slice) -> "Clusters":
        return self._replace(
            points=self.points[pixels],
            weights=self.weights[pixels],
            sharpness=self.sharpness[pixels],
        )

    def centres(self, pixels: Mask | slice) -> Floats:
        """The peaks in all terms, as these pixels alone place them."""
        some, size = self.subset(pixels), len(self.peaks)
        places = self.peaks
        for _ in range(10):
            means = some.pull(places) @ some.points + 1e-30 * np.eye(size, some.points.shape[1])
            places = unit_rows(means[:, :size])
        return unit_rows(means)

    def pull(self, places: Floats) -> Floats:
        """(place, pixel) weights under the kernels."""
        cosine = np.minimum(places @ self.points[:, : places.shape[1]].T, 1)
        return np.exp(np.maximum((cosine - 1) * self.sharpness, -50)) * self.weights


def find_clusters(scores: Floats, sources: int, variation: float, area: float) -> Clusters | None:
    """One cluster for each source, or None if the pixels do not surely gather so.

    `area` is the number of pixels that make one independent sample.
    """
    length = row_norms(scores[:, :sources]) + 1e-30
    weights = (length * damping(length**2, max(variation, FINEST))) ** 2
    width = float(np.hypot(UNSEEN * variation, FINEST))
    whole = Clusters(scores / length[:, None], weights, 1 / (width**2 + length**-2), scores[:0])
    some = whole.subset(step := every_nth(len(scores), MOST_POINTS))
    points, shares = some.points[:, :sources], some.weights / some.weights.sum()

    places = points[np.random.default_rng(0).choice(len(points), STARTS, p=shares)]
    for _ in range(30):  # mean shift
        places = unit_rows(some.pull(places) @ points)
        places = places[~np.triu(places @ places.T > 1 - width**2 / 50, 1).any(axis=0)]

    def parted(lesser: Floats, greater: Floats) -> bool:
        path = some.pull(unit_rows(lesser + np.linspace(0, 1, 9)[:, None] * (greater - lesser)))
        fall = path[0] - path[np.argmin(path.sum(axis=1))]
        return bool(fall.sum() > VALLEY_SIGMA * np.sqrt(fall @ fall * max(area / step.step, 1)))

    peaks: list[Floats] = []
    for place in places[np.argsort(-some.pull(places).sum(axis=1))]:
        peaks += [place] * all(parted(place, peak) for peak in peaks)
    if 2 * len(peaks) <= sources:
        return None
    # A source that is rarely pure makes no peak, and takes the nearest thing to one.
    found, even = _outermost(np.array(peaks), sources), points * np.sqrt(some.weights)[:, None]
    found = extreme_points(even, unit_rows(found.sum(axis=0)), found)
    found = unit_rows(some._replace(peaks=found).centres(slice(None))[:, :sources])
    outside = points - solve_gram(found @ found.T, points @ found.T) @ found
    spill = shares @ (row_norms(outside) ** 2 * some.sharpness)
    return whole._replace(peaks=found) if spill < SPILL**2 else None


def _outermost(peaks: Floats, count: int) -> Floats:
    """Peaks that lie inside the cone of the others are mixtures, and go first."""
    while len(peaks) > count:
        gaps = []
        for k, peak in enumerate(peaks):
            others = np.delete(peaks, k, axis=0)
            gaps.append(
                row_norms(peak - solve_gram(others @ others.T, peak[None] @ others.T) @ others)[0]
            )
        peaks = np.delete(peaks, np.argmin(gaps), axis=0)
    return peaks
