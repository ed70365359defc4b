"""Cubes that were blanked outside their emission, as by a CLEAN or SoFiA mask.

Other gaps say nothing, and are filled from the signal. These say that the voxel was faint. Filled
like the others, each source would be credited with the lines of all that it never meets.
"""

import numpy as np

from unmixcore.numerics.arrays import Floats, every_nth
from unmixcore.numerics.noise.scatter import curvature, robust_variance

LEAST_BLANK = 0.1  # share of three spectra in four; flags and footprints leave many spectra whole
RIM = 0.5  # of the mean value, which voxels beside a gap have in full if gaps fall at random


def blanked_noise(data: Floats) -> float:
    """The noise of (pixel, channel) `data` whose gaps begin where the emission fades, or zero."""
    some = data[every_nth(len(data), 2000)]
    gaps = np.isnan(some)
    if np.quantile(gaps.mean(axis=1), 0.25) < LEAST_BLANK:
        return 0.0
    rims = np.r_[some[:, 1:][gaps[:, :-1]], some[:, :-1][gaps[:, 1:]]]
    rims, mean = rims[~np.isnan(rims)], some[~gaps].mean()
    noise = float(np.sqrt(robust_variance(curvature(some)[:, 1:-1])))
    return noise if rims.size and noise < mean and rims.mean() < RIM * mean else 0.0


def with_noise_in_gaps(data: Floats, noise: float) -> Floats:
    """`data` with Gaussian noise of standard deviation `noise` in place of each NaN."""
    draws = np.random.default_rng(0).standard_normal(data.shape, np.float32)
    return np.where(np.isnan(data), draws * np.float32(noise), data)
