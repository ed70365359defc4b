"""Move spectra to other channels, keeping their flux, and the widths of lines that both resolve.

Within each channel the spectrum is a parabola with that channel's mean, as in the piecewise
parabolic method. Linear interpolation would broaden lines, by an amount that differs from grid
to grid, and that a joint analysis would take for another component.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from unmixcore.numerics.arrays import Floats, Integers

LEAST_OVERLAP = 0.7  # of a new channel with old ones that have data; with less it has none


class Channels(NamedTuple):
    centres: Floats  # in any order
    widths: Floats


class _Cells(NamedTuple):
    """Channels in ascending order."""

    order: Integers
    low: Floats
    high: Floats
    window: Integers  # the same for channels with no gap between them


def rebin(values: Floats, old: Channels, new: Channels) -> Floats:
    """(spectrum, channel) `values` on the `new` channels. NaN marks gaps, before and after."""
    overlap, weights = _weights(old, new)
    known = np.isfinite(values)
    moved = _bridged(values, old.centres) @ weights.T
    return np.where(known @ overlap.T >= LEAST_OVERLAP, moved, np.nan)


def rebin_noise(sigma: Floats, old: Channels, new: Channels) -> Floats:
    """The standard deviation of what `rebin` gives, if the old channels are independent."""
    weights = rebin_matrix(old, new)
    return np.sqrt(_bridged(sigma, old.centres) ** 2 @ weights.multiply(weights).T)


def rebin_matrix(old: Channels, new: Channels) -> sparse.csr_array:
    """The (new, old) matrix by which `rebin` moves spectra without gaps."""
    return _weights(old, new)[1]


def covered_share(old: Channels, new: Channels) -> Floats:
    """How much of each new channel lies within the old ones."""
    return _weights(old, new)[0].sum(axis=1)


def _weights(old: Channels, new: Channels) -> tuple[sparse.csr_array, sparse.csr_array]:
    """(new, old) matrices: the share of a new channel in each old one, and the rebinning."""
    ours, theirs = _cells(old), _cells(new)
    first = np.searchsorted(ours.high, theirs.low, "right")
    counts = np.maximum(np.searchsorted(ours.low, theirs.high) - first, 0)
    target = np.repeat(np.arange(len(counts)), counts)
    cell = first[target] + np.arange(len(target)) - (np.cumsum(counts) - counts)[target]
    width = (ours.high - ours.low)[cell]
    ends = np.clip((np.array([theirs.low, theirs.high])[:, target] - ours.low[cell]) / width, 0, 1)

    def matrix(primitive: Floats, step: int = 0) -> sparse.csr_array:
        start, stop = (np.searchsorted(ours.window, ours.window, s) for s in ("left", "right"))
        source = np.clip(cell + step, start[cell], stop[cell] - 1)
        share = (primitive[1] - primitive[0]) * width / (theirs.high - theirs.low)[target]
        places = theirs.order[target], ours.order[source]
        return sparse.csr_array((share, places), (len(new.centres), len(old.centres)))

    # Integrals of the parabolas that carry the mean, the lower edge's value and the upper one's.
    mean, lower, upper = ends**2 * (3 - 2 * ends), ends * (1 - ends) ** 2, ends**2 * (ends - 1)
    overlap, weights = matrix(ends), matrix(mean)
    for step, part in enumerate(np.array([-1, 7, 7, -1]) / 12, -2):  # an edge, from four means
        weights += matrix(part * lower, step) + matrix(part * upper, step + 1)
    return overlap, sparse.diags_array(1 / np.maximum(overlap.sum(axis=1), 1e-9)) @ weights


def _cells(channels: Channels) -> _Cells:
    order = np.argsort(channels.centres, kind="stable")
    centres, widths = channels.centres[order], channels.widths[order]
    touching = np.diff(centres) < 0.75 * (widths[1:] + widths[:-1])  # a missing one would make it 1
    edge = centres[:-1] + np.diff(centres) * widths[:-1] / (widths[1:] + widths[:-1])
    low, high = centres - widths / 2, centres + widths / 2
    low[1:][touching] = high[:-1][touching] = edge[touching]
    high = np.maximum(high, low + 1e-6 * widths.mean())  # orders can repeat a wavelength
    return _Cells(order, low, high, np.r_[0, np.cumsum(~touching)])


def _bridged(values: Floats, centres: Floats) -> Floats:
    """Gaps drawn straight across, so that they do not spread to their neighbours."""
    order, bridged = np.argsort(centres), np.array(values, float)
    for row in np.flatnonzero(~np.isfinite(bridged.sum(axis=1))):
        good = order[np.isfinite(bridged[row, order])]
        gaps = ~np.isfinite(bridged[row])
        line = np.interp(centres[gaps], centres[good], bridged[row, good]) if good.size else 0
        bridged[row, gaps] = line
    return bridged
