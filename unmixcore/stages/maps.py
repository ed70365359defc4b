"""Abundance maps for every pixel, one dask chunk at a time."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from unmixcore.engine.runner import Workshop, stage
from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.numerics.maps import MapModel, fit_maps
from unmixcore.numerics.noise.correlation import projected_covariance
from unmixcore.readers.cube import Cube
from unmixcore.readers.voxels.planes import Region
from unmixcore.stages.components import components


class _Fit(NamedTuple):
    cube: Cube
    channels: Integers  # those of the selection that have data
    model: MapModel


@stage("no-spectra", version=1)
def no_spectra(sample: xr.Dataset) -> xr.Dataset:
    """Finding no source is a result. Its residual is the cube."""
    pixels, channels = sample["flux"].shape
    frame = sample.assign(
        channel_used=("channel", np.ones(channels, bool)),
        pixel_used=("pixel", np.zeros(pixels, bool)),
    )
    return components(frame, {"spectra": np.zeros((0, channels))}, {})


@stage("maps", version=1)
def maps(
    cube: Cube, sample: xr.Dataset, noise: xr.Dataset, found: xr.Dataset, *, work: Workshop
) -> xr.Dataset:
    fit = _Fit(cube, sample["index"].values - cube.window[0].start, _model(noise, found))
    sources, tiles = found.sizes["component"], cube.tiles(work.chunk_voxels)
    planes = np.empty((2 * sources + 2, *cube.shape[1:]), np.float32)
    for (y, x), part in zip(tiles, work.parts(_fit_tile, fit, tiles), strict=True):
        planes[:, y, x] = part
    return xr.Dataset(
        {
            "abundance": (("component", "y", "x"), planes[:sources]),
            "abundance_error": (("component", "y", "x"), planes[sources:-2]),
            "residual_rms": (("y", "x"), planes[-2]),
            "noise_rms": (("y", "x"), planes[-1]),
        }
    )


def _model(noise: xr.Dataset, found: xr.Dataset) -> MapModel:
    spectra, level = found["spectra"].values, noise["channel_level"].values
    correlation = noise["correlation"].values
    weights = found.get("weights", found["channel_used"]).values.astype(float)
    mixing: Floats = np.zeros((len(spectra),) * 2)
    covariance = mixing
    if len(spectra):
        root = np.sqrt(weights)
        covariance = projected_covariance(
            np.linalg.pinv(spectra * root).T * root * level, correlation, floor=0
        )
    if "mixing" in found:
        mixing = found["mixing"].values
    return MapModel(
        spectra, weights, level, noise.attrs["roughness"], covariance, mixing,
        found.attrs["floor"], found.attrs.get("to_noise", False),
    )  # fmt: skip


def _fit_tile(fit: _Fit, tile: Region) -> Floats:
    flux, sigma = fit.cube.read(tile)
    channels = slice(None) if len(fit.channels) == len(flux) else fit.channels
    data, sigma = (None if v is None else v.reshape(len(v), -1)[channels] for v in (flux, sigma))
    assert data is not None
    return np.vstack(fit_maps(fit.model, data, sigma), dtype=np.float32).reshape(
        -1, *flux.shape[1:]
    )
