"""Each source's own variation: what its spectrum does from place to place, beside the noise.

It grows with brightness, so that a bright pixel says little more about a spectrum than a middling
one. Where it is nil, all that follows is as for noise alone.
"""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, row_norms

LARGEST = 0.15  # RMS share; a spectrum that changes by more is not one source's
# Variation along the other sources' spectra cannot be seen, as it passes for mixing. It is taken
# to be this share of all that can: that of the first of several patterns.
UNSEEN = 0.4
MOST_TERMS = 8  # of the variation that the faces are fitted with; later ones add only noise


class Principal(NamedTuple):
    turn: Floats  # columns are the terms' new directions: the sources' first
    variation: float  # RMS share of a pixel's spectrum that lies beyond those
    weights: Floats  # that bring each pixel's noise and variation to one


def principal(scores: Floats, sources: int) -> Principal:
    """The `sources` directions that hold most of the denoised (pixel, term) `scores`."""
    power = row_norms(scores) ** 2
    weights = np.ones_like(power)
    for _ in range(3):
        moments, turn = np.linalg.eigh((scores * weights[:, None] ** 2).T @ scores)
        variation = float(np.sqrt(np.abs(moments[::-1][sources:].sum() / (moments.sum() or 1))))
        weights = damping(power, variation)
    return Principal(turn[:, ::-1], variation, weights)


def damping(power: Floats, variation: float) -> Floats:
    """The factor that takes points of this squared length back to unit scatter."""
    return 1 / np.sqrt(1 + (UNSEEN * variation) ** 2 * power)
