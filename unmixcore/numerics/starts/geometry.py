"""From the leading terms of a whitened cube to its non-negative spectra."""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, Mask, row_norms, unit_rows
from unmixcore.numerics.layout import Layout, gaussian_kernel
from unmixcore.numerics.starts.cone import Cone, extreme_points, fit_faces
from unmixcore.numerics.starts.smoothing import has_signal, smoothed_views
from unmixcore.numerics.starts.variation import damping


class Cloud(NamedTuple):
    """Pixels as points with unit noise. Their first L terms `@ axes` are their whitened spectra."""

    views: Floats  # (view, pixel, L), one view for each smoothing width
    further: Floats  # the same for the terms of the variation
    axes: Floats
    variation: float


def smoothed_points(
    scores: Floats, basis: Floats, covariance: Floats, layout: Layout, beam_area: float
) -> tuple[Floats, Floats]:
    """The views of a Cloud, and its axes.

    `basis` spans the sources. `scores` and their noise's `covariance` may have further terms.
    """
    root, size = np.linalg.cholesky(covariance), len(basis)
    views = smoothed_views(scores @ np.linalg.inv(root).T, size, layout, beam_area)
    return np.array(list(views.values())), root[:size, :size].T @ basis


def cone_spectra(cloud: Cloud, known: Floats, pixels: Mask) -> Cone:
    """The cone around `pixels`, with whitened unit spectra for its vertices.

    `known` spectra come first, and must lie in the cloud's span.
    """
    size = len(cloud.axes)
    points = np.vstack(list(np.dstack([cloud.views[:, pixels], cloud.further[:, pixels]])))
    bright = has_signal(points[:, :size])
    # An empty pixel has no direction.
    points = points[bright if bright.sum() >= 3 * size else points[:, :size].any(axis=1)]
    even = points[:, :size] * damping(row_norms(points) ** 2, cloud.variation)[:, None]
    fixed = unit_rows(known @ np.linalg.pinv(cloud.axes))
    start = extreme_points(even, unit_rows(cloud.axes.sum(axis=1)), fixed)
    cone = fit_faces(points, start, len(known), cloud.variation)
    spectra = cone.vertices @ cloud.axes
    lengths = np.linalg.norm(spectra, axis=1)
    return Cone(spectra / lengths[:, None], cone.slack * lengths / lengths[:, None], cone.sharp)


def half_samples(layout: Layout, beam_area: float) -> list[Mask]:
    """Four halves of the pixels, in two complementary pairs, in cells wider than the beam."""
    cell = int(np.clip(1.5 * np.sqrt(beam_area) + 3, 1, max(max(layout.shape[1:]) // 4, 1)))
    quarter = layout.checkerboard(cell)
    return [np.isin(quarter, half) for half in ((0, 3), (1, 2), (0, 1), (2, 3))]


def regression_noise(maps: Floats, layout: Layout, beam_area: float, blur: Floats) -> Floats:
    """Standard deviation of each spectrum fitted to unit noise with (pixel, source) `maps`.

    `blur` is the variance of a pixel of each map. A map that the others explain to within that
    says nothing of its spectrum.
    """
    inverse = np.linalg.pinv(maps.T @ maps + np.diag(blur), hermitian=True)
    shared = dual = maps @ inverse
    if beam_area > 1.2:  # else the kernel is one pixel wide
        shared = layout.convolve(dual, gaussian_kernel(np.sqrt(beam_area / (2 * np.pi))))
    return np.sqrt(np.abs(np.einsum("pk,pk->k", dual, shared)) + inverse**2 @ blur)
