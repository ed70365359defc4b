"""How much of a signal the shared spectra miss."""

import numpy as np

from unmixcore.engine.runner import stage
from unmixcore.numerics.arrays import Floats, Mask, energy
from unmixcore.numerics.lowrank import leading_svd
from unmixcore.numerics.noise.model import NoiseModel
from unmixcore.numerics.starts.detection.terms import faint_terms
from unmixcore.stages.maps import Maps
from unmixcore.stages.noise import known_noise, voxels_of, whitened
from unmixcore.stages.sample import Sample
from unmixcore.stages.spectra import Spectra

PATTERNS = 4  # that a residual is searched for; the next one stands for its noise
CLEAR = 2  # times that term's power; the leading terms of noise lie closer together
CLIP_SIGMA = 5  # so that a spike makes no term of its own


@stage("shared-misfit", version=1)
def shared_misfit(sample: Sample, noise: NoiseModel, found: Spectra, maps: Maps) -> float:
    """In the pixels of the cube's sample."""
    places, covered = (..., sample.y, sample.x), found.channel_used
    data, channel = sample.flux[:, covered].astype(float), noise.channel[covered]
    shapes = [found.spectra[:, covered]]
    model = maps.abundance[places].T @ shapes[0]
    if maps.baseline_maps is not None and found.baseline_shapes is not None:
        shapes.append(found.baseline_shapes[:, covered] * channel)
        data -= maps.baseline_maps[places].T @ shapes[1]
    sigma = np.outer(maps.noise_rms[places], channel / np.sqrt(np.mean(channel**2)))
    return misfit(data, model, sigma) or _faint_misfit(sample, noise, covered, shapes)


def _faint_misfit(sample: Sample, noise: NoiseModel, covered: Mask, shapes: list[Floats]) -> float:
    """A small source makes no pattern in a wide field, but is found as in a cube on its own."""
    voxels, level = voxels_of(sample, noise), noise.channel
    data = whitened(sample, noise, voxels) * covered
    known = known_noise(sample, noise, voxels.relative)
    frame = np.linalg.qr((np.vstack(shapes) / level[covered]).T)[0].T
    basis = np.zeros((len(frame), len(covered)), data.dtype)
    basis[:, covered] = frame
    scores = data @ basis.T
    left = data - scores @ basis
    faint = faint_terms(left.copy(), scores, basis[:0], noise.edge, known).basis
    if not len(faint):
        return 0.0
    missed, fitted = (
        energy(known.layout.denoised(terms.astype(np.float32), known.beam_area))
        for terms in (left @ faint.T, scores[:, : len(shapes[0])])
    )
    return float(np.sqrt(missed / (missed + fitted))) if missed else 0.0


def misfit(data: Floats, model: Floats, noise: Floats) -> float:
    """The amplitude of the patterns that stand clear in the residual, over that of all signal."""
    with np.errstate(divide="ignore", invalid="ignore"):
        residual = (data - model) / noise
        known = np.isfinite(residual)
        residual, signal = np.where(known, residual, 0), np.where(known, model / noise, 0)
    clipped = np.clip(residual, -CLIP_SIGMA, CLIP_SIGMA)
    terms = leading_svd(clipped, min(2 * PATTERNS, *residual.shape))
    floor = float(terms.power[min(PATTERNS, len(terms.power) // 2)])
    patterns = terms.basis[terms.power > CLEAR * floor]
    left = energy(residual @ patterns.T) - len(patterns) * floor if len(patterns) else 0
    return float(np.sqrt(left / (left + energy(signal)))) if left > 0 else 0.0
