"""The paper's choice of channels and pixels (Sect. 3.2)."""

import numpy as np
from scipy import ndimage

from unmixcore.numerics.arrays import Floats, Mask, row_norms


def signal_window(basis: Floats, power: Floats, beam_area: float, sigma: float) -> Mask:
    """The unbroken range of channels in which whitened signal terms pass `sigma`.

    All channels, if there is no signal.
    """
    energy = ndimage.uniform_filter1d(power @ basis.astype(float) ** 2, 3) / beam_area
    lit = np.flatnonzero(energy > (sigma + np.sqrt(len(power))) ** 2)
    window = np.ones(basis.shape[1], bool)
    if sigma and lit.size:
        window[: max(lit[0] - 2, 0)] = window[lit[-1] + 3 :] = False
    return window


def bright_enough(data: Floats, threshold: float, at_least: int) -> Mask:
    """Pixels whose norm reaches `threshold` of the largest, or else the `at_least` brightest."""
    norms = row_norms(data)
    return norms >= min(threshold * norms.max(), np.sort(norms)[-min(at_least, len(norms))])
