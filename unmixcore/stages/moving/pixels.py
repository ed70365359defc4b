"""The sample, or a block of the cube, in the form that the numerics of `moving` take."""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.moving.baselines import are_smooth, baseline_amounts, without
from unmixcore.numerics.moving.grid import Grid
from unmixcore.numerics.moving.model import Pixels
from unmixcore.numerics.moving.sky import Sky
from unmixcore.numerics.moving.weighting import weighted
from unmixcore.numerics.noise.model import NoiseModel
from unmixcore.readers.cube import Cube
from unmixcore.results.doppler import doppler_grid
from unmixcore.stages.sample import Sample
from unmixcore.stages.spectra import Spectra


class Band(NamedTuple):
    """The channels that are fitted, in order of their Doppler coordinate, and their noise."""

    channels: Integers  # among the sample's
    grid: Grid
    level: Floats
    correlation: Floats
    beam_area: float
    baselines: Floats  # (baseline, channel), as `auto` found them
    fixed: Floats  # its spectra

    def pixels(self, flux: Floats, sigma: Floats, layout: Layout) -> tuple[Pixels, Floats]:
        """From (pixel, channel) arrays on this band: the data less baselines, and their amounts."""
        data, root = weighted(flux, sigma, layout, self.correlation)
        pixels = Pixels(data, root, self.correlation, self.grid, Sky(layout, self.beam_area))
        amounts = baseline_amounts(pixels, data, self.baselines, self.fixed)
        return without(pixels, self.baselines, amounts), amounts


def band_of(cube: Cube, sample: Sample, noise: NoiseModel, fixed: Spectra) -> Band:
    """`fixed` is the answer of `auto`."""
    assert fixed.baseline_shapes is not None
    used = np.flatnonzero(fixed.channel_used)
    grid, order = doppler_grid(cube.axis, sample.index[used])
    channels = used[order]
    level, spectra = noise.channel[channels], fixed.spectra[:, channels]
    shapes = fixed.baseline_shapes[:, channels] * level
    shapes = shapes[are_smooth(shapes, spectra, grid)]
    correlation, beam_area = noise.correlation, noise.beam_area
    return Band(channels, grid, level, correlation, beam_area, shapes, spectra)


def sample_pixels(band: Band, sample: Sample, noise: NoiseModel) -> Pixels:
    if sample.sigma is not None:
        sigma = sample.sigma.take(band.channels, axis=1)
    else:
        sigma = np.outer(noise.pixel.astype("f4"), band.level.astype("f4"))
    return band.pixels(sample.flux.take(band.channels, axis=1), sigma, sample.layout)[0]
