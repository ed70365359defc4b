"""Baselines: smooth terms that cover the band, and take either sign where there is no emission.

They are noise with a low-rank covariance, which shows in the faint pixels' channels without lines.
A continuum is as smooth, but is never negative, and is far stronger in other pixels.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, ndimage

from unmixcore.numerics.arrays import Floats, Mask, every_nth, row_norms
from unmixcore.numerics.lowrank import LowRank

FAINT = 1 / 3  # share of the pixels in which emission is least in the way
DEGREES = (4, 8, 12, 18, 24, 32, 48)  # of the polynomials near a baseline; 48 follow 12 ripples
ROUGH = 0.002  # share of a baseline's power that may lie beyond them, beside its noise
LEAST_SPAN = 0.25  # of the band; narrower things of either sign are a line's sidelobes or misfit
LEAST_BELOW = 0.1  # of the power of a baseline's amounts, of which half is expected below zero
FEWEST_BEAMS = 25  # faint ones; in fewer, the emission's own scatter passes for baselines
MARGIN = 2.0  # times the faint pixels' baselines that the others' may reach, in variance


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
    # The sum of scores that is nearest to one throughout: all sources count, and no baseline.
    brightness = scores @ np.linalg.lstsq(scores.T @ scores, scores.sum(axis=0))[0]
    is_empty = brightness.mean() < 1 / FEWEST_BEAMS  # no more of a mean than baselines may have
    faint = scores[brightness <= np.quantile(brightness, 1 if is_empty else FAINT)]
    model, noise = faint[every_nth(len(faint), 500)] @ basis, edge / len(scores)
    # The model's noise is that of the scores, and that of the basis times the scores.
    blur = noise * np.sum(basis**2, axis=0) + beam_area * np.mean(faint**2 @ (1 / terms.power))
    below = np.mean(np.minimum(model, 0) ** 2, axis=0) > blur
    shown = below.mean() > LEAST_SPAN and len(faint) >= FEWEST_BEAMS * beam_area
    free = _without_lines(scores.mean(axis=0) @ basis * level, model.std(axis=0) * level)
    if free.mean() < LEAST_SPAN or not (shown or assumed):
        return None

    noise *= free.mean() * (1 + 3 * np.sqrt(2 * beam_area / len(faint)))
    shapes = _scatter(faint, basis, free, noise)
    grain = 2 * len(level) * beam_area / len(scores)  # twice the noise of a shape
    polynomials = legendre.legvander(np.linspace(-1, 1, len(level)), DEGREES[-1]) / level[:, None]
    smooth = np.linalg.qr(polynomials[free, : free.sum() // 3])[0]
    size, seen = row_norms(shapes @ basis[:, free]) ** 2, shapes @ basis[:, free] @ smooth
    shapes = shapes[size - row_norms(seen) ** 2 < ROUGH * size + grain]
    if not len(shapes):
        return None
    lines = _split(scores, basis, shapes, edge).emission.basis
    cleaned = [_less_lines(shape, lines, polynomials, grain) for shape in shapes @ basis]
    return _split(scores, basis, np.array(cleaned) @ basis.T, edge)


def _without_lines(mean: Floats, scatter: Floats) -> Mask:
    """The channels in which the mean spectrum hardly rises over its surroundings."""
    floor = ndimage.grey_opening(np.maximum(mean, 0), len(mean) // 3 | 1, mode="nearest")
    return mean - floor < scatter / np.sqrt(FEWEST_BEAMS)  # as baselines alone could make it


def _scatter(faint: Floats, basis: Floats, free: Mask, noise: float) -> Floats:
    """How the pixels scatter in the `free` channels beyond `noise`, as rows of scores."""
    mean = faint.mean(axis=0)
    offsets = faint - mean * (np.sum(mean @ basis[:, free]) > 0)  # a positive mean is emission
    overlap = basis[:, free] @ basis[:, free].T
    weight, turn = np.linalg.eigh(overlap)
    seen = offsets @ (turn * np.sqrt(np.maximum(weight, 0)))
    variance, axes = np.linalg.eigh(seen.T @ seen / len(faint))
    amounts = seen @ axes[:, variance > noise] / np.sqrt(variance[variance > noise])
    shapes = amounts.T @ offsets / len(faint)
    # A small source is zero in most pixels and positive in the rest.
    lower = np.minimum(amounts * np.sign((shapes @ basis).sum(axis=1)), 0)
    shapes = shapes[np.mean(lower**2, axis=0) > LEAST_BELOW]
    if not len(shapes):
        return shapes
    # A bright line's wings scatter there too, but nearly all of its power lies elsewhere.
    share, mixes = linalg.eigh(shapes @ overlap @ shapes.T, shapes @ shapes.T)
    return np.linalg.qr(mixes[:, share > LEAST_SPAN * free.mean()])[0].T @ shapes


def _less_lines(shape: Floats, lines: Floats, polynomials: Floats, grain: float) -> Floats:
    """A shape without the traces of `lines` that chance put in it: the smoothest that fits."""
    for degree in DEGREES:
        frame = np.linalg.qr(polynomials[:, : degree + 1])[0]
        rough, rough_lines = (v - v @ frame @ frame.T for v in (shape, lines))
        # What is itself that smooth, such as a continuum, cannot be told apart and stays.
        gram = rough_lines @ rough_lines.T + ROUGH * np.eye(len(lines))
        traces = np.linalg.solve(gram, rough_lines @ rough)
        if row_norms(rough - traces @ rough_lines) ** 2 < grain:
            break
    return shape - traces @ lines


def _split(scores: Floats, basis: Floats, shapes: Floats, edge: float) -> Split:
    variance, turn = np.linalg.eigh(
        np.eye(len(basis)) + MARGIN * len(scores) / edge * shapes.T @ shapes
    )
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
