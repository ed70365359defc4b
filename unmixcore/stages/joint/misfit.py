"""How much of a signal the shared spectra miss."""

import numpy as np
import xarray as xr

from unmixcore.numerics.arrays import Floats, Integers, energy
from unmixcore.numerics.lowrank import leading_svd

PATTERNS = 4  # that a residual is searched for; the next one stands for its noise
CLEAR = 2  # times that term's power; the leading terms of noise lie closer together
CLIP_SIGMA = 5  # so that a spike makes no term of its own


def misfit_of(result: xr.Dataset, sample: xr.Dataset, used: Integers, scale: float) -> float:
    """In the pixels of the cube's sample, and the channels `used`."""
    places = ..., sample["y"].values, sample["x"].values
    data = sample["flux"].values[:, np.isin(sample["index"].values, used)] * np.float64(scale)
    model = result["abundance"].values[places].T @ result["spectra"].values[:, used]
    if "baseline_maps" in result:
        data -= result["baseline_maps"].values[places].T @ result["baseline_shapes"].values[:, used]
    channel = result["noise_spectrum"].values[used]
    noise = np.outer(result["noise_rms"].values[places], channel / np.sqrt(np.mean(channel**2)))
    return misfit(data, model, noise)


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
