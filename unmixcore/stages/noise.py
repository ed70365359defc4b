"""The noise model, and the cleaned forms of the sample that follow from it."""

from dataclasses import replace
from typing import Any

import numpy as np

from unmixcore.engine.runner import stage
from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.numerics.noise import copies
from unmixcore.numerics.noise.correlation import correlation_length
from unmixcore.numerics.noise.count import SURE, noise_edge, significant
from unmixcore.numerics.noise.gaps import blend
from unmixcore.numerics.noise.levels import whiten
from unmixcore.numerics.noise.model import NoiseModel, estimate_noise
from unmixcore.numerics.noise.photons import photon_noise
from unmixcore.numerics.noise.shot import Voxels, beside, voxel_noise
from unmixcore.numerics.starts.detection import scales
from unmixcore.stages.sample import Sample

TERMS = 36


@stage("noise", version=12)
def noise(sample: Sample) -> NoiseModel:
    return _measured(forwards(sample)).reversed() if sample.backwards else _measured(sample)


def _measured(sample: Sample) -> NoiseModel:
    size = min(TERMS, *sample.flux.shape)
    model = photon_noise(sample.flux, sample.quantum, size) or estimate_noise(
        sample.flux, sample.sigma, sample.layout, size
    )
    if sample.smoothed_area > model.beam_area:
        # What is measured is the mean over the channels, but the smoothest make false sources.
        length = correlation_length(model.correlation)
        edge = max(model.edge, noise_edge(sample.flux.shape, length, sample.smoothed_area))
        rank = significant(model.terms.power, edge)
        model = model._replace(beam_area=sample.smoothed_area, edge=edge, rank=rank)
    if (edge := mismatch_edge(sample, model)) > model.edge:
        model = model._replace(edge=edge, rank=significant(model.terms.power, edge))
    return model


def mismatch_edge(sample: Sample, noise: NoiseModel) -> float:
    """The power that a term must have for the bands' mismatch not to explain it."""
    return float(SURE * sample.mismatch**2 * noise.terms.power.sum())


def forwards(sample: Sample) -> Sample:
    """A sample that is `backwards`, with its channels in the opposite order."""
    names = "flux", "sigma", "index", "value", "width", "coverage"
    arrays: dict[str, Any] = {name: getattr(sample, name) for name in names}
    turned: dict[str, Any] = {
        name: v if v is None else v[..., ::-1].copy() for name, v in arrays.items()
    }
    return replace(sample, **turned, backwards=False)


def distinct(sample: Sample, noise: NoiseModel) -> tuple[Sample, NoiseModel, Integers]:
    """The sample and its noise with one pixel for each bin, and each pixel's place among those."""
    chosen = copies.representatives(noise.bins, sample.layout)
    if len(chosen) == len(noise.bins):
        return sample, noise, chosen
    sample = replace(
        sample,
        flux=sample.flux[chosen],
        sigma=None if sample.sigma is None else sample.sigma[chosen],
        layout=sample.layout._replace(positions=sample.layout.positions[chosen]),
        y=sample.y[chosen],
        x=sample.x[chosen],
        field_pixels=sample.field_pixels * len(chosen) // len(noise.bins),
    )
    model = noise.of_pixels(chosen)._replace(bins=np.arange(len(chosen)))
    return sample, model, copies.originals(noise.bins, chosen)


def bin_sizes(sample: Sample, noise: NoiseModel, shape: tuple[int, ...]) -> Floats:
    """An image of how many pixels share each one's noise. A sum's variance grows by that factor."""
    own = np.bincount(noise.bins)[noise.bins]
    sizes = np.full(shape, np.median(own), np.float32)
    sizes[sample.y, sample.x] = own
    return sizes


def voxels_of(sample: Sample, noise: NoiseModel) -> Voxels:
    flux, sigma, knee = sample.flux, sample.sigma, noise.knee
    if noise.photon:  # counts are too grainy to be weighted one by one
        return voxel_noise(flux, None, None, np.inf)
    if np.isinf(knee):
        return voxel_noise(flux, sigma, None, np.inf)
    return voxel_noise(flux, sigma, _signal(noise) if sigma is None else beside(flux), knee)


def whitened(sample: Sample, noise: NoiseModel, voxels: Voxels | None = None) -> Floats:
    """The sample with unit noise. Gaps, spikes and poor voxels lean on the signal's model."""
    flux, spikes = sample.flux, noise.spikes
    data = whiten(flux, noise.pixel, noise.channel)
    weights = (voxels or voxels_of(sample, noise)).weights
    if weights is None and not spikes.size:
        return data
    model = whitened_model(noise)
    data.flat[spikes] = model.flat[spikes]
    return data if weights is None else blend(data, model, weights)


def gaps_filled(sample: Sample, noise: NoiseModel) -> Floats:
    """The sample as observed, with the signal's model in its gaps."""
    flux = sample.flux
    if not np.isnan(flux.sum()):
        return flux
    return np.where(np.isnan(flux), _signal(noise), flux)


def whitened_model(noise: NoiseModel) -> Floats:
    return noise.terms.model(noise.rank)


def known_noise(sample: Sample, noise: NoiseModel, relative: Floats | None) -> scales.Noise:
    """What a search for faint emission in the whitened sample must know of its noise."""
    correlation, beam_area = noise.correlation, noise.beam_area
    # The sample was chosen from the whole cube, so all of its voxels had their chance.
    voxels = sample.field_pixels * len(sample.index)
    threshold = scales.threshold(voxels, correlation_length(correlation), beam_area)
    photon_size = None
    if photon := noise.photon:
        photon_size = photon / noise.pixel, 1 / noise.channel
        relative = whiten(whitened_model(noise), 1 / photon_size[0], 1 / photon_size[1])
    return scales.Noise(
        sample.layout, correlation, beam_area, threshold, relative, photon_size, noise.heavy_tails
    )


def _signal(noise: NoiseModel) -> Floats:
    return whiten(whitened_model(noise), 1 / noise.pixel, 1 / noise.channel)
