"""Everything in the sample that is not noise, less the baselines."""

from dataclasses import dataclass, replace

import numpy as np

from unmixcore.engine.runner import stage
from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.lowrank import LowRank
from unmixcore.numerics.noise import count
from unmixcore.numerics.noise.baselines import Split, candidates, split_baselines
from unmixcore.numerics.noise.correlation import correlation_length, projected_covariance
from unmixcore.numerics.noise.model import NoiseModel
from unmixcore.numerics.starts.detection import scales
from unmixcore.numerics.starts.detection.terms import faint_terms
from unmixcore.stages.noise import (
    distinct,
    forwards,
    known_noise,
    mismatch_edge,
    voxels_of,
    whitened,
)
from unmixcore.stages.sample import Sample

CLEAN = 3.0  # times the edge, from which a singular vector leaves no trace of its source behind
SPARE = 8  # terms of noise that are kept, for a user who asks for more sources than were found


@dataclass(frozen=True)
class Detected:
    """Whitened terms: first those that were found, then some of noise."""

    scores: Floats
    basis: Floats
    covariance: Floats  # of the scores' noise
    clean: Floats  # the found terms' scores, without their noise
    strength: Floats  # of each found term, over the most that noise gives
    passed_over: Floats  # the same, of terms that a search cut short would have found
    baseline_shapes: Floats
    baselines: LowRank  # what was taken out as baselines
    threshold: float  # in sigma


@stage("detect", version=8)
def detect(sample: Sample, noise: NoiseModel, *, baselines: str) -> Detected:
    sample, noise, rows = distinct(sample, noise)
    step = -1 if sample.backwards else 1
    if sample.backwards:
        sample, noise = forwards(sample), noise.reversed()
    found = _detected(sample, noise, baselines)
    amounts, shapes, power = found.baselines
    return replace(
        found,
        scores=found.scores[rows],
        basis=found.basis[:, ::step].copy(),
        clean=found.clean[rows],
        baseline_shapes=found.baseline_shapes[:, ::step].copy(),
        baselines=LowRank(amounts[rows], shapes[:, ::step].copy(), power),
    )


def _detected(sample: Sample, noise: NoiseModel, baselines: str) -> Detected:
    voxels = voxels_of(sample, noise)
    data, known = whitened(sample, noise, voxels), known_noise(sample, noise, voxels.relative)
    terms, rank, edge = noise.terms, noise.rank, noise.edge
    # Singular vectors near the edge are mostly noise, and are found again with the sky's help.
    sure = min(rank, int(np.sum(terms.power > CLEAN * edge)))
    apart = mismatch_edge(sample, noise) >= edge
    sure = rank if apart or sure >= count.MOST_CHOSEN else sure
    split, strong = None, terms.first(sure)
    if baselines != "off" and rank and not noise.photon:
        level, length = noise.channel, correlation_length(known.correlation)
        among = candidates(data, strong, level, length, known.beam_area)
        split = split_baselines(
            among, level, edge, known.layout, known.beam_area, baselines == "on"
        )
        strong = among.terms if split else strong
    if split is None:
        nothing = np.zeros((0, data.shape[1]))
        split = Split(strong, terms.first(0), nothing, nothing)

    left = strong.scores.astype(data.dtype) @ strong.basis.astype(data.dtype)
    np.subtract(data, left, out=left)
    faint = faint_terms(left, split.emission.scores, terms.basis[sure:rank], edge, known, apart)
    further = np.vstack([strong.basis, faint.basis, terms.basis[rank : rank + SPARE]])
    further = np.linalg.qr(further[: data.shape[1]].T)[0].T[len(strong.basis) :]
    basis = np.vstack([split.emission.basis, further]).astype(float)
    scores = np.hstack([split.emission.scores, data @ further.T.astype(data.dtype)])
    strength = np.r_[split.emission.power / edge, faint.strength]

    leak = split.leak @ basis.T
    covariance = projected_covariance(basis, known.correlation) + leak.T @ leak
    sigma = np.sqrt(np.diag(covariance))[: len(strength)]
    clean = _denoised(scores[:, : len(strength)] / sigma, known) * sigma
    return Detected(
        scores=scores,
        basis=basis,
        covariance=covariance,
        clean=clean,
        strength=strength,
        passed_over=faint.passed_over,
        baseline_shapes=split.shapes,
        baselines=split.baselines,
        threshold=known.threshold,
    )


def _denoised(scores: Floats, known: scales.Noise) -> Floats:
    return (
        known.layout.denoised(scores.astype(np.float32), known.beam_area) if scores.size else scores
    )
