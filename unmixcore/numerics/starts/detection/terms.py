"""All the terms of a whitened cube that are not noise, however faint or small."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from unmixcore.numerics.arrays import Floats, row_norms, unit_rows
from unmixcore.numerics.noise.correlation import projected_covariance
from unmixcore.numerics.noise.count import MOST_CHOSEN, MOST_COUNTED
from unmixcore.numerics.noise.spikes import flatten_lone_voxels
from unmixcore.numerics.starts.detection import scales
from unmixcore.numerics.starts.detection.islands import significant
from unmixcore.numerics.starts.detection.scales import Lead, Noise

FIRST_PATTERN = 2  # cells of 2^n pixels; smaller ones gain too little over the pixels themselves
ANCHOR = 0.2  # weight of where a lead was seen, beside its denoised map, which may be blank


class Faint(NamedTuple):
    basis: Floats  # orthonormal, and to the strong terms too
    strength: Floats
    passed_over: Floats  # what the strength of the next term may be, if it is no plain eigenvalue


def faint_terms(left: Floats, strong: Floats, weak: Floats, edge: float, noise: Noise) -> Faint:
    """Take from `left` one term after another, until only noise remains.

    `strong` are the scores of the terms that are gone already. `weak` are singular vectors that
    just pass the `edge`; the sky's smoothness gives better ones.
    """
    loudest = 1 if noise.relative is None else np.sqrt(np.maximum(noise.relative, 1))
    basis, strengths, known = np.zeros((0, left.shape[1])), [], row_norms(strong)
    if noise.grain is None:
        flatten_lone_voxels(left, noise.layout)
    passed_over = []
    while (rank := strong.shape[1] + len(basis)) < min(MOST_COUNTED, min(left.shape) - 1):
        leads = _singular_leads(left, weak, edge)
        for depth, cells in enumerate(
            scales.binned(left if noise.relative is None else left / loudest, noise)
        ):
            leads.append(scales.highest_peak(cells, noise))
            if depth >= FIRST_PATTERN:  # with channels as they are, and binned as the pixels are
                leads += [scales.strongest_pattern(cells, noise, n) for n in (1, 2 ** (depth - 1))]
        ranked = sorted(filter(None, leads), key=lambda lead: -lead.strength)
        if rank >= MOST_CHOSEN:  # among so many, only emission on empty sky can still be a source
            passed_over = [lead.strength for lead in ranked[:1]]
            ranked = [
                lead
                for lead in ranked
                if np.average(known, weights=lead.image**2) < noise.threshold
            ]
        if not ranked:
            break
        lead = ranked[0]
        spectrum = _spectrum(left, lead, noise)
        spectrum = unit_rows(spectrum - spectrum @ basis.T @ basis).astype(left.dtype)
        left -= np.outer(left @ spectrum, spectrum)
        basis = np.vstack([basis, spectrum])
        strengths.append(lead.strength)
        passed_over = [1.0]  # on the scale of these strengths, the next may be just short of it
    return Faint(basis, np.array(strengths), np.array(passed_over))


def _singular_leads(left: Floats, weak: Floats, edge: float) -> list[Lead | None]:
    images = weak.astype(left.dtype) @ left.T
    powers = row_norms(images) ** 2 / edge
    return [Lead(*lead) for lead in zip(powers, weak, images, strict=True) if lead[0] > 1]


def _spectrum(left: Floats, lead: Lead, noise: Noise) -> Floats:
    """The spectrum that goes with the lead's denoised map."""
    sigma = np.sqrt(projected_covariance(lead.spectrum[None], noise.correlation)[0, 0])
    image = left @ (lead.spectrum / sigma).astype(left.dtype)
    clean = noise.layout.denoised(image[:, None], noise.beam_area)[:, 0]
    if lead.is_peak:  # specks of noise over a wide field would outweigh a small source
        images = noise.layout.images(np.column_stack([image, np.ones_like(image)]))
        lit = images[0].reshape(-1, images.shape[-1]), images[1].reshape(-1, images.shape[-1])
        with np.errstate(divide="ignore"):
            island = significant(lit[0], 1 / lit[1], noise.beam_area)
        clean *= ndimage.binary_dilation(island).ravel()[noise.layout.positions]
    seen = lead.image * (image @ lead.image) / (lead.image @ lead.image)
    return (clean + ANCHOR * seen).astype(left.dtype) @ left
