"""The noise model, and the cleaned forms of the sample that follow from it."""

import numpy as np
import xarray as xr

from unmixcore.engine.runner import stage
from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.noise.correlation import correlation_length
from unmixcore.numerics.noise.gaps import blend
from unmixcore.numerics.noise.levels import whiten
from unmixcore.numerics.noise.model import estimate_noise
from unmixcore.numerics.noise.photons import photon_noise
from unmixcore.numerics.noise.shot import Voxels, beside, voxel_noise
from unmixcore.numerics.starts.detection import scales
from unmixcore.stages.sample import layout_of

TERMS = 36


@stage("noise", version=5)
def noise(sample: xr.Dataset) -> xr.Dataset:
    flux = sample["flux"].values
    size = min(TERMS, *flux.shape)
    model = photon_noise(flux, sample.attrs.get("quantum", 0), size) or estimate_noise(
        flux, _sigma(sample), layout_of(sample), size
    )
    return xr.Dataset(
        {
            "pixel_level": ("pixel", model.pixel),
            "bin": ("pixel", model.bins),
            "channel_level": ("channel", model.channel),
            "steady_level": ("channel", model.steady),
            "correlation": ("lag", model.correlation),
            "scores": (("pixel", "term"), model.terms.scores),
            "basis": (("term", "channel"), model.terms.basis),
            "power": ("term", model.terms.power),
            "spikes": ("spike", model.spikes),
        },
        attrs={
            "knee": model.knee if np.isfinite(model.knee) else None,
            "photon": model.photon,
            "floor": model.floor,
            "gain": model.gain,
            "beam_area": model.beam_area,
            "roughness": model.roughness,
            "edge": model.edge,
            "energy": model.energy,
            "rank": model.rank,
        },
    )


def voxels_of(sample: xr.Dataset, noise: xr.Dataset) -> Voxels:
    flux, sigma, knee = sample["flux"].values, _sigma(sample), noise.attrs["knee"]
    if noise.attrs["photon"]:  # counts are too grainy to be weighted one by one
        return voxel_noise(flux, None, None, np.inf)
    if not knee:
        return voxel_noise(flux, sigma, None, np.inf)
    return voxel_noise(flux, sigma, _signal(noise) if sigma is None else beside(flux), knee)


def whitened(sample: xr.Dataset, noise: xr.Dataset, voxels: Voxels | None = None) -> Floats:
    """The sample with unit noise. Gaps, spikes and poor voxels lean on the signal's model."""
    flux, spikes = sample["flux"].values, noise["spikes"].values
    data = whiten(flux, noise["pixel_level"].values, noise["channel_level"].values)
    weights = (voxels or voxels_of(sample, noise)).weights
    if weights is None and not spikes.size:
        return data
    model = whitened_model(noise)
    data.flat[spikes] = model.flat[spikes]
    return data if weights is None else blend(data, model, weights)


def gaps_filled(sample: xr.Dataset, noise: xr.Dataset) -> Floats:
    """The sample as observed, with the signal's model in its gaps."""
    flux = sample["flux"].values
    if not np.isnan(flux.sum()):
        return flux
    return np.where(np.isnan(flux), _signal(noise), flux)


def whitened_model(noise: xr.Dataset) -> Floats:
    rank = noise.attrs["rank"]
    return noise["scores"].values[:, :rank] @ noise["basis"].values[:rank]


def known_noise(sample: xr.Dataset, noise: xr.Dataset, relative: Floats | None) -> scales.Noise:
    """What a search for faint emission in the whitened sample must know of its noise."""
    correlation, beam_area = noise["correlation"].values, noise.attrs["beam_area"]
    # The sample was chosen from the whole cube, so all of its voxels had their chance.
    voxels = sample.attrs.get("pixels", sample.sizes["pixel"]) * sample.sizes["channel"]
    threshold = scales.threshold(voxels, correlation_length(correlation), beam_area)
    grain = None
    if photon := noise.attrs["photon"]:
        grain = photon / noise["pixel_level"].values, 1 / noise["channel_level"].values
        relative = whiten(whitened_model(noise), 1 / grain[0], 1 / grain[1])
    return scales.Noise(layout_of(sample), correlation, beam_area, threshold, relative, grain)


def _signal(noise: xr.Dataset) -> Floats:
    return whiten(
        whitened_model(noise), 1 / noise["pixel_level"].values, 1 / noise["channel_level"].values
    )


def _sigma(sample: xr.Dataset) -> Floats | None:
    return sample["sigma"].values if "sigma" in sample else None
