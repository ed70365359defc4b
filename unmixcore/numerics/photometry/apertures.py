"""Where an image of one component is significant, and the aperture that holds all of its flux.

Images are not cut at zero, so a sum over any aperture is unbiased. `variance` is infinite in gaps.
"""

import numpy as np
from scipy import ndimage

from unmixcore.numerics import pyramid
from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.starts.detection.scales import excess_noise

TROUGHS_TO_TELL = 16  # cells whose median chance could double, at a little over three sigma
RING_SIGMA = 2.5  # from which a ring of sky is taken to hold flux


def sidelobes(image: Floats, variance: Floats, beam_area: float) -> Floats:
    """At each scale, how much noisier the image's troughs show it to be than its `variance` says.

    Sidelobes are noise that only the channels of a bright line have.
    """
    excess = []
    for level in pyramid.levels(image, 1 / variance, beam_area):
        height = level.heights
        troughs = np.count_nonzero(height < 0) * min(image.size / height.size / beam_area, 1)
        excess.append(excess_noise(height, troughs / TROUGHS_TO_TELL))
    return np.maximum.accumulate(excess)  # the widest scales have too few cells to show it


def aperture(image: Floats, variance: Floats, detected: Mask, beam_area: float) -> Mask:
    """What was detected, and rings of doubling width to one past the last that shows flux."""
    present = np.isfinite(variance)
    if not detected.any():
        return present
    distance = ndimage.distance_transform_cdt(~detected, "taxicab")
    first = max(0.8 * np.sqrt(beam_area), 2)  # a beam's width at half maximum, along a diagonal
    rings = np.ceil(np.log2(np.maximum(np.arange(distance.max() + 1) / first, 1))).astype(int)
    ring = rings[distance]
    flux, noise = (np.bincount(ring[present], values[present]) for values in (image, variance))
    lit = np.flatnonzero(flux[1:] > RING_SIGMA * np.sqrt(beam_area * noise[1:])) + 1
    last = lit[-1] + 1 if lit.size else 0
    # The rest of the sky may hold a little flux, and is worth having if it adds less noise.
    return (
        present & (ring <= last) if noise[last + 1 :].sum() > noise[: last + 1].sum() else present
    )


def sum_error(variance: Floats, inside: Mask, beam_area: float) -> float:
    """The standard deviation of a sum over an aperture, with the beam's correlation."""
    sigma = np.sqrt(np.where(inside, variance, 0))
    shared = ndimage.gaussian_filter(sigma, np.sqrt((beam_area - 1) / (2 * np.pi)), mode="constant")
    return float(np.sqrt(beam_area * np.sum(sigma * shared, dtype=float)))
