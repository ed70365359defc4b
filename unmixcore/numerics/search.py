"""The search behind `auto`: the cone's vertices, refined by NMF only if the data object."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from unmixcore.numerics.arrays import Floats, Mask, row_norms, unit_rows
from unmixcore.numerics.correlation import correlation_length
from unmixcore.numerics.geometry import Cloud, cone_spectra, half_samples, regression_noise
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.refine import Refined, positive_part, refine, split_start
from unmixcore.numerics.smoothing import quiet_wings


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
    length = correlation_length(signal.correlation)
    known = len(signal.known)
    vertices, slack = cone_spectra(cloud, signal.known, signal.bright)
    maps = signal.scores[:, : signal.sources] @ np.linalg.pinv(
        vertices @ signal.basis[: signal.sources].T
    )
    sigma = regression_noise(maps * signal.bright[:, None], signal.layout, signal.beam_area)[
        :, None
    ]
    # Noise alone gives at most a half.
    negativity = np.mean(np.minimum(vertices / sigma, 0)[known:] ** 2, axis=1).max(initial=0)
    halves = [
        pixels
        for half in half_samples(signal.layout, signal.beam_area)
        if (pixels := half & signal.bright).sum() >= signal.sources
    ] or [signal.bright]

    if known == signal.sources or (
        signal.has_rank and negativity < 1 + 3 * length**0.5 / len(vertices.T) ** 0.5
    ):
        plain, unclipped, iterations = vertices, vertices, 0
        others = [cone_spectra(cloud, signal.known, half)[0] for half in halves]
    else:
        starts = [lambda pixels: positive_part(cone_spectra(cloud, signal.known, pixels)[0])]
        if not signal.has_rank and not known:
            starts.append(lambda _: split_start(signal.scores, signal.basis, signal.sources))
        fits = [_refined(signal, start(signal.bright), signal.bright, 400) for start in starts]
        # The geometric start is the more physical one, so the other must clearly beat it.
        best = int(fits[-1].error < 0.95 * fits[0].error)
        plain, unclipped, sigma, _, iterations = fits[best]
        sigma = sigma * np.sqrt(signal.beam_area)
        others = [_refined(signal, starts[best](half), half, 150).spectra for half in halves]
        slack, iterations = np.zeros_like(slack), max(iterations, 1)

    spectra = quiet_wings(unclipped, sigma, length)
    spectra = unit_rows(np.where(spectra.any(axis=1, keepdims=True), spectra, positive_part(plain)))
    spectra[:known] = unit_rows(signal.known)
    moves = np.array([_matched(other, plain) - plain for other in others])
    moves[:, :known] = 0
    return Found(spectra, spectra + moves, slack, iterations)


def _refined(signal: Signal, start: Floats, pixels: Mask, limit: int) -> Refined:
    scores, enough = signal.scores[pixels], 0.0
    start[: len(signal.known)] = signal.known
    if signal.has_rank:  # as good as the unconstrained fit, less the noise that this absorbs
        freedom = (
            len(scores) * correlation_length(signal.correlation) + start.shape[1] * signal.beam_area
        )
        enough = (
            np.sum(row_norms(scores[:, signal.sources :]) ** 2) + 0.5 * signal.sources * freedom
        )
    return refine(scores, signal.basis, start, len(signal.known), enough, limit)


def _matched(spectra: Floats, reference: Floats) -> Floats:
    return spectra[linear_sum_assignment(reference @ spectra.T, maximize=True)[1]]
