"""How many of a cube's terms are sources, and how many only their variation."""

import numpy as np

from unmixcore.numerics.arrays import Floats, row_norms, unit_rows
from unmixcore.numerics.auto.cone import extreme_points
from unmixcore.numerics.auto.variation import LARGEST, principal
from unmixcore.numerics.noise.count import MOST_CHOSEN

# Sarle's coefficient is 1/3 for a Gaussian, less if only some pixels scatter, and 5/9 for an even
# spread. It is higher still for what is one-sided or has two peaks, as abundances are.
BELL = 0.39
FEWEST_BEAMS = 100  # with signal; fewer give the coefficient no better than to a sixth
FAR_APART = 3.5 * LARGEST  # radians; more than lies between the extremes of one source
ALONE = 0.9  # share of a pixel's length that other sources leave, if it holds one of its own


def is_variation(clean: Floats, sources: int) -> bool:
    """Whether all that lies beyond the `sources` strongest directions could be their variation.

    `clean` are denoised (pixel, term) scores. Variation is small, and scatters in a bell about
    zero, where abundances pile up at their ends.
    """
    turn, variation, weights = principal(clean, sources)
    if not 0 < variation <= LARGEST:
        return False
    length = row_norms(clean) + 1e-30
    shapes = _sarle(clean @ turn[:, 1 : sources + 1] / length[:, None], (length * weights) ** 2)
    return bool(shapes[-1] < BELL and (shapes[:-1] > BELL).all())


def varying_sources(
    clean: Floats, flux: Floats, beam_area: float, ends_clearly: bool
) -> int | None:
    """The number of sources, if further terms are only their variation.

    `flux` is the direction in which spectra are positive. If the terms `ends_clearly` above the
    noise, a few further ones are more likely sources, so each source must have one.
    """
    terms = clean.shape[1]
    if np.sum(row_norms(clean) > 1) < FEWEST_BEAMS * beam_area:
        return None
    for sources in range(1, min(terms // 2 if ends_clearly else terms - 1, MOST_CHOSEN) + 1):
        if not is_variation(clean, sources):
            continue
        turn, _, weights = principal(clean, sources + 1)
        points = clean @ turn * weights[:, None]
        if sources == 1:  # similar sources that mix in a bell would need only a few patterns
            power = np.sum(points**2, axis=0)
            if power[1:3].sum() > 4 * power[3:].sum():
                continue
        points, positive = points[:, : sources + 1], unit_rows((flux @ turn)[: sources + 1])
        ends = extreme_points(points, positive, points[:0])
        if np.triu(ends @ ends.T, 1).max() > np.cos(FAR_APART):
            return sources
    return None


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
    second, third, fourth = (np.average(values**n, 0, weights) + 1e-300 for n in (2, 3, 4))
    return (third**2 / second + second**2) / fourth
