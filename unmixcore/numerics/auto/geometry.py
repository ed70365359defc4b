"""From the leading terms of a whitened cube to its non-negative spectra."""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, Mask, unit_rows
from unmixcore.numerics.auto.cone import extreme_points, fit_faces
from unmixcore.numerics.auto.smoothing import has_signal, smoothed_views
from unmixcore.numerics.layout import Layout, gaussian_kernel
from unmixcore.numerics.noise.correlation import projected_covariance


class Cloud(NamedTuple):
    """Pixels as points with unit noise. `points @ axes` are their whitened spectra."""

    views: Floats  # (view, pixel, L), one view for each smoothing width
    axes: Floats
    widths: list[float]


def make_cloud(
    scores: Floats, basis: Floats, correlation: Floats, layout: Layout, beam_area: float
) -> Cloud:
    root = np.linalg.cholesky(projected_covariance(basis, correlation))
    views = smoothed_views(scores @ np.linalg.inv(root).T, layout, beam_area)
    return Cloud(np.array(list(views.values())), root.T @ basis, list(views))


def bright_pixels(cloud: Cloud) -> Mask:
    """Pixels with signal, alone or with their neighbours. All, if too few have any."""
    bright = np.logical_or.reduce(has_signal(cloud.views))
    return bright if bright.sum() >= 3 * len(cloud.axes) else np.ones_like(bright)


def cone_spectra(cloud: Cloud, known: Floats, pixels: Mask) -> tuple[Floats, Floats]:
    """The spectra at the vertices of the cone around `pixels`, and their slack.

    `known` spectra come first, and must lie in the cloud's span.
    """
    points = cloud.views[:, pixels].reshape(-1, len(cloud.axes))
    points = points[points.any(axis=1)]  # an empty pixel has no direction
    bright = has_signal(points)
    if bright.sum() >= 3 * len(cloud.axes):
        points = points[bright]
    fixed = unit_rows(known @ np.linalg.pinv(cloud.axes))
    start = extreme_points(points, unit_rows(cloud.axes.sum(axis=1)), fixed)
    cone = fit_faces(points, start, len(known))
    spectra = cone.vertices @ cloud.axes
    lengths = np.linalg.norm(spectra, axis=1)
    return spectra / lengths[:, None], cone.slack * lengths / lengths[:, None]


def half_samples(layout: Layout, beam_area: float) -> list[Mask]:
    """Four halves of the pixels, in two complementary pairs, in cells wider than the beam."""
    cell = int(np.clip(1.5 * np.sqrt(beam_area) + 3, 1, max(max(layout.shape[1:]) // 4, 1)))
    quarter = layout.checkerboard(cell)
    return [np.isin(quarter, half) for half in ((0, 3), (1, 2), (0, 1), (2, 3))]


def regression_noise(maps: Floats, layout: Layout, beam_area: float) -> Floats:
    """Standard deviation of each spectrum fitted to unit noise with (pixel, source) `maps`."""
    gram = maps.T @ maps
    dual = maps @ np.linalg.inv(gram + 1e-12 * np.trace(gram) * np.eye(len(gram)))
    shared = dual
    if beam_area > 1.2:
        shared = layout.convolve(dual, gaussian_kernel(np.sqrt(beam_area / (2 * np.pi))))
    variance = np.einsum("pk,pk->k", dual, shared)
    return np.sqrt(np.where(variance > 0, variance, 1.0))
