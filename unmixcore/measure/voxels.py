"""The data of some pixels beside what the result says of them: the model and the noise."""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage

from unmixcore.measure.band import Band
from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.readers.cube import Cube
from unmixcore.readers.voxels.planes import Region
from unmixcore.results.model import emitter_of, pixel_spectra

BATCH_VOXELS = 1 << 20  # of all the spectra that are held at once


class Voxels(NamedTuple):
    """Each array runs over pixels first, and then over the band's channels or the baselines."""

    y: Integers
    x: Integers
    flux: Floats  # in units of `scale`; NaN where it is missing
    pattern: Floats  # of the noise; one row if all pixels share it
    level: Floats  # that makes it a standard deviation
    baselines: Floats
    scale: float

    def some(self, pixels: slice | Integers, channels: slice = slice(None)) -> "Voxels":
        pattern = self.pattern[:, channels]
        pattern = pattern[pixels] if len(pattern) == len(self.y) else pattern
        y, x = self.y[pixels], self.x[pixels]
        level, baselines = self.level[pixels], self.baselines[pixels]
        flux, pattern = self.flux[:, channels][pixels], np.where(pattern > 0, pattern, 1)
        return Voxels(y, x, flux, pattern, level, baselines, self.scale)

    def whole(self) -> "Voxels":
        """With a pattern for each pixel."""
        return self._replace(pattern=np.broadcast_to(self.pattern, self.flux.shape))


def read_voxels(cube: Cube, band: Band, tile: Region) -> Voxels:
    """The noise's level is the measured one, since pipelines' uncertainties are often off."""
    result, block, scale = band.result, cube.read(tile), cube.scale
    rows: Integers | slice = band.channels - cube.window[0].start
    if band.size == len(block.flux) and (abs(steps := np.diff(band.channels)) == 1).all():
        rows = slice(None, None, steps[0])  # spares a copy
    flux, sigma = (None if v is None else v[rows].reshape(band.size, -1).T for v in block)
    assert flux is not None
    y, x = (along.ravel() for along in np.mgrid[tile])
    pattern = result["noise_spectrum"].values[None] / scale if sigma is None else sigma
    known = np.isfinite(pattern)
    power = np.sum(pattern**2, axis=1, where=known) / np.maximum(known.sum(axis=1), 1)
    level = result["noise_rms"].values[y, x] / np.sqrt(np.where(power > 0, power, 1))
    amounts = result["baseline_maps"].values[:, y, x].T if len(band.baselines) else flux[:, :0]
    return Voxels(y, x, flux, pattern, level, np.nan_to_num(amounts), scale)


class Light:
    """Some components in some channels, with other spectra than their own.

    With `as_unit`, each has an abundance of one in every pixel.
    """

    def __init__(
        self, band: Band, places: Integers, spectra: Floats, channels: slice, as_unit: bool = False
    ) -> None:
        # Motion brings light in from beyond the channels.
        step = min(band.step(channels.start), band.step(channels.stop - 1))
        reach = int(band.largest_shift / step) + 8
        self.outer = slice(max(channels.start - reach, 0), min(channels.stop + reach, band.size))
        self.inner = slice(channels.start - self.outer.start, channels.stop - self.outer.start)
        lit = spectra[:, self.outer].any(axis=1) | as_unit
        self.result, self.as_unit = band.result, as_unit
        self.places, self.spectra = places[lit], spectra[lit, self.outer]

    @cached_property
    def _model(self) -> xr.Dataset:
        maps = [name for name in ("abundance", "shift", "broadening") if name in self.result]
        others = [name for name, v in self.result.data_vars.items() if "y" not in v.dims]
        model = self.result[maps + others].isel(component=self.places, spectral=self.outer)
        model["spectra"].data = self.spectra
        if self.as_unit:
            model["abundance"].data = np.broadcast_to(1.0, model["abundance"].shape)
        return model

    def each(self, y: Integers, x: Integers) -> Floats:
        """(component, pixel, channel)."""
        if not self.places.size:
            return np.zeros((0, len(y), self.inner.stop - self.inner.start))
        return np.nan_to_num(pixel_spectra(self._model, y, x)[..., self.inner], copy=False)

    def total(self, y: Integers, x: Integers) -> Floats:
        """(pixel, channel). Spectra that stand still are summed by one product."""
        if not self.places.size:
            return np.zeros((len(y), self.inner.stop - self.inner.start))
        emitter = emitter_of(self._model)
        maps = [np.nan_to_num(self._model[name].values[:, y, x]) for name in emitter.parameters]
        return np.nan_to_num(emitter.cube(*maps)[self.inner].T, copy=False)


def variance_of(weighted: Floats, band: Band) -> Floats:
    """Of sums along the last axis of unit noise times `weighted`."""
    if (length := band.result.attrs["noise"]["channel_correlation"]) <= 1:
        return np.sum(weighted**2, axis=-1)
    shared = ndimage.correlate1d(weighted, _correlation(length), mode="constant")
    return np.sum(weighted * shared, axis=-1)


@cache
def _correlation(length: float) -> Floats:
    """A result keeps only the channels to an independent sample. This Gaussian adds up to them."""
    lags = np.arange(-int(2 * length), int(2 * length) + 1)
    kernels = np.exp(-0.5 * (lags / np.linspace(0.2, length / 2.4 + 0.2, 200)[:, None]) ** 2)
    return np.asarray(kernels[np.argmin(abs(kernels.sum(axis=1) - length))])
