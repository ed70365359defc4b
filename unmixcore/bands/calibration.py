"""From the overlaps: a factor for each band, and what each pixel needs besides to have no step."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from unmixcore.bands.cube import Band
from unmixcore.bands.overlaps import OUTLIER, Agreement, agreement, overlap_of
from unmixcore.engine.runner import stage
from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.readers.voxels.planes import Region

USUAL_ERROR = 0.1  # of a flux calibration; an overlap that does no better settles nothing
FAR_APART = 3 * USUAL_ERROR  # no calibration, pointing or beam explains more; an artefact does
NEGLIGIBLE = 0.01  # of scatter, which is less than the noise that mending it would bring in


class Calibration(NamedTuple):
    factors: Floats
    errors: Floats  # zero for the first band, and NaN for those that nothing ties to it
    adjustments: Floats | None = None  # (band, y, x): further factors that would remove all steps
    scatter: float = 0.0  # the largest, of the pixels' ratios in an overlap
    discordant: Mask | None = None  # the pixels in which bands are too far apart to be adjusted


class _Link(NamedTuple):
    row: Floats  # -1 for its first band, and 1 for its second
    box: Region
    found: Agreement


@stage("calibration", version=2)
def calibration(bands: Sequence[Band], *, calibrate: str) -> Calibration:
    """Bands that are tied to each other, but not to the first, go by the first among them."""
    links, tied, unit = [], np.eye(len(bands), dtype=bool), np.eye(len(bands))
    for i, j in combinations(range(len(bands)) if calibrate != "none" else (), 2):
        overlap = overlap_of(bands[i], bands[j])
        if overlap and (found := agreement(overlap)) and found.error < USUAL_ERROR:
            links.append(_Link(unit[j] - unit[i], overlap.box, found))
            tied[i, j] = True
    sets = connected_components(tied)[1]
    if not links:
        return Calibration(np.ones(len(bands)), np.where(sets, np.nan, 0))
    free = ~np.isin(np.arange(len(bands)), np.unique(sets, return_index=True)[1])
    inverse = np.zeros((len(bands), len(links)))
    inverse[free] = np.linalg.pinv([link.row[free] / link.found.error for link in links])
    factors = np.exp(inverse @ [np.log(link.found.ratio) / link.found.error for link in links])
    errors = np.where(sets, np.nan, factors * np.linalg.norm(inverse, axis=1))
    scatter = max(link.found.scatter for link in links)
    if scatter < NEGLIGIBLE:
        return Calibration(factors, errors)
    shape = np.max([[side.stop for side in band.footing.box] for band in bands], axis=0)
    steps, discordant = _steps(links, tuple(shape))
    logs = np.tensordot(np.linalg.pinv([link.row for link in links]), steps, 1)
    for one in np.unique(sets):  # so that a band that is alone in differing is alone in changing
        logs[sets == one] -= np.median(logs[sets == one], axis=0)
    adjustments = np.exp(logs).astype(np.float32)
    return Calibration(factors, errors, adjustments, scatter, discordant)


def _steps(links: Sequence[_Link], shape: tuple[int, ...]) -> tuple[Floats, Mask]:
    """Each pixel's step in each overlap, as far as it is not noise, and where one is too high."""
    steps, discordant = np.zeros((len(links), *shape)), np.zeros(shape, bool)
    for image, (_, box, found) in zip(steps, links, strict=True):
        image[box] = found.excess * found.scatter**2 / (found.scatter**2 + found.noise**2)
        discordant[box] |= np.abs(found.excess) > FAR_APART + OUTLIER * found.noise
    return steps * ~discordant, discordant
