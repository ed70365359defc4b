"""The sample, or a block of the cube, in the form that the numerics of `moving` take."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.moving.grid import Grid
from unmixcore.numerics.moving.model import Pixels
from unmixcore.numerics.moving.sky import Sky
from unmixcore.numerics.moving.weighting import weighted
from unmixcore.readers.cube import Cube
from unmixcore.results.doppler import doppler_grid
from unmixcore.stages.sample import layout_of


class Band(NamedTuple):
    """The channels that are fitted, in order of their Doppler coordinate, and their noise."""

    channels: Integers  # among the sample's
    grid: Grid
    level: Floats
    correlation: Floats
    beam_area: float

    def pixels(self, flux: Floats, sigma: Floats, layout: Layout) -> Pixels:
        """From (pixel, channel) arrays on this band."""
        data, root = weighted(flux, sigma, layout, self.correlation)
        return Pixels(data, root, self.correlation, self.grid, Sky(layout, self.beam_area))


def band_of(cube: Cube, sample: xr.Dataset, noise: xr.Dataset, found: xr.Dataset) -> Band:
    used = np.flatnonzero(found["channel_used"].values)
    grid, order = doppler_grid(cube.axis, sample["index"].values[used])
    level, correlation = noise["channel_level"].values[used[order]], noise["correlation"].values
    return Band(used[order], grid, level, correlation, noise.attrs["beam_area"])


def sample_pixels(band: Band, sample: xr.Dataset, noise: xr.Dataset) -> Pixels:
    if "sigma" in sample:
        sigma = sample["sigma"].values[:, band.channels]
    else:
        sigma = np.outer(noise["pixel_level"].values.astype("f4"), band.level.astype("f4"))
    return band.pixels(sample["flux"].values[:, band.channels], sigma, layout_of(sample))
