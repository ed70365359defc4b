"""Fit the cone that holds a cloud of noisy, non-negative mixtures.

Points are pixels' coordinates with unit noise, and the cone's L vertices are the spectra.
Each face of the cone holds the pixels that lack one source. These far outnumber the pure
pixels and are brighter, so the faces are fitted, and the vertices are where they meet.
"""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, every_nth, row_norms, unit_rows
from unmixcore.numerics.starts.variation import UNSEEN

MARGIN = 4.0  # standard deviations by which a pixel must earn its place as a vertex
FACE_OFFSET = 0.8  # that a face's pixels may lie above it; set by coverage in simulations
STIFFNESS = 0.05  # of a face against terms of the variation that hardly move its pixels
LONGEST_STEP = 0.3  # share of a vertex that one round may replace; the fit is only linear nearby
COLLAPSED = 0.2  # of the start's least width
ROUNDS = 40
MOST_PRODUCTS = 2_000_000  # points times their terms squared, which bounds the time of a round


class Cone(NamedTuple):
    vertices: Floats  # (L, L), unit rows
    slack: Floats  # [k, j]: how much of vertex j could hide in vertex k, below the noise
    sharp: bool  # whether the faces are as thin as noise and the variation that is seen allow


def extreme_points(points: Floats, flux: Floats, known: Floats) -> Floats:
    """`known` vertices, completed by the points that are most surely extreme.

    `flux` is a unit vector along which every spectrum is positive.
    """
    size = points.shape[1]
    brightness = np.maximum(points @ flux, 0.1 * row_norms(points)) + MARGIN

    def farthest_from(others: Floats) -> Floats:
        frame = np.linalg.qr(others.T, mode="complete")[0]
        distance = row_norms(points @ frame[:, len(others) :])
        margin = min(MARGIN, distance.max() / 2)
        return points[np.argmax((distance - margin) / brightness)]

    vertices = known
    while len(vertices) < size:
        vertices = np.vstack([vertices, farthest_from(vertices)])
    for vertex in list(range(len(known), size)) * 2:
        vertices[vertex] = farthest_from(np.delete(vertices, vertex, axis=0))
    return unit_rows(vertices)


def fit_faces(points: Floats, start: Floats, known: int = 0, variation: float = 0.0) -> Cone:
    """Turn each face until the pixels near it scatter about it as noise and variation do.

    Columns of `points` beyond the L of `start` are terms of the variation, whose RMS share is
    `variation`. They foretell much of a pixel's height above a face, and so make the face thin.
    The first `known` vertices stay. If the faces close in on each other, `start` is returned.
    """
    size, terms = len(start), points.shape[1]
    unmoved = Cone(start, np.zeros((size, size)), sharp=False)
    if size == 1 or known == size or _flatness(start) < 1e-7:
        return unmoved
    points = points[every_nth(len(points), MOST_PRODUCTS // terms**2)]
    columns = np.ascontiguousarray(points.T)
    pairs = (columns[:, None] * columns).reshape(terms**2, -1).T
    # [j, k]: face j may turn past vertex k, or along term k of the variation
    movable = ~np.eye(size, terms, dtype=bool) & (np.arange(terms) >= known)
    further = np.arange(terms) >= size
    vertices, tilts, unmix = start, np.zeros((size, terms - size)), np.eye(terms)
    thickness = _Thickness(size, variation)
    for _ in range(ROUNDS):
        unmix[:size, :size] = np.linalg.inv(vertices)
        noise = row_norms(unmix[:size, :size].T)
        normals = np.hstack([unmix[:size, :size].T / noise[:, None], tilts])
        height, spread = normals @ columns, row_norms(normals)[:, None] ** 2
        sigma = (
            thickness.of(points[:, :size] @ unmix[:size, :size], height, spread) if variation else 1
        )
        weights = _nearness(height / sigma) / sigma
        moments = (weights / sigma @ pairs).reshape(size, terms, terms)
        totals = weights @ points
        # Abundances, less the part of their noise that they share with the height.
        levers = unmix.T[None] - (normals @ unmix / spread)[:, :, None] * normals[:, None]
        levers *= movable[:, :, None]
        system = levers @ moments @ unmix * movable[:, None]
        stiffness = STIFFNESS * (weights * sigma).sum(axis=1)[:, None] * further
        ridge = 1e-9 * np.abs(system).max(axis=(1, 2))[:, None] + 1e-30 + stiffness
        system += np.eye(terms) * ridge[:, None]
        pull = np.einsum("jab,jb->ja", moments, normals) - _MEAN_HEIGHT * totals
        forces = levers @ np.stack([pull, totals], axis=-1)
        forces[..., 0] += stiffness * normals
        turns = np.linalg.solve(system, forces)
        shift, slack = (turns[:, :size] * noise[:, None, None]).T
        step = 1 / max(1, np.abs(shift).sum(axis=1).max() / LONGEST_STEP)
        vertices = unit_rows(np.linalg.solve(np.eye(size) - step * shift, vertices))
        tilts = tilts - step * turns[:, size:, 0]
        if _flatness(vertices) < COLLAPSED * _flatness(start):
            return unmoved
        if np.abs(shift).max() < 1e-4:
            break
    hidden = np.sqrt(thickness.variance[movable[:, :size]].max())
    return Cone(vertices, FACE_OFFSET * np.abs(slack), bool(hidden <= 1.5 * UNSEEN * variation))


class _Thickness:
    """How far each source's variation scatters pixels about each face.

    No mixture lies outside the cone, so the pixels that do show it.
    """

    def __init__(self, size: int, variation: float) -> None:
        self.variance = np.full((size, size), (UNSEEN * variation) ** 2)
        self.limits = self.variance[0, 0] / 100, self.variance[0, 0] * 25

    def of(self, abundance: Floats, height: Floats, noise_variance: Floats) -> Floats:
        """The (face, point) standard deviations, having learnt from these heights."""
        abundance = np.maximum(abundance, 0)
        total = abundance.sum(axis=1, keepdims=True) + 1e-30
        power, shares = (abundance * total).T, (abundance / total) ** 2
        outside = np.minimum(
            np.minimum(height, 0) ** 2 / (noise_variance + self.variance @ power), 9
        )
        excess = (outside @ shares + 3) / ((height < 0) @ shares + 3)  # 3 pixels' worth of prior
        self.variance = np.clip(self.variance * np.sqrt(excess), *self.limits)
        return np.sqrt(noise_variance + self.variance @ power)


def _nearness(height: Floats) -> Floats:
    """Weight of a pixel at this height above a face: one outside the cone, fading inside.

    It fades early, because pixels with a trace of the source would pull the face inwards.
    """
    fade = 1 / (1 + np.maximum(height + 1, 0) ** 2 / 4)
    return (fade * fade) ** 2


def _mean_height() -> float:
    """Where pixels that lie truly on a face average out, under these lopsided weights."""
    height = np.linspace(-8, 8, 1601)
    return float(np.average(height, weights=_nearness(height) * np.exp(-0.5 * height**2)))


def _flatness(vertices: Floats) -> float:
    return float(np.linalg.svd(vertices, compute_uv=False)[-1])


_MEAN_HEIGHT = _mean_height()
