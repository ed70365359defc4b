"""Where a multiplet's reference line lies, and how wide one member is."""

import numpy as np

from unmixcore.measure.transitions import Pattern
from unmixcore.numerics.arrays import Floats

DEPTHS = np.array([0.01, 0.5, 1, 2, 4, 8, 16])  # optical depths of the strongest blend
STEPS, TURNS = 13, 4  # of a grid over velocity and width, which closes in on the best


def fit_multiplet(
    speeds: Floats, spectrum: Floats, pattern: Pattern, tallest: float, sigma: float
) -> tuple[float, float]:
    """The reference line's velocity and a member's sigma, by least squares, with any opacity.

    `tallest` and `sigma` describe the spectrum's highest peak, which any strong member may be.
    """
    offsets, shares = np.transpose(pattern)
    finest = float(np.median(np.diff(speeds))) / 3

    def best(centres: Floats, sigmas: Floats) -> tuple[float, float]:
        fits = np.array([_fits(speeds, spectrum, offsets, shares, centres, s) for s in sigmas])
        row, column = np.unravel_index(np.argmax(fits), fits.shape)
        return float(centres[column]), float(sigmas[row])

    strong = np.unique(np.round(offsets[shares > shares.max() / 4] / sigma)) * sigma
    starts = tallest - np.add.outer(strong, sigma * np.linspace(-1, 1, 5)).ravel()
    centre, width = best(starts, np.maximum(sigma * np.array([0.4, 0.7, 1]), finest))
    for turn in range(TURNS - 1):
        steps = np.linspace(-1, 1, STEPS) / 3**turn
        centre, width = best(centre + width * steps, np.maximum(width * 2 ** steps[::2], finest))
    return centre, width


def _fits(
    speeds: Floats, spectrum: Floats, offsets: Floats, shares: Floats, centres: Floats, sigma: float
) -> Floats:
    """For each centre, the length of the spectrum's part along the best profile."""
    fine = np.arange(offsets.min() - 5 * sigma, offsets.max() + 5 * sigma, sigma / 8)
    depth = np.exp(-0.5 * ((fine[:, None] - offsets) / sigma) ** 2) @ shares
    depth = np.interp(speeds - centres[:, None], fine, depth / depth.max(), 0, 0)
    profiles = -np.expm1(-DEPTHS[:, None, None] * depth)
    return np.max(profiles @ spectrum / (np.linalg.norm(profiles, axis=-1) + 1e-300), axis=0)
