"""The first stage of `auto`: everything in the sample that is not noise, less the baselines."""

import numpy as np
import xarray as xr

from unmixcore.engine.runner import stage
from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.lowrank import LowRank
from unmixcore.numerics.noise import count
from unmixcore.numerics.noise.baselines import Split, candidates, split_baselines
from unmixcore.numerics.noise.correlation import correlation_length, projected_covariance
from unmixcore.numerics.starts.detection import scales
from unmixcore.numerics.starts.detection.terms import faint_terms
from unmixcore.stages.noise import known_noise, voxels_of, whitened

CLEAN = 3.0  # times the edge, from which a singular vector leaves no trace of its source behind
SPARE = 8  # terms of noise that are kept, for a user who asks for more sources than were found


@stage("detect", version=5)
def detect(sample: xr.Dataset, noise: xr.Dataset, *, baselines: str) -> xr.Dataset:
    voxels = voxels_of(sample, noise)
    data, known = whitened(sample, noise, voxels), known_noise(sample, noise, voxels.relative)
    terms = LowRank(*(noise[name].values for name in ("scores", "basis", "power")))
    rank, edge = noise.attrs["rank"], noise.attrs["edge"]
    # Singular vectors near the edge are mostly noise, and are found again with the sky's help.
    sure = min(rank, int(np.sum(terms.power > CLEAN * edge)))
    sure = rank if sure >= count.MOST_CHOSEN else sure
    split, strong = None, terms.first(sure)
    if baselines != "off" and rank and not noise.attrs["photon"]:
        level, length = noise["channel_level"].values, correlation_length(known.correlation)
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
    faint = faint_terms(left, split.emission.scores, terms.basis[sure:rank], edge, known)
    further = np.vstack([strong.basis, faint.basis, terms.basis[rank : rank + SPARE]])
    further = np.linalg.qr(further[: data.shape[1]].T)[0].T[len(strong.basis) :]
    basis = np.vstack([split.emission.basis, further]).astype(float)
    scores = np.hstack([split.emission.scores, data @ further.T.astype(data.dtype)])
    strength = np.r_[split.emission.power / edge, faint.strength]

    leak = split.leak @ basis.T
    covariance = projected_covariance(basis, known.correlation) + leak.T @ leak
    sigma = np.sqrt(np.diag(covariance))[: len(strength)]
    clean = _denoised(scores[:, : len(strength)] / sigma, known) * sigma
    return xr.Dataset(
        {
            "scores": (("pixel", "term"), scores),
            "basis": (("term", "channel"), basis),
            "covariance": (("term", "other"), covariance),
            "clean": (("pixel", "found"), clean),
            "strength": ("found", strength),
            "passed_over": ("rest", faint.passed_over),
            "baseline_shapes": (("baseline", "channel"), split.shapes),
            "baseline_scores": (("pixel", "removed"), split.baselines.scores),
            "baseline_basis": (("removed", "channel"), split.baselines.basis),
        },
        attrs={"threshold": known.threshold, "false_alarm_rate": scales.FALSE_ALARM_RATE},
    )


def _denoised(scores: Floats, known: scales.Noise) -> Floats:
    return (
        known.layout.denoised(scores.astype(np.float32), known.beam_area) if scores.size else scores
    )
