"""The sample, or a block of the cube, as an observation for the model of groups."""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, Integers, Mask
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.model.grid import Grid
from unmixcore.numerics.model.observation import Instrument, Observation
from unmixcore.numerics.model.sky import Sky
from unmixcore.numerics.model.weighting import photon_noise, weighted
from unmixcore.numerics.noise.model import NoiseModel
from unmixcore.numerics.noise.shot import beside
from unmixcore.readers.cube import Cube
from unmixcore.readers.spectral_axis import kind_of_unit
from unmixcore.readers.voxels.planes import Region
from unmixcore.results.doppler import doppler_grid
from unmixcore.stages.sample import Sample


class Pixels(NamedTuple):
    """Those of a region that have data. `flux` and `sigma` are (pixel, channel of the sample)."""

    flux: Floats
    sigma: Floats | None
    layout: Layout
    y: Integers  # in the selection
    x: Integers


class Band(NamedTuple):
    """The channels that are fitted, in order of their Doppler coordinate, and their noise."""

    channels: Integers  # among the sample's
    grid: Grid
    level: Floats
    knee: float  # the signal at which shot noise doubles the variance of `steady`
    steady: Floats
    correlation: Floats
    beam_area: float
    radio: bool
    photon: float  # the value of one, if the data are counts

    def observation(self, pixels: Pixels, levels: Floats) -> Observation:
        """`levels` are the pixels' own noise, for a cube without uncertainties or shot noise."""
        flux = pixels.flux.take(self.channels, axis=1)
        sky, nothing = Sky(pixels.layout, self.beam_area), np.zeros((0, len(self.channels)))
        if self.photon:
            sigma = photon_noise(flux, self.photon, sky)
        elif pixels.sigma is not None:
            sigma = pixels.sigma.take(self.channels, axis=1)
        elif np.isfinite(self.knee):
            sigma = self.steady.astype("f4") * np.sqrt(1 + np.maximum(beside(flux), 0) / self.knee)
        else:
            sigma = np.outer(levels.astype("f4"), self.level.astype("f4"))
        data, root = weighted(flux, sigma, pixels.layout, self.correlation, self.photon > 0)
        perfect = Instrument.perfect(len(self.channels))
        return Observation(
            data, root, self.correlation, self.grid, sky, nothing, perfect, self.radio,
            self.photon > 0,
        )  # fmt: skip


def is_radio(cube: Cube) -> bool:
    """Optical and infrared cubes come on wavelength axes. A bare array is most often a line's."""
    return kind_of_unit(cube.axis.unit) not in ("WAVE", "WAVN", "ENER")


def band_of(cube: Cube, sample: Sample, noise: NoiseModel, used: Mask) -> Band:
    grid, order = doppler_grid(cube.axis, sample.index[used])
    channels, knee = np.flatnonzero(used)[order], np.inf if noise.photon else noise.knee
    levels = noise.channel[channels], knee, noise.steady[channels]
    return Band(
        channels, grid, *levels, noise.correlation, noise.beam_area, is_radio(cube), noise.photon
    )


def read_pixels(cube: Cube, region: Region, live: Integers, band: Band) -> Pixels:
    """`live` are the sample's channels within the selection."""
    flux, sigma = (v if v is None else v[live] for v in cube.read(region))
    assert flux is not None
    y, x = np.nonzero(np.isfinite(flux[band.channels]).any(axis=0))
    layout = Layout((1, *flux.shape[1:]), np.ravel_multi_index((y, x), flux.shape[1:]))
    sigma = None if sigma is None else sigma[:, y, x].T
    return Pixels(flux[:, y, x].T, sigma, layout, y + region[0].start, x + region[1].start)


def nearest(y: Integers, x: Integers, to: Pixels) -> Integers:
    """For each of some pixels, the nearest among those at `y` and `x`."""
    if np.array_equal(y, to.y) and np.array_equal(x, to.x):
        return np.arange(len(y))
    from scipy.spatial import KDTree  # slow to import, and of no use to fixed spectra

    return KDTree(np.c_[y, x]).query(np.c_[to.y, to.x])[1]
