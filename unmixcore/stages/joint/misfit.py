"""How much of a signal the shared spectra miss."""

import numpy as np
import xarray as xr

from unmixcore.numerics.arrays import Floats, Integers, Mask, energy
from unmixcore.numerics.lowrank import leading_svd
from unmixcore.numerics.starts.detection.terms import faint_terms
from unmixcore.stages.noise import known_noise, voxels_of, whitened

PATTERNS = 4  # that a residual is searched for; the next one stands for its noise
CLEAR = 2  # times that term's power; the leading terms of noise lie closer together
CLIP_SIGMA = 5  # so that a spike makes no term of its own

_SHAPES = ("spectra", "baseline_shapes")


def misfit_of(
    result: xr.Dataset, sample: xr.Dataset, noise: xr.Dataset, used: Integers, scale: float
) -> float:
    """In the pixels of the cube's sample, and the channels `used`."""
    places = ..., sample["y"].values, sample["x"].values
    covered = np.isin(sample["index"].values, used)
    data = sample["flux"].values[:, covered] * np.float64(scale)
    model = result["abundance"].values[places].T @ result["spectra"].values[:, used]
    if "baseline_maps" in result:
        data -= result["baseline_maps"].values[places].T @ result["baseline_shapes"].values[:, used]
    channel = result["noise_spectrum"].values[used]
    sigma = np.outer(result["noise_rms"].values[places], channel / np.sqrt(np.mean(channel**2)))
    shapes = [result[name].values[:, used] for name in _SHAPES if name in result]
    return misfit(data, model, sigma) or _faint_misfit(sample, noise, covered, shapes)


def _faint_misfit(
    sample: xr.Dataset, noise: xr.Dataset, covered: Mask, shapes: list[Floats]
) -> float:
    """A small source makes no pattern in a wide field, but is found as in a cube on its own."""
    voxels, level = voxels_of(sample, noise), noise["channel_level"].values
    data = whitened(sample, noise, voxels) * covered
    known = known_noise(sample, noise, voxels.relative)
    frame = np.linalg.qr((np.vstack(shapes) / level[covered]).T)[0].T
    basis = np.zeros((len(frame), len(covered)), data.dtype)
    basis[:, covered] = frame
    scores = data @ basis.T
    left = data - scores @ basis
    faint = faint_terms(left.copy(), scores, basis[:0], noise.attrs["edge"], known).basis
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
