"""How far unmixed spectra can be trusted: their errors, their freedom and their purity."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from unmixcore.numerics.arrays import Floats, row_norms, spectral_angle

SLACK_SHARE = 0.7  # standard deviations that a face's pixels lie above it, on smooth maps


class Freedom(NamedTuple):
    """How far each component can move, by trading with one other, and fit as well."""

    lower: Floats
    upper: Floats
    angle: Floats
    map_change: Floats  # as a share of the map's norm


def mixing_error(spectra: Floats, halves: Floats, slack: Floats) -> Floats:
    """[k, j]: standard deviation of the share of spectrum j in spectrum k (all of unit area)."""
    shares = (halves - spectra) @ np.linalg.pinv(spectra)
    error = np.sqrt(np.mean(shares**2, axis=0) + (SLACK_SHARE * slack) ** 2)
    return np.where(np.eye(len(spectra), dtype=bool), 0, np.minimum(error, 1))


def spectrum_error(
    spectra: Floats, halves: Floats, slack: Floats, sigma: Floats, widths: Floats, length: float
) -> Floats:
    """Standard deviation of unit-area spectra in each channel.

    It adds the channel's own noise `sigma`, the noise of the area, the scatter between fits to
    half of the pixels, and what the faces' slack allows.
    """
    area = spectra * np.sqrt(length * sigma**2 @ widths**2)[:, None]
    scatter = np.mean((halves - spectra) ** 2, axis=0)
    hidden = np.array(
        [
            np.minimum(SLACK_SHARE * row, 1) ** 2 @ (spectra - spectrum) ** 2
            for row, spectrum in zip(slack, spectra, strict=True)
        ]
    )
    return np.sqrt(sigma**2 + area**2 + scatter + hidden)


def freedom(
    spectra: Floats, sigma: Floats, length: float, maps: Floats, map_sigma: Floats, known: int
) -> Freedom:
    """The range that non-negativity leaves open, which only pure pixels close.

    Spectrum k can shed spectrum j until one of its channels turns negative, while map j gains
    map k. It can take up j until map j turns negative. `maps` is (source, point).
    """
    shed = np.full((len(spectra),) * 2, 0.9)
    for window in (1, 5, 15):
        smooth = ndimage.uniform_filter1d(spectra, window)
        room = smooth + 2 * ndimage.uniform_filter1d(sigma, window) * min(length / window, 1) ** 0.5
        shed = np.minimum(shed, _least_ratio(room, smooth))
    take = np.minimum(_least_ratio(np.maximum(maps, 0) + 2 * map_sigma[:, None], maps).T, 1)
    lower, upper, angle = spectra.copy(), spectra.copy(), np.zeros(len(spectra))
    change = np.maximum(shed, take) * row_norms(maps)[:, None] / (row_norms(maps) + 1e-300)
    np.fill_diagonal(change, 0)
    for k in range(known, len(spectra)):
        trade = np.r_[-shed[k], take[k]][:, None]
        moved = np.maximum(spectra[k] + trade * np.vstack([spectra, spectra]), 0) / (1 + trade)
        lower[k], upper[k] = moved.min(axis=0), moved.max(axis=0)
        angle[k] = spectral_angle(moved, spectra[k]).max()
    return Freedom(lower, upper, angle, np.minimum(change[known:].max(axis=0, initial=0), 10))


def purest_points(maps: Floats, map_sigma: Floats) -> tuple[Floats, Floats]:
    """Each source's share of the flux where it is most surely dominant, and that point."""
    maps = np.maximum(maps, 0)
    total = maps.sum(axis=0)
    margin = 2 * map_sigma.max()
    best = ((maps - margin) / (total + margin)).argmax(axis=1)
    return maps[np.arange(len(maps)), best] / np.maximum(total[best], 1e-300), best


def _least_ratio(above: Floats, below: Floats) -> Floats:
    """[k, j]: the largest e for which above[k] - e * below[j] is nowhere negative."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.array([1 / np.maximum((below / row).max(axis=1), 1e-300) for row in above])
