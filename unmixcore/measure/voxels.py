"""The data of some pixels beside what the result says of them: the model and the noise."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage

from unmixcore.measure.band import Band
from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.results.model import pixel_spectra


class Voxels(NamedTuple):
    """(pixel, channel) arrays over the band, in units of `scale`."""

    y: Integers
    x: Integers
    flux: Floats  # NaN where it is missing
    sigma: Floats | None  # the cube's own uncertainties
    scale: float

    def some(self, pixels: slice | Integers) -> "Voxels":
        sigma = None if self.sigma is None else self.sigma[pixels]
        return Voxels(self.y[pixels], self.x[pixels], self.flux[pixels], sigma, self.scale)

    def noise(self, band: Band, channels: slice) -> tuple[Floats, Floats]:
        """The standard deviation, as each pixel's level times a pattern that all may share.

        The level is always the measured one, since pipelines' uncertainties are often off.
        """
        level = band.result["noise_rms"].values[self.y, self.x]
        pattern = band.result["noise_spectrum"].values[None] if self.sigma is None else self.sigma
        known = np.isfinite(pattern)
        power = np.sum(pattern**2, axis=1, where=known) / np.maximum(known.sum(axis=1), 1)
        pattern = pattern[:, channels] / np.sqrt(np.where(power > 0, power, 1))[:, None]
        return level, np.where(pattern > 0, pattern, 1)


def with_spectra(result: xr.Dataset, places: Integers, spectra: Floats) -> xr.Dataset:
    """The components at these places, with other spectra, and only what a model needs."""
    chosen = result.drop_vars(_NOT_OF_THE_MODEL, errors="ignore").isel(component=places)
    return chosen.assign(spectra=chosen["spectra"].copy(data=spectra))


_NOT_OF_THE_MODEL = ("abundance_error", "abundance_denoised", "unclipped", "detected")


def light(model: xr.Dataset, voxels: Voxels) -> Floats:
    """The (pixel, channel) sum of a model's components."""
    return np.nan_to_num(pixel_spectra(model, voxels.y, voxels.x), copy=False).sum(axis=0)


def baselines(result: xr.Dataset, y: Integers, x: Integers) -> tuple[Floats, Floats]:
    """What the instrument adds: (pixel, baseline) amounts of (baseline, channel) shapes."""
    if "baseline_maps" not in result:
        return np.zeros((len(y), 0)), np.zeros((0, result.sizes["spectral"]))
    amounts = result["baseline_maps"].values[:, y, x].T
    return np.nan_to_num(amounts), np.nan_to_num(result["baseline_shapes"].values)


def variance_of(weighted: Floats, correlation: float) -> Floats:
    """Of sums along the last axis of unit noise times `weighted`.

    A result keeps only the channels to an independent sample, so the correlation is taken to be
    a Gaussian that adds up to those.
    """
    if correlation <= 1:
        return np.sum(weighted**2, axis=-1)
    lags = np.arange(-int(2 * correlation), int(2 * correlation) + 1)
    kernels = np.exp(-0.5 * (lags / np.linspace(0.2, correlation / 2.4 + 0.2, 200)[:, None]) ** 2)
    kernel = kernels[np.argmin(abs(kernels.sum(axis=1) - correlation))]
    return np.sum(weighted * ndimage.correlate1d(weighted, kernel, mode="constant"), axis=-1)
