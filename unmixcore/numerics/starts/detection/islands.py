"""Where an image is significant. `variance` is infinite in its gaps."""

import itertools

import numpy as np
from scipy import ndimage, special

from unmixcore.numerics import pyramid
from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.starts.detection.scales import EDGE_SIGMA, FALSE_ALARM_RATE

MOST_FLUX = 0.9  # once a mask holds this share of what coarser ones do, they would only blur it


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


def _islands(height: Floats, seed: float) -> Mask:
    if not (seeds := height > seed).any():
        return seeds
    labels, count = ndimage.label(height > EDGE_SIGMA)
    seeded = np.zeros(count + 1, bool)
    seeded[labels[seeds]] = True
    return seeded.take(labels)
