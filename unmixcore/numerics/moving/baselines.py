"""Each pixel's share of known baseline shapes, taken off before the lines are followed."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from unmixcore.numerics.arrays import Floats, Mask, row_norms
from unmixcore.numerics.lowrank import weighted_grams
from unmixcore.numerics.moving.grid import Grid
from unmixcore.numerics.moving.model import Pixels

BLUR = 3.0  # line widths
ROUGHEST = 0.35  # share of a shape that this may take: that of a ripple 20 line widths long


def are_smooth(shapes: Floats, spectra: Floats, grid: Grid) -> Mask:
    """Which `shapes` are too smooth to be made of these lines.

    What fixed spectra leave of moving lines has either sign too, and can pass for a baseline.
    """
    if not len(shapes):
        return np.zeros(0, bool)
    curves, width = grid.on_knots(shapes), np.median([grid.line_width(s) for s in spectra])
    blurred = ndimage.gaussian_filter1d(curves, BLUR * width)
    return row_norms(curves - blurred) < ROUGHEST * row_norms(curves)


def baseline_amounts(pixels: Pixels, values: Floats, shapes: Floats, beside: Floats) -> Floats:
    """(baseline, pixel) amounts of `shapes` in weighted `values`, fitted `beside` other rows."""
    if not len(shapes):
        return np.zeros((0, len(values)))
    rows = np.vstack([shapes, beside])
    grams = weighted_grams(pixels.root**2, rows)
    # The shapes come at their RMS amplitude, in units of a pixel's noise: that is their prior.
    prior = np.outer(pixels.pixel_root**2, np.arange(len(rows)) < len(shapes))
    np.einsum("pkk->pk", grams)[:] += prior + 1e-6 * np.einsum("pkk->k", grams) / len(grams) + 1e-30
    return np.linalg.solve(grams, ((values * pixels.root) @ rows.T)[..., None])[
        :, : len(shapes), 0
    ].T


def without(pixels: Pixels, shapes: Floats, amounts: Floats) -> Pixels:
    if not len(shapes):
        return pixels
    return replace(pixels, data=pixels.data - pixels.root * (amounts.T @ shapes).astype(np.float32))
