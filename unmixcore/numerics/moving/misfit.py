"""Whether what fixed spectra leave looks like motion. It takes milliseconds, and no fit."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from unmixcore.numerics.arrays import Floats, energy, row_norms
from unmixcore.numerics.moving.grid import Grid
from unmixcore.numerics.moving.model import DETECTION, noise_gain
from unmixcore.numerics.moving.weighting import noise_variance
from unmixcore.numerics.nnls import nnls
from unmixcore.numerics.noise.correlation import correlation_length

LEAST_SHARE = 0.2  # motion gives 0.35 to 1; varying bands and baselines give 0.1 at most


class Misfit(NamedTuple):
    share: float  # of the misfit that lies along the spectra's derivatives
    strength: float  # of that part, over the most that noise or an uncounted source leaves

    @property
    def like_motion(self) -> bool:
        return self.strength > 1 and self.share > LEAST_SHARE


def misfit(
    data: Floats,
    level: Floats,
    spectra: Floats,
    grid: Grid,
    correlation: Floats,
    beam_area: float,
    field: int,
) -> Misfit:
    """For `data`, the brightest (pixel, channel) spectra of a `field` of so many, with unit noise.

    They have been divided by each channel's `level`, and `spectra` have not.
    """
    white = spectra / level
    abundance = nnls(white, data)
    residual = data - (abundance @ white).astype(data.dtype)
    variance = noise_variance(residual, np.ones_like(residual), correlation)

    blur = grid.line_width(abundance.mean(axis=0) @ spectra) / 3  # spares them the spectra's noise
    slopes = np.gradient(ndimage.gaussian_filter1d(grid.on_knots(spectra), blur), axis=1)
    slopes = grid.on_channels(slopes) / level
    count, (pixels, channels) = len(spectra), data.shape
    if 2 * count >= channels or not row_norms(slopes).any():
        return Misfit(0.0, 0.0)
    directions = np.linalg.qr(np.vstack([white, slopes]).T)[0].T[count:]
    noise = variance * pixels * noise_gain(directions, correlation)
    along = energy(residual @ directions.T.astype(data.dtype)) - noise.sum()

    length = max(correlation_length(correlation), 1)
    total = energy(residual) - variance * pixels * max(channels - count * length, 0)
    uncounted = 2 * variance * np.sqrt(length * field * beam_area * channels)
    chance = DETECTION * np.linalg.norm(noise) * np.sqrt(2 * beam_area / pixels)
    return Misfit(max(along, 0) / max(total, along, 1e-300), along / max(uncounted, chance))
