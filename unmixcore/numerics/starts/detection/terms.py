"""All the terms of a whitened cube that are not noise, however faint or small."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from unmixcore.numerics.arrays import Floats, row_norms, unit_rows
from unmixcore.numerics.noise.correlation import projected_covariance
from unmixcore.numerics.noise.count import MOST_CHOSEN, MOST_COUNTED
from unmixcore.numerics.noise.spikes import clip_spikes
from unmixcore.numerics.starts.detection import scales
from unmixcore.numerics.starts.detection.islands import significant
from unmixcore.numerics.starts.detection.scales import Candidate, Noise

FIRST_PATTERN = 2  # cells of 2^n pixels; smaller ones gain too little over the pixels themselves
ANCHOR = 0.2  # weight of where a candidate was seen, beside its denoised map, which may be blank


class Faint(NamedTuple):
    basis: Floats  # orthonormal, and to the strong terms too
    strength: Floats
    passed_over: Floats  # what the strength of the next term may be, if it is no plain eigenvalue


def faint_terms(
    left: Floats, strong: Floats, weak: Floats, edge: float, noise: Noise, apart: bool = False
) -> Faint:
    """Take from `left` one term after another, until only noise remains.

    `strong` are the scores of the terms that are gone already. `weak` are singular vectors that
    just pass the `edge`; the sky's smoothness gives better ones. If `apart`, only emission on empty
    sky is sought, as where the strong terms are known to leave more than noise.
    """
    loudest = 1 if noise.relative is None else np.sqrt(np.maximum(noise.relative, 1))
    basis, strengths, known = np.zeros((0, left.shape[1])), [], row_norms(strong)
    if noise.photon_size is None:
        clip_spikes(left, noise.layout)
    passed_over = []
    while (rank := strong.shape[1] + len(basis)) < min(MOST_COUNTED, min(left.shape) - 1):
        candidates = _singular_candidates(left, weak, edge)
        for depth, cells in enumerate(
            scales.binned(left if noise.relative is None else left / loudest, noise)
        ):
            candidates.append(scales.highest_peak(cells, noise))
            if depth >= FIRST_PATTERN:  # with channels as they are, and binned as the pixels are
                candidates += [
                    scales.strongest_pattern(cells, noise, n) for n in (1, 2 ** (depth - 1))
                ]
        ranked = sorted(filter(None, candidates), key=lambda candidate: -candidate.strength)
        if (
            apart or rank >= MOST_CHOSEN
        ):  # among so many, only emission on empty sky can still be a source
            passed_over = [candidate.strength for candidate in ranked[: not apart]]
            ranked = [
                candidate
                for candidate in ranked
                if np.average(known, weights=candidate.image**2) < noise.threshold
            ]
        if not ranked:
            break
        candidate = ranked[0]
        spectrum = _spectrum(left, candidate, noise)
        spectrum = unit_rows(spectrum - spectrum @ basis.T @ basis).astype(left.dtype)
        left -= np.outer(left @ spectrum, spectrum)
        basis = np.vstack([basis, spectrum])
        strengths.append(candidate.strength)
        passed_over = [1.0]  # on the scale of these strengths, the next may be just short of it
    return Faint(basis, np.array(strengths), np.array(passed_over))


def _singular_candidates(left: Floats, weak: Floats, edge: float) -> list[Candidate | None]:
    images = weak.astype(left.dtype) @ left.T
    powers = row_norms(images) ** 2 / edge
    return [
        Candidate(*candidate)
        for candidate in zip(powers, weak, images, strict=True)
        if candidate[0] > 1
    ]


def _spectrum(left: Floats, candidate: Candidate, noise: Noise) -> Floats:
    """The spectrum that goes with the candidate's denoised map."""
    sigma = np.sqrt(projected_covariance(candidate.spectrum[None], noise.correlation)[0, 0])
    image = left @ (candidate.spectrum / sigma).astype(left.dtype)
    clean = noise.layout.denoised(image[:, None], noise.beam_area)[:, 0]
    if candidate.is_peak:  # specks of noise over a wide field would outweigh a small source
        images = noise.layout.images(np.column_stack([image, np.ones_like(image)]))
        lit = images[0].reshape(-1, images.shape[-1]), images[1].reshape(-1, images.shape[-1])
        with np.errstate(divide="ignore"):
            island = significant(lit[0], 1 / lit[1], noise.beam_area)
        clean *= ndimage.binary_dilation(island).ravel()[noise.layout.positions]
    seen = candidate.image * (image @ candidate.image) / (candidate.image @ candidate.image)
    return (clean + ANCHOR * seen).astype(left.dtype) @ left
