"""Baselines: smooth terms that cover the band, and take either sign where there is no emission.

They are noise with a low-rank covariance, which shows in the faint pixels' channels without lines.
A continuum is as smooth, but is never negative, and is far stronger in other pixels.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import ndimage

from unmixcore.numerics.arrays import Floats, Mask, every_nth, row_norms
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.lowrank import LowRank
from unmixcore.numerics.noise import correlation
from unmixcore.numerics.noise.count import noise_edge

FAINT = 1 / 3  # share of the pixels in which emission is least in the way
DEGREES = (4, 8, 12, 18, 24, 32, 48)  # of the polynomials near a baseline; 48 follow 12 ripples
ROUGH = 0.002  # share of a baseline's power that may lie beyond them, beside its noise
LEAST_SPAN = 0.25  # of the band; narrower things of either sign are a line's sidelobes or misfit
LEAST_BELOW = 0.1  # of the power of a baseline's amounts, of which half is expected below zero
FEWEST_BEAMS = 25  # faint ones; in fewer, the emission's own scatter passes for baselines
MARGIN = 2.0  # times the faint pixels' baselines that the others' may reach, in variance
TRACE_SIGMA = 4.0  # beyond which a smooth term that follows a map is that source's continuum


class Split(NamedTuple):
    """Whitened terms, taken apart."""

    emission: LowRank  # `power` is what stands above both noise and baselines
    baselines: LowRank
    shapes: Floats  # (baseline, channel), each at its RMS amplitude
    leak: Floats  # the parts of `shapes` that cannot be told from the emission


class Candidates(NamedTuple):
    """The terms among which baselines are sought."""

    terms: LowRank
    sure: int  # how many of them are strong, and so must be either baselines or emission
    noise: float  # the most variance that noise gives a smooth term's scores


def candidates(
    data: Floats, strong: LowRank, level: Floats, channel_length: float, beam_area: float
) -> Candidates:
    """The `strong` terms of whitened `data`, and the smooth ones that they leave.

    A weak singular vector is mostly noise. Among a few polynomials there is far less of that.
    """
    smooth, sure = _polynomials(level)[:, : len(level) // 6], len(strong.basis)
    frame = np.linalg.qr(np.hstack([strong.basis.T, smooth]))[0][:, sure:]
    edge = channel_length * noise_edge((len(data), frame.shape[1]), 1, beam_area)
    amounts = (data @ frame.astype(data.dtype)).astype(float)
    power, turn = np.linalg.eigh(amounts.T @ amounts)
    turn, power = turn[:, power > edge], power[power > edge]
    terms = LowRank(
        np.hstack([strong.scores, amounts @ turn]),
        np.vstack([strong.basis, turn.T @ frame.T]),
        np.r_[strong.power, power],
    )
    return Candidates(terms, sure, edge / len(data))


def split_baselines(
    among: Candidates, level: Floats, edge: float, layout: Layout, beam_area: float, assumed: bool
) -> Split | None:
    """None if there are no baselines. If they are `assumed`, they need not go below zero."""
    terms, noise = among.terms, among.noise
    scores, basis = terms.scores, terms.basis
    # The sum of scores that is nearest to one throughout: all sources count, and no baseline.
    brightness = scores @ np.linalg.lstsq(scores.T @ scores, scores.sum(axis=0))[0]
    is_empty = brightness.mean() < 1 / FEWEST_BEAMS  # no more of a mean than baselines may have
    faint = scores[brightness <= np.quantile(brightness, 1 if is_empty else FAINT)]
    model = faint[every_nth(len(faint), 2000)] @ basis
    # The model's noise is that of the scores, and that of the basis times the scores.
    blur = noise * np.sum(basis**2, axis=0) + beam_area * np.mean(faint**2 @ (1 / terms.power))
    chance = 1 + 3 * np.sqrt(5 * beam_area / len(faint))  # one side's squares scatter by root 5
    below = np.mean(np.minimum(model, 0) ** 2, axis=0) > blur * min(chance / 2, 1)
    shown = below.mean() > LEAST_SPAN and len(faint) >= FEWEST_BEAMS * beam_area
    free = _without_lines(scores.mean(axis=0) @ basis * level, model.std(axis=0) * level)
    if free.mean() < LEAST_SPAN or not (shown or assumed):
        return None

    fainter = scores[brightness <= np.quantile(brightness, 1 if is_empty else 2 * FAINT)]
    shapes = _scatter(fainter, faint, basis, free, noise, beam_area)
    grain = 2 * len(level) * beam_area / len(scores)  # twice the noise of a shape
    polynomials = _polynomials(level)
    smooth = np.linalg.qr(polynomials[free, : free.sum() // 3])[0]
    size, seen = row_norms(shapes @ basis[:, free]) ** 2, shapes @ basis[:, free] @ smooth
    shapes = shapes[size - row_norms(seen) ** 2 < ROUGH * size + grain]
    if not len(shapes):
        return None
    lines = _split(among, shapes, edge).emission.basis
    cleaned = [_less_lines(shape, lines, polynomials, grain) for shape in shapes @ basis]
    return _levelled(_split(among, np.array(cleaned) @ basis.T, edge), free, layout)


def _polynomials(level: Floats) -> Floats:
    return legendre.legvander(np.linspace(-1, 1, len(level)), DEGREES[-1]) / level[:, None]


def _without_lines(mean: Floats, scatter: Floats) -> Mask:
    """The channels in which the mean spectrum hardly rises over its surroundings."""
    floor = ndimage.grey_opening(np.maximum(mean, 0), len(mean) // 3 | 1, mode="nearest")
    return mean - floor < scatter / np.sqrt(FEWEST_BEAMS)  # as baselines alone could make it


def _scatter(
    fainter: Floats, faint: Floats, basis: Floats, free: Mask, noise: float, beam_area: float
) -> Floats:
    """How pixels scatter in the `free` channels beyond `noise`, as rows of scores."""
    weight, turn = np.linalg.eigh(basis[:, free] @ basis[:, free].T)
    # A bright line's wings scatter there too, but nearly all of its power lies elsewhere.
    wide = weight > LEAST_SPAN * free.mean()
    view, mean = turn[:, wide] * np.sqrt(weight[wide]), fainter.mean(axis=0)
    is_lit = np.sum(mean @ basis[:, free]) > 0
    # Below zero lies half of the baselines' bell, and none of a continuum.
    below = fainter[fainter @ view @ (mean @ view) < 0]
    halved = is_lit and len(below) >= FEWEST_BEAMS * beam_area
    offsets = below if halved else faint - faint.mean(axis=0) * is_lit
    seen, pixels = offsets @ view, len(offsets)
    variance, axes = np.linalg.eigh(seen.T @ seen / pixels)
    real = variance > noise * free.mean() * (1 + 3 * np.sqrt(2 * beam_area / pixels))
    amounts = seen @ axes[:, real] / np.sqrt(variance[real])
    shapes = np.linalg.lstsq(amounts - amounts.mean(axis=0), offsets)[0]
    # A small source is zero in most pixels and positive in the rest.
    lower = np.minimum(amounts * np.sign((shapes @ basis[:, free]).sum(axis=1)), 0)
    return shapes[halved | (np.mean(lower**2, axis=0) > LEAST_BELOW)]


def _less_lines(shape: Floats, lines: Floats, polynomials: Floats, grain: float) -> Floats:
    """A shape without the traces of `lines` that chance put in it: the smoothest that fits."""
    fits = []
    for degree in DEGREES:
        frame = np.linalg.qr(polynomials[:, : degree + 1])[0]
        rough, rough_lines = (v - v @ frame @ frame.T for v in (shape, lines))
        # What is itself that smooth, such as a continuum, cannot be told apart and stays.
        gram = rough_lines @ rough_lines.T + ROUGH * np.eye(len(lines))
        traces = np.linalg.solve(gram, rough_lines @ rough)
        fits.append((float(row_norms(rough - traces @ rough_lines)) ** 2, traces))
    enough = max(grain, 2 * fits[-1][0])  # the lines bring noise of their own
    return shape - next(traces for left, traces in fits if left <= enough) @ lines


def _split(among: Candidates, shapes: Floats, edge: float) -> Split:
    scores, basis, _ = among.terms
    variance, turn = np.linalg.eigh(
        np.eye(len(basis)) + MARGIN * len(scores) / edge * shapes.T @ shapes
    )
    shrink, grow = ((turn * variance**power) @ turn.T for power in (-0.5, 0.5))
    power, axes = (v[..., ::-1] for v in np.linalg.eigh(shrink @ scores.T @ scores @ shrink))
    rank = max(int(np.sum(power > edge)), among.sure - len(shapes))
    project, spectra = shrink @ axes, axes.T @ grow
    frame, triangle = np.linalg.qr(spectra[:rank].T)
    return Split(
        LowRank(scores @ project[:, :rank] @ triangle.T, frame.T @ basis, power[:rank]),
        LowRank(scores @ project[:, rank:], spectra[rank:] @ basis, power[rank:]),
        shapes @ basis,
        shapes @ project[:, :rank] @ spectra[:rank] @ basis,
    )


def _levelled(split: Split, free: Mask, layout: Layout) -> Split:
    """With the baselines that chance has correlated with the maps taken out of the emission."""
    (scores, basis, power), baselines, shapes, leak = split
    if not (len(basis) and len(baselines.basis)):
        return split
    maps, sizes = np.linalg.qr(scores)
    traces = sizes @ np.linalg.lstsq(shapes[:, free].T, basis[:, free].T)[0].T
    across, strength, along = np.linalg.svd(traces, full_matrices=False)
    shared = correlation.beam_area(baselines.scores, layout)
    chance = strength < (np.sqrt(traces.shape).sum() + TRACE_SIGMA) * np.sqrt(MARGIN * shared)
    removed = LowRank(
        maps @ across[:, chance], (strength[:, None] * along)[chance] @ shapes, strength[chance]
    )
    basis = basis - np.linalg.solve(sizes, across[:, chance] @ removed.basis)
    frame, triangle = np.linalg.qr(basis.T)
    return Split(
        LowRank(scores @ triangle.T, frame.T, power),
        LowRank(*map(np.concatenate, zip(baselines, removed, strict=True), (1, 0, 0))),
        shapes,
        leak @ split.emission.basis.T @ basis,
    )
