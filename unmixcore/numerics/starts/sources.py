"""How many of a cube's terms are sources, and how many only their variation."""

import numpy as np

from unmixcore.numerics.arrays import Floats, row_norms, unit_rows
from unmixcore.numerics.noise.count import MOST_CHOSEN
from unmixcore.numerics.starts.cone import extreme_points
from unmixcore.numerics.starts.variation import LARGEST, principal

# Sarle's coefficient is 1/3 for a Gaussian, less if only some pixels scatter, and 5/9 for an even
# spread. It is higher still for what is one-sided or has two peaks, as abundances are.
GAUSSIAN, UNIFORM = 0.39, 0.5
FEWEST_BEAMS = 100  # with signal; fewer give the coefficient no better than to a sixth
GAP = 10.0  # in power; blended lines in blobs that overlap differ from each other by less
FAR_APART = 3.5 * LARGEST  # radians; more than lies between the extremes of one source
ALONE = 0.9  # share of a pixel's length that other sources leave, if it holds one of its own


def varying_sources(
    clean: Floats, flux: Floats, beam_area: float, ends_clearly: bool
) -> int | None:
    """The number of sources, if the further terms are only their variation.

    `clean` are denoised (pixel, term) scores, and `flux` is the direction in which spectra are
    positive. Variation is small, and scatters in a bell about zero where abundances pile up at
    their ends. If the list of terms `ends_clearly` above the noise, they may well be exact.
    """
    length, terms = row_norms(clean) + 1e-30, clean.shape[1]
    if np.sum(length > 1) < FEWEST_BEAMS * beam_area:
        return None
    for sources in range(1, min(terms - 1, MOST_CHOSEN) + 1):
        turn, variation, weights = principal(clean, sources)
        if variation > LARGEST:
            continue
        points = clean @ turn * weights[:, None]
        power = np.sum(points**2, axis=0)
        shapes = _sarle(
            points[:, 1 : sources + 2] / (length * weights)[:, None], (length * weights) ** 2
        )
        own, beyond = np.split(shapes, [sources - 1])
        if (beyond < GAUSSIAN).all() and _stand_out(own, power, ends_clearly):
            points, positive = points[:, : sources + 1], unit_rows((flux @ turn)[: sources + 1])
            ends = extreme_points(points, positive, points[:0])
            if np.triu(ends @ ends.T, 1).max() > np.cos(FAR_APART):
                return sources
    return None


def _stand_out(own: Floats, power: Floats, ends_clearly: bool) -> bool:
    """Whether sources whose directions have the coefficients `own` stand out from further terms."""
    sources, further = len(own) + 1, power[len(own) + 1 :]
    if sources == 1:  # similar sources that mix in a bell would need only a few terms
        return not ends_clearly and further[:2].sum() < 4 * further[2:].sum()
    if len(further) >= sources + 2:
        return bool(own.min() > GAUSSIAN and own.max() > UNIFORM)
    # A few further terms could as well be sources, unless they are far weaker than any.
    enough = len(further) >= sources or not ends_clearly
    return bool(enough and own.min() > UNIFORM and power[sources - 1] > GAP * further.sum())


def isolated_sources(clean: Floats, sources: int, threshold: float) -> Floats:
    """The directions of significant pixels that the strongest `sources` directions miss.

    A small source adds little to any eigenvalue, but is plain to see on empty sky.
    """
    left = clean @ (rest := principal(clean, sources).turn[:, sources:])
    least, found = np.maximum(ALONE * row_norms(clean), threshold), []
    while (missed := row_norms(left) * (row_norms(left) > least)).any():
        direction = unit_rows(left[np.argmax(missed)])
        image = left @ direction
        if np.sum(np.minimum(image, 0) ** 2) < (1 - ALONE) * np.sum(image**2):  # as a map must be
            found.append(direction)
        left = left - np.outer(image, direction)
    return np.reshape(found, (len(found), rest.shape[1])) @ rest.T


def _sarle(values: Floats, weights: Floats) -> Floats:
    """(skewness squared + 1) / kurtosis of each column."""
    values = values - np.average(values, 0, weights)
    squares = values * values
    powers = squares, squares * values, squares * squares
    second, third, fourth = (weights @ power / weights.sum() + 1e-300 for power in powers)
    return (third**2 / second + second**2) / fourth
