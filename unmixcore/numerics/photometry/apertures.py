"""Where an image of one component is significant, and the aperture that holds all of its flux.

Images are not cut at zero, so a sum over any aperture is unbiased. `variance` is infinite in gaps.
"""

import itertools

import numpy as np
from scipy import ndimage, special

from unmixcore.numerics import pyramid
from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.starts.detection.scales import EDGE_SIGMA, FALSE_ALARM_RATE, excess_noise

MOST_FLUX = 0.9  # once a mask holds this share of what coarser ones do, they would only blur it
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


def significant(
    image: Floats, variance: Floats, beam_area: float, excess: Floats | None = None
) -> Mask:
    """Islands that noise cannot make, at the finest scale that finds most of the flux."""
    factors = itertools.repeat(1.0) if excess is None else iter(excess.tolist())
    seed = -special.ndtri(FALSE_ALARM_RATE / image.size)
    masks = [_islands(image / np.sqrt(variance) / next(factors), seed)]
    # Bright pixels are left out of the smoothing, or they would light up the sky around them.
    shapes, weights = [image.shape], np.where(masks[0], 0, 1 / variance).astype(image.dtype)
    fluxes, most = [image.sum(where=masks[0])], np.maximum(image, 0).sum()
    for level in itertools.islice(pyramid.levels(image, weights, beam_area), 1, None):
        if fluxes[0] >= MOST_FLUX * most:  # no coarser mask could change the choice
            break
        height = level.heights / next(factors)
        if height.max() > seed:
            for shape in reversed(shapes):
                height = pyramid.doubled(height, shape)
            masks.append(masks[-1] | _islands(height, seed) & np.isfinite(variance))
            fluxes.append(image.sum(where=masks[-1]))
        shapes.append(level.images.shape)
    return masks[int(np.argmax(np.array(fluxes) >= MOST_FLUX * max(fluxes)))]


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


def _islands(height: Floats, seed: float) -> Mask:
    if not (seeds := height > seed).any():
        return seeds
    labels, count = ndimage.label(height > EDGE_SIGMA)
    seeded = np.zeros(count + 1, bool)
    seeded[labels[seeds]] = True
    return seeded.take(labels)
