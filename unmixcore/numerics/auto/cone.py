"""Fit the cone that holds a cloud of noisy, non-negative mixtures.

Points are (pixel, L) coordinates with unit noise, and the cone's L vertices are the spectra.
Each face of the cone holds the pixels that lack one source. These far outnumber the pure
pixels and are brighter, so the faces are fitted, and the vertices are where they meet.
"""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, row_norms, unit_rows

MARGIN = 4.0  # standard deviations by which a pixel must earn its place as a vertex
HIDDEN_HEIGHT = 0.8  # that a face's pixels may lie above it; set by coverage in simulations


class Cone(NamedTuple):
    vertices: Floats  # (L, L), unit rows
    slack: Floats  # [k, j]: how much of vertex j could hide in vertex k, below the noise


def extreme_points(points: Floats, flux: Floats, known: Floats) -> Floats:
    """`known` vertices, completed by the points that are most surely extreme.

    `flux` is a unit vector along which every spectrum is positive.
    """
    size = points.shape[1]
    brightness = np.maximum(points @ flux, 0.1 * row_norms(points)) + MARGIN

    def farthest_from(others: Floats) -> Floats:
        frame = np.linalg.qr(others.T)[0]
        distance = row_norms(points - points @ frame @ frame.T)
        margin = min(MARGIN, distance.max() / 2)
        return points[np.argmax((distance - margin) / brightness)]

    vertices = known
    while len(vertices) < size:
        vertices = np.vstack([vertices, farthest_from(vertices)])
    for vertex in list(range(len(known), size)) * 2:
        vertices[vertex] = farthest_from(np.delete(vertices, vertex, axis=0))
    return unit_rows(vertices)


def fit_faces(points: Floats, start: Floats, known: int = 0, rounds: int = 40) -> Cone:
    """Turn each face until the pixels near it scatter about it as noise does.

    The first `known` vertices stay. If the faces close in on each other, `start` is returned.
    """
    size = len(start)
    vertices, slack = start, np.zeros((size, size))
    if size == 1 or known == size or _flatness(start) < 1e-7:
        return Cone(start, slack)
    # [j, k]: face j may turn past vertex k
    movable = ~np.eye(size, dtype=bool) & (np.arange(size) >= known)
    pairs = (points[:, :, None] * points[:, None]).reshape(len(points), -1)
    for _ in range(rounds):
        unmix = np.linalg.inv(vertices)
        noise = row_norms(unmix.T)
        normals = (unmix / noise).T
        height = normals @ points.T
        weights = _nearness(height)
        moments = (weights @ pairs).reshape(size, size, size)
        totals = weights @ points
        # Abundances, less the part of their noise that they share with the height.
        levers = unmix.T[None] - (normals @ unmix)[:, :, None] * normals[:, None]
        levers *= movable[:, :, None]
        system = levers @ moments @ unmix * movable[:, None]
        system += np.eye(size) * (1e-9 * np.abs(system).max(axis=(1, 2), keepdims=True) + 1e-30)
        pull = np.einsum("jab,jb->ja", moments, normals) - _MEAN_HEIGHT * totals
        turns = np.linalg.solve(system, levers @ np.stack([pull, totals], axis=-1))
        shift, slack = (turns * noise[:, None, None]).T
        shift /= max(1, np.abs(shift).sum(axis=1).max() / 0.3)
        vertices = unit_rows(np.linalg.solve(np.eye(size) - shift, vertices))
        if _flatness(vertices) < 0.2 * _flatness(start):
            return Cone(start, np.zeros((size, size)))
        if np.abs(shift).max() < 1e-4:
            break
    return Cone(vertices, HIDDEN_HEIGHT * np.abs(slack))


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
