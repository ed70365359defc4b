"""The search behind `auto`: the cone's vertices, refined by NMF only if the data object."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from unmixcore.numerics.arrays import Floats, Mask, unit_rows
from unmixcore.numerics.auto.geometry import Cloud, cone_spectra, half_samples, regression_noise
from unmixcore.numerics.auto.refine import Refined, positive_part, refine, split_start
from unmixcore.numerics.auto.smoothing import quiet_wings
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.noise.correlation import correlation_length


class Signal(NamedTuple):
    """The leading terms of a whitened cube. The first `sources` span its spectra."""

    scores: Floats
    basis: Floats
    bright: Mask
    known: Floats  # spectra that are held fixed; they come first
    sources: int
    has_rank: bool  # whether that many terms leave only noise
    correlation: Floats
    beam_area: float
    layout: Layout


class Found(NamedTuple):
    spectra: Floats  # non-negative unit rows
    halves: Floats  # (half, source, channel): the same, had only half of the pixels been there
    slack: Floats
    iterations: int  # of NMF; 0 if the geometry sufficed


def search(signal: Signal, cloud: Cloud) -> Found:
    known, length = len(signal.known), correlation_length(signal.correlation)
    halves = [half & signal.bright for half in half_samples(signal.layout, signal.beam_area)]
    lit = signal.scores[:, : signal.sources].any(axis=1)
    halves = [half if np.sum(half & lit) >= signal.sources else signal.bright for half in halves]

    def geometric(pixels: Mask) -> Floats:
        return cone_spectra(cloud, signal.known, pixels)[0]

    vertices, slack = cone_spectra(cloud, signal.known, signal.bright)
    sigma = _vertex_noise(signal, vertices)
    if known == signal.sources or (
        signal.has_rank and _could_be_positive(vertices[known:] / sigma[known:], length)
    ):
        fitted, unclipped, iterations = vertices, vertices, 0
        others = [geometric(half) for half in halves]
    else:
        fit = _refined(signal, positive_part(vertices), signal.bright, 400)
        if not signal.has_rank and not known:
            split = split_start(signal.scores, signal.basis, signal.sources)
            rival = _refined(signal, split, signal.bright, 400)
            if rival.error < 0.95 * fit.error:  # the geometric start is the more physical one
                fit = rival
        # Without a rank many fits are as good, so halves ask only whether this one holds.
        starts = (positive_part(geometric(h)) if signal.has_rank else fit.spectra for h in halves)
        others = [_refined(signal, *pair, 150).spectra for pair in zip(starts, halves, strict=True)]
        fitted, unclipped, iterations = fit.spectra, fit.unclipped, max(fit.iterations, 1)
        sigma, slack = fit.sigma * np.sqrt(signal.beam_area), np.zeros_like(slack)

    # Without a rank, the fit's own zeros matter more than a pedestal of noise.
    spectra = quiet_wings(unclipped, sigma, length) if signal.has_rank else fitted
    spectra = unit_rows(
        np.where(spectra.any(axis=1, keepdims=True), spectra, positive_part(fitted))
    )
    spectra[:known] = unit_rows(signal.known)
    moves = np.array([_matched(other, fitted) - fitted for other in others])
    moves[:, :known] = 0
    return Found(spectra, spectra + moves, slack, iterations)


def _vertex_noise(signal: Signal, vertices: Floats) -> Floats:
    rank = signal.sources
    maps = signal.scores[:, :rank] @ np.linalg.pinv(vertices @ signal.basis[:rank].T)
    return regression_noise(maps * signal.bright[:, None], signal.layout, signal.beam_area)[:, None]


def _could_be_positive(spectra: Floats, length: float) -> bool:
    """Whether noise explains the negative values of spectra given in its units."""
    negativity = np.mean(np.minimum(spectra, 0) ** 2, axis=1)  # a half, for empty channels
    return bool(negativity.max() < 1 + 3 * np.sqrt(length / spectra.shape[1]))


def _refined(signal: Signal, start: Floats, pixels: Mask, limit: int) -> Refined:
    scores, known, enough = signal.scores[pixels], len(signal.known), 0.0
    if signal.has_rank:  # as good as the unconstrained fit, but for the noise which that absorbs
        absorbed = (
            len(scores) * correlation_length(signal.correlation) + start.shape[1] * signal.beam_area
        )
        allowance = min(0.5 * signal.sources * absorbed, 0.05 * len(scores) * start.shape[1])
        enough = np.sum(scores[:, signal.sources :] ** 2) + allowance
    return refine(
        scores, signal.basis, np.vstack([signal.known, start[known:]]), known, enough, limit
    )


def _matched(spectra: Floats, reference: Floats) -> Floats:
    return spectra[linear_sum_assignment(reference @ spectra.T, maximize=True)[1]]
