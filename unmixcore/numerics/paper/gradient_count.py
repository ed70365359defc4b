"""The paper's number of sources (Sect. 3.1, Eqs. 8 and 9)."""

import numpy as np

from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.noise.count import Count, log_falls


def gradient_count(eigenvalues: Floats) -> Count:
    """Sources end where the last run of gentle log-gradients starts."""
    gradient = log_falls(eigenvalues)
    gentle = np.flatnonzero(gradient * len(gradient) < gradient.sum())
    if not len(gentle):
        return Count(0, False)
    steep = np.flatnonzero(gradient[: gentle[-1]] >= gradient.mean())
    if not steep.size:
        return Count(0, False)
    return Count(int(steep[-1]) + 1, bool(gradient[steep[-1]] > np.log(2)))
