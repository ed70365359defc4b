"""Baselines: smooth terms that cover the band, and take either sign where there is no emission.

They are noise with a low-rank covariance. A continuum is as smooth, but is never negative.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from unmixcore.numerics.arrays import Floats, every_nth, row_norms
from unmixcore.numerics.lowrank import LowRank

FAINT = 1 / 3  # share of the pixels in which emission is least in the way
DEGREE = 48  # of the polynomials that a baseline must be near; they follow a dozen ripples
ROUGH = 0.1  # share of a baseline's power that may lie beyond them
LEAST_SPAN = 0.25  # of the band; narrower things of either sign are a line's sidelobes or misfit
MARGIN = 4.0  # times the faint pixels' baselines that the others' may reach, in variance


class Split(NamedTuple):
    """Whitened terms, taken apart."""

    emission: LowRank  # `power` is what stands above both noise and baselines
    baselines: LowRank
    shapes: Floats  # (baseline, channel), each at its RMS amplitude
    leak: Floats  # the parts of `shapes` that cannot be told from the emission


def split_baselines(
    terms: LowRank, level: Floats, edge: float, beam_area: float, assumed: bool
) -> Split | None:
    """None if there are no baselines. If they are `assumed`, they need not go below zero."""
    scores, basis = terms.scores.astype(float), terms.basis.astype(float)
    shapes = _shapes(scores, basis, edge / len(scores), beam_area, assumed)
    grain = 2 * len(level) * beam_area / len(scores)  # twice the noise of a shape
    size, rough, span = _form(shapes @ basis, level)
    shapes, rough = (
        v[(rough < ROUGH * size + grain) & (span > LEAST_SPAN) & (size > 2 * grain)]
        for v in (shapes, rough)
    )
    if not len(shapes):
        return None
    # A shape that the emission has too, such as a star's negative image, must be smooth indeed.
    size = row_norms(shapes) ** 2
    shared = row_norms(_split(scores, basis, shapes, edge).leak) ** 2 > size / 2
    shapes = shapes[~shared | (rough < ROUGH**2 * size / 2 + grain)]
    return _split(scores, basis, shapes, edge) if len(shapes) else None


def _split(scores: Floats, basis: Floats, shapes: Floats, edge: float) -> Split:
    variance, turn = np.linalg.eigh(np.eye(len(basis)) + MARGIN * shapes.T @ shapes)
    shrink, grow = ((turn * variance**power) @ turn.T for power in (-0.5, 0.5))
    power, axes = (v[..., ::-1] for v in np.linalg.eigh(shrink @ scores.T @ scores @ shrink))
    rank = max(int(np.sum(power > edge)), len(basis) - len(shapes))
    project, spectra = shrink @ axes, axes.T @ grow
    frame, triangle = np.linalg.qr(spectra[:rank].T)
    return Split(
        LowRank(scores @ project[:, :rank] @ triangle.T, frame.T @ basis, power[:rank]),
        LowRank(scores @ project[:, rank:], spectra[rank:] @ basis, power[rank:]),
        shapes @ basis,
        shapes @ project[:, :rank] @ spectra[:rank] @ basis,
    )


def _shapes(scores: Floats, basis: Floats, noise: float, beam_area: float, assumed: bool) -> Floats:
    """Terms of either sign, as rows of scores. `noise` is the most variance that noise gives one."""
    # The sum of scores that is nearest to one throughout: all sources count, and no baseline.
    brightness = scores @ np.linalg.lstsq(scores.T @ scores, scores.sum(axis=0))[0]
    faint = scores[brightness <= np.quantile(brightness, FAINT)]
    if assumed:
        faint = faint - faint.mean(axis=0)
    model = faint[every_nth(len(faint), 500)] @ basis
    # Either sign puts half of the power below zero, and emission none.
    empty = np.sum(np.minimum(model, 0) ** 2, axis=0) > np.sum(model**2, axis=0) / 4
    weight, turn = np.linalg.eigh(basis[:, empty] @ basis[:, empty].T)
    seen = faint @ (turn * np.sqrt(np.maximum(weight, 0)))
    variance, axes = np.linalg.eigh(seen.T @ seen / len(faint))
    real = variance > noise * empty.mean() * (1 + 3 * np.sqrt(2 * beam_area / len(faint)))
    amounts = seen @ axes[:, real] / np.sqrt(variance[real])
    return amounts.T @ faint / len(faint)


def _form(shapes: Floats, level: Floats) -> tuple[Floats, Floats, Floats]:
    """Whitened shapes' power, the part of it that is not smooth, and their share of the band."""
    curves, channels = shapes * level, len(level)
    powers = legendre.legvander(np.linspace(-1, 1, channels), min(DEGREE, channels // 4))
    smooth, size = np.linalg.qr(powers / level[:, None])[0], row_norms(shapes) ** 2
    span = np.sum(curves**2, axis=1) ** 2 / np.sum(curves**4, axis=1) / channels
    return size, size - row_norms(shapes @ smooth) ** 2, span
