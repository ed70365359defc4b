"""Give the shared spectra back the detail that binning to the coarsest cube took from them.

Without it, a narrow line comes out too wide and too bright in the finer cubes. Each pooled channel
is split, and its flux is shared among the parts as best fits all cubes on their own channels.
What the pool settled, the mixing and each pooled channel's flux, stays.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from unmixcore.engine.runner import stage
from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.numerics.lowrank import weighted_grams
from unmixcore.numerics.rebin import (
    LEAST_OVERLAP,
    Channels,
    covered_share,
    rebin,
    rebin_matrix,
    rebin_noise,
)
from unmixcore.readers.brightness import tilt
from unmixcore.stages.joint.band_edges import Curves, fit_rows
from unmixcore.stages.joint.misfit import CLIP_SIGMA
from unmixcore.stages.joint.pool import Pool, Share, members_of, usual_frame
from unmixcore.stages.spectra import Z_95

SLACK = 0.05  # of a channel, within which two cubes' channels are the same
MOST_PARTS = 8  # of a channel, which bounds the table of spectra
LEAST_DETAIL = 1e-6  # of a spectrum's peak, so that the prior is finite where it is flat


class Detailed(NamedTuple):
    """The curves on channels as fine as any pooled cube's."""

    channels: Channels
    curves: Floats
    finest_channel: float


@stage("detail", version=3)
def detailed(shares: Sequence[Share], pool: Pool, found: Curves) -> Detailed:
    frame, scale = usual_frame(shares), pool.channel_width
    members = members_of(shares, frame)[0]
    coarse = Channels(pool.sample.value, pool.sample.width * scale)
    curves = found.curves / scale
    fine, parent = _split(coarse, [grid for _, grid in members])
    if curves.size and len(parent) > len(coarse.centres):
        spectra = curves[0]
        smooth, lower, upper = (rebin(curve, coarse, fine) for curve in curves)
        prior = _likely_detail(spectra)[:, parent].T.ravel()
        normal, target = sparse.diags_array(prior**-2), np.zeros(len(prior))
        for share, grid in members:
            factor = tilt(replace(frame, values=grid.centres), share.unit, pool.flux_unit)
            flux, sigma = share.pixels.flux * factor, share.pixels.sigma * factor
            matrix, vector = _equations(flux, sigma, grid, coarse, fine, spectra)
            normal, target = normal + matrix, target + vector
        change, error = _solved(normal, target, parent)
        sharp = _with_means(np.maximum(smooth + change, 0), spectra, parent)
        below, above = (np.hypot(bound - smooth, Z_95 * error) for bound in (lower, upper))
        curves = np.array([sharp, np.maximum(sharp - below, 0), sharp + above])
    else:
        curves = curves[..., parent]
    return Detailed(fine, curves, float(min(grid.widths.min() for _, grid in members)))


def _split(coarse: Channels, grids: Sequence[Channels]) -> tuple[Channels, Integers]:
    """Equal parts of each channel, as narrow as the finest cube's there, and whose each is."""
    counts = np.max([_parts_for(grid, coarse) for grid in grids], axis=0)
    parent = np.repeat(np.arange(len(counts)), counts)
    rank = np.arange(len(parent)) - np.searchsorted(parent, parent)
    width = (coarse.widths / counts)[parent]
    return Channels(
        coarse.centres[parent] + (rank - (counts[parent] - 1) / 2) * width, width
    ), parent


def _parts_for(grid: Channels, coarse: Channels) -> Integers:
    """At least two where the cube's channels straddle the pool's, since that blurs lines too."""
    order = np.argsort(grid.centres)
    place = np.interp(coarse.centres, grid.centres[order], np.arange(len(order)))
    ratio = np.nan_to_num(coarse.widths / rebin(grid.widths[None], grid, coarse)[0])
    straddles = (np.abs(place - np.round(place)) > SLACK) & (ratio > 0)
    return np.clip(np.ceil(ratio - SLACK), 1 + straddles, MOST_PARTS).astype(int)


def _equations(
    flux: Floats, sigma: Floats, grid: Channels, coarse: Channels, fine: Channels, spectra: Floats
) -> tuple[sparse.csr_array, Floats]:
    """One cube's normal equations for a change of the spectra, by (fine channel, component)."""
    # Amounts from the binned data owe nothing to the detail, nor to the noise in it.
    binned = rebin(flux, grid, coarse)
    noise = np.where(np.isnan(binned), np.nan, rebin_noise(sigma, grid, coarse))
    amounts = fit_rows(binned, noise, spectra)[0]
    to_own = rebin_matrix(fine, grid)
    model = amounts @ rebin(spectra, coarse, fine) @ to_own.T
    usable = np.isfinite(flux + sigma) & (covered_share(fine, grid) >= LEAST_OVERLAP)
    largest = CLIP_SIGMA * sigma + model.max(axis=1, keepdims=True)  # more than that is a spike
    residual = np.where(usable, np.clip(flux - model, -largest, largest), 0)
    weights = np.where(usable, sigma**-2, 0)
    places = np.arange(len(grid.centres) + 1)
    grams = sparse.bsr_array((weighted_grams(weights.T, amounts.T), places[:-1], places))
    moved = sparse.kron(to_own, sparse.eye_array(len(spectra)), "csr")
    return moved.T @ grams @ moved, moved.T @ ((weights * residual).T @ amounts).ravel()


def _likely_detail(spectra: Floats) -> Floats:
    """How much a spectrum may hide within a channel: about what it shows from one to the next."""
    ripple = np.abs(ndimage.convolve1d(spectra, np.array([1, -4, 6, -4, 1]) / 16))
    return ndimage.maximum_filter1d(ripple, 3) + LEAST_DETAIL * spectra.max(axis=1, keepdims=True)


def _solved(normal: sparse.csr_array, target: Floats, parent: Integers) -> tuple[Floats, Floats]:
    """The best change that only moves flux within pooled channels, and roughly its error."""
    count = len(target) // len(parent)
    steps = sparse.eye_array(len(parent), format="csc") - sparse.eye_array(len(parent), k=-1)
    within = steps[:, np.flatnonzero(np.diff(parent) == 0)]
    moves = sparse.kron(within, sparse.eye_array(count), "csc")
    change = moves @ spsolve((moves.T @ normal @ moves).tocsc(), moves.T @ target)
    error = normal.diagonal().reshape(-1, count).T ** -0.5
    return change.reshape(-1, count).T, error * (np.bincount(parent)[parent] > 1)


def _with_means(parts: Floats, means: Floats, parent: Integers) -> Floats:
    """Scaled back to the pooled channels' flux, to which cutting off noise at zero has added."""
    now = np.array([np.bincount(parent, row) for row in parts]) / np.bincount(parent)
    shape = np.divide(parts, now[:, parent], np.ones_like(parts), where=now[:, parent] > 0)
    return shape * means[:, parent]
