"""SpaceCorr (Sect. 4.2, Eqs. 15 to 19): spectra from small zones where one source shines alone."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from unmixcore.numerics.arrays import Floats, Integers, Mask, row_norms, unit_area
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.paper.kmeans import correlation_kmeans, farthest_spectra


def bright_zones(data: Floats, layout: Layout, size: int, step: int, threshold: float) -> Integers:
    """The (zone, pixel) members of square zones whose norm passes `threshold` of the largest.

    A zone may lack a third of its pixels; those are -1.
    """
    if size > min(layout.shape[1:]):
        return np.zeros((0, size * size), int)
    numbers = layout.images(np.arange(1.0, len(data) + 1)[:, None])[0].astype(int) - 1
    zones = sliding_window_view(numbers, (size, size), axis=(1, 2))[:, ::step, ::step]
    zones = zones.reshape(-1, size * size)
    zones = zones[(zones >= 0).mean(axis=1) >= 2 / 3]
    power = np.append(row_norms(data) ** 2, 0)[zones].sum(axis=1)
    return zones[power > threshold**2 * power.max(initial=0)]


def zone_estimates(data: Floats, zones: Integers, noise: Floats) -> tuple[Floats, Floats]:
    """Each zone's single-source quality, and the spectrum it holds if it has only one.

    Quality is the mean correlation between the channels with signal in that zone, meaning
    above three times the channel's `noise`. Over all channels it would favour mixed zones,
    which have fewer empty ones.
    """
    qualities, columns = [], []
    for block in np.array_split(zones, -(-zones.size * data.shape[1] // 2_000_000)):
        present = block >= 0
        values = (data[block] * present[..., None]).astype(float)  # (zone, pixel, channel)
        norms = np.sqrt(np.einsum("zpc,zpc->zc", values, values))
        strength = norms / np.sqrt(present.sum(axis=1, keepdims=True)) / noise
        lit = strength >= np.minimum(3, np.sort(strength, axis=1)[:, -3:-2])
        summed = np.einsum("zpc,zc->zp", values, lit / np.maximum(norms, 1e-300))
        count = lit.sum(axis=1)
        qualities.append((row_norms(summed) ** 2 - count) / (count * (count - 1)))
        reference = values[np.arange(len(block)), :, norms.argmax(axis=1)]
        columns.append(np.einsum("zp,zpc->zc", reference, values))
    return np.concatenate(qualities), np.concatenate(columns)


def best_zones(quality: Floats, columns: Floats, sources: int) -> Mask:
    """The better half of each source's zones. One cut for all could drop a whole source."""
    labels = correlation_kmeans(columns, farthest_spectra(columns, sources))
    cuts = np.array([np.median(quality[labels == label]) for label in range(sources)])
    return quality >= cuts[labels]


def cluster_columns(columns: Floats, sources: int, widths: Floats) -> tuple[Floats, Integers]:
    """The mean spectrum of each cluster of zones, and each zone's cluster."""
    columns = unit_area(columns, widths)
    labels = correlation_kmeans(columns, farthest_spectra(columns, sources))
    return np.array([columns[labels == label].mean(axis=0) for label in range(sources)]), labels
