"""How many sources a falling list of eigenvalues shows."""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats

MOST_CHOSEN = 8  # without a break, more components than this stop being readable
MOST_COUNTED = 24  # later falls are more often the end of oversampled noise
BULK = 12  # eigenvalues that show what lies below a fall
SURE = 2.0  # times the edge, or the next eigenvalue, which no error in the noise model explains
EIGENGAP = (
    3.0  # a fall by this factor is steeper than noise gives, but for its last few eigenvalues
)
BULK_SLOPE = 1.35  # over five eigenvalues; the top of noise is flatter
FEWEST = 10  # channels or pixels, beyond which a break can be seen
FEW = 4  # terms that are all kept, with or without a break
CONTRAST = 0.9  # of what tells spectra apart, which a chosen number of components holds
SLOW = 5.0  # channels to a sample; no instrument oversamples more, so it is likelier signal


class Count(NamedTuple):
    sources: int
    clear: bool  # False when the number is a choice rather than a measurement


def noise_edge(shape: tuple[int, ...], channel_length: float, beam_area: float) -> float:
    """The largest squared singular value that unit noise of this shape reaches.

    This is Chevet's bound for noise that is correlated along both sides, plus one standard
    deviation. For white noise it is the Marchenko-Pastur edge.
    """
    pixels, channels = shape
    beam_area *= 1 + 3 * (beam_area - 1) / pixels  # a field of few beams measures it low
    channel_length *= 1 + 0.03 * (channel_length - 1)  # and a long tail is cut short
    reach = np.sqrt(channel_length * pixels) + np.sqrt(beam_area * channels)
    return float(1.05 * (reach + np.sqrt(channel_length * beam_area)) ** 2)


def last_eigengap(eigenvalues: Floats, dimensions: int) -> int:
    """How many eigenvalues come before the last fall too steep for noise of any kind."""
    falls = log_falls(eigenvalues)
    # Noise under a wide beam falls in steps, so a gap counts only above a long, flat bulk.
    last = dimensions - 2 if dimensions <= 16 else min(dimensions // 2, len(falls) - BULK)
    for rank in range(min(last, len(falls)), 0, -1):
        least = np.log(EIGENGAP if rank <= dimensions / 2 else 10 * EIGENGAP)
        bulk = falls[rank : rank + min(BULK, max(dimensions // 3, 1))]
        if falls[rank - 1] > max(least, 1.2 * bulk.sum()):
            return rank
    return 0


def significant(eigenvalues: Floats, edge: float) -> int:
    """How many eigenvalues stand above the noise edge and clear of the plateau below them."""
    falls = log_falls(eigenvalues)
    for rank in range(min(int(np.sum(eigenvalues > edge)), len(falls), MOST_COUNTED), 0, -1):
        below = falls[rank : rank + 4].sum()
        if falls[rank - 1] + below > np.log(BULK_SLOPE) or falls[rank - 1] > EIGENGAP * below:
            return rank
    return 0


def noise_aware_count(
    eigenvalues: Floats, edge: float, found: int, dimensions: int, channel_length: float
) -> Count:
    """The `found` significant eigenvalues if they end in a break, else a usable number."""
    if found == 0:
        return Count(0, True)
    last, next_ = eigenvalues[found - 1 : found + 1]
    needed = SURE if found <= MOST_CHOSEN else EIGENGAP
    if channel_length > SLOW:  # so slow a noise may be signal, unless it lies flat
        needed = max(needed, np.exp(log_falls(eigenvalues)[found : found + BULK].sum()))
    if dimensions > FEWEST and next_ < SURE * edge < last and last > needed * next_:
        return Count(found, True)
    if found <= FEW:
        return Count(found, False)
    # The first term is mostly the mean spectrum; the others tell spectra apart.
    contrast = np.cumsum(eigenvalues[1:found] - edge)
    enough = 2 + int(np.searchsorted(contrast, CONTRAST * contrast[-1]))
    gap = last_eigengap(eigenvalues, dimensions)
    return Count(max(min(max(enough, FEW - 1), MOST_CHOSEN), min(gap, found)), False)


def log_falls(eigenvalues: Floats) -> Floats:
    """The logarithm of each eigenvalue over the next."""
    floor = max(1e-13 * eigenvalues[0], 1e-300)  # below this they are rounding error
    return -np.diff(np.log(np.maximum(eigenvalues, floor)))
