"""The noise model, and the cleaned forms of the sample that follow from it."""

import numpy as np
import xarray as xr

from unmixcore.engine.runner import stage
from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.noise.model import estimate_noise
from unmixcore.numerics.noise.whitening import blend, voxel_weights, whiten
from unmixcore.stages.sample import layout_of

TERMS = 36


@stage("noise", version=1)
def noise(sample: xr.Dataset) -> xr.Dataset:
    flux = sample["flux"].values
    model = estimate_noise(flux, _sigma(sample), layout_of(sample), min(TERMS, *flux.shape))
    return xr.Dataset(
        {
            "pixel_level": ("pixel", model.pixel),
            "channel_level": ("channel", model.channel),
            "correlation": ("lag", model.correlation),
            "scores": (("pixel", "term"), model.terms.scores),
            "basis": (("term", "channel"), model.terms.basis),
            "power": ("term", model.terms.power),
            "spikes": ("spike", model.spikes),
        },
        attrs={
            "beam_area": model.beam_area,
            "roughness": model.roughness,
            "edge": model.edge,
            "energy": model.energy,
            "rank": model.rank,
        },
    )


def whitened(sample: xr.Dataset, noise: xr.Dataset) -> Floats:
    """The sample with unit noise. Gaps, spikes and poor voxels lean on the signal's model."""
    flux, spikes = sample["flux"].values, noise["spikes"].values
    data = whiten(flux, noise["pixel_level"].values, noise["channel_level"].values)
    weights = voxel_weights(flux, _sigma(sample))
    if weights is None and not spikes.size:
        return data
    model = _model(noise)
    data.flat[spikes] = model.flat[spikes]
    return data if weights is None else blend(data, model, weights)


def gaps_filled(sample: xr.Dataset, noise: xr.Dataset) -> Floats:
    """The sample as observed, with the signal's model in its gaps."""
    flux = sample["flux"].values
    if not np.isnan(flux.sum()):
        return flux
    model = whiten(
        _model(noise), 1 / noise["pixel_level"].values, 1 / noise["channel_level"].values
    )
    return np.where(np.isnan(flux), model, flux)


def lightly_cleaned(sample: xr.Dataset, noise: xr.Dataset) -> Floats:
    """The filled sample, less only those spikes that are large beside the signal too.

    Where a model cannot fit, the others are the brightest pixels' own fine structure.
    """
    data = gaps_filled(sample, noise).copy()
    pixel, channel = np.unravel_index(noise["spikes"].values, data.shape)
    levels = noise["pixel_level"].values[pixel] * noise["channel_level"].values[channel]
    model = _model(noise)[pixel, channel] * levels
    observed = data[pixel, channel]
    data[pixel, channel] = np.where(np.abs(observed - model) > np.abs(model), model, observed)
    return data


def _model(noise: xr.Dataset) -> Floats:
    rank = noise.attrs["rank"]
    return noise["scores"].values[:, :rank] @ noise["basis"].values[:rank]


def _sigma(sample: xr.Dataset) -> Floats | None:
    return sample["sigma"].values if "sigma" in sample else None
