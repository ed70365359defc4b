"""Abundance maps for every pixel, one dask chunk at a time."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from unmixcore.engine.runner import Workshop, stage
from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.numerics.maps import MapModel, Shot, fit_maps
from unmixcore.numerics.noise.scatter import curvature
from unmixcore.numerics.pixel_fit import PixelFit
from unmixcore.numerics.starts.confidence import traded
from unmixcore.numerics.starts.variation import UNSEEN
from unmixcore.readers.cube import Cube
from unmixcore.readers.voxels.planes import Region
from unmixcore.stages.components import components

# Weights that followed a few photons would bias the maps. So each pixel's own model takes over
# from the field's mean spectrum only as it comes to hold this many.
PRIOR_PHOTONS = 50
WILDEST = 10.0  # times its RMS amplitude, that a baseline may reach even in a noisy pixel

_MAPS = ("component", "y", "x")


class _Fit(NamedTuple):
    cube: Cube
    channels: Integers  # those of the selection that have data
    model: MapModel


@stage("no-spectra", version=2)
def no_spectra(sample: xr.Dataset, detected: xr.Dataset | None = None) -> xr.Dataset:
    """Finding no source is a result. Its residual is the cube."""
    pixels, channels = sample["flux"].shape
    frame = sample.assign(
        channel_used=("channel", np.ones(channels, bool)),
        pixel_used=("pixel", np.zeros(pixels, bool)),
    )
    others = {} if detected is None else {"baseline_shapes": detected["baseline_shapes"]}
    return components(frame, {"spectra": np.zeros((0, channels))}, others)


@stage("maps", version=3)
def maps(
    cube: Cube, sample: xr.Dataset, noise: xr.Dataset, found: xr.Dataset, *, work: Workshop
) -> xr.Dataset:
    model = _model(noise, found)
    fit = _Fit(cube, sample["index"].values - cube.window[0].start, model)
    sources, tiles = found.sizes["component"], cube.tiles(work.chunk_voxels)
    planes = np.empty((3 * sources + model.fit.free + 2, *cube.shape[1:]), np.float32)
    for (y, x), part in zip(tiles, work.parts(_fit_tile, fit, tiles), strict=True):
        planes[:, y, x] = part
    abundance, unclipped, error, baselines = np.split(planes[:-2], sources * np.arange(1, 4))
    fitted = xr.Dataset(
        {
            "abundance": (_MAPS, abundance),
            "residual_rms": (("y", "x"), planes[-2]),
            "noise_rms": (("y", "x"), np.maximum(planes[-1], noise.attrs["floor"])),
        }
    )
    if model.floor is not None:  # errors would leave out the bias of the paper's clipping
        return fitted
    spread = model.fit.spread + 1e-300
    return fitted.assign(
        abundance_error=(_MAPS, _whole_error(found, model.fit, abundance, error)),
        unclipped=(_MAPS, unclipped),
        unclipped_error=(_MAPS, error),
        correlation=(("component", "other"), model.fit.covariance / spread / spread.T),
        baseline_maps=(("baseline", "y", "x"), baselines),
    )


def _model(noise: xr.Dataset, found: xr.Dataset) -> MapModel:
    spectra, level = found["spectra"].values, noise["channel_level"].values
    weights = found.get("weights", found["channel_used"]).values.astype(float)
    baselines = (
        found["baseline_shapes"].values * level if "baseline_shapes" in found else spectra[:0]
    )
    return MapModel(
        PixelFit(spectra, baselines, weights, level, noise["correlation"].values),
        _calm(noise, spectra),
        found.attrs["floor"],
        found.attrs.get("to_noise", False),
        _shot(noise),
        float(found["variation"].max()) if "variation" in found else 0.0,
        WILDEST * float(np.percentile(noise["pixel_level"], 95)),
    )


def _calm(noise: xr.Dataset, spectra: Floats) -> Floats:
    """Weights for the residual's squared curvature. They avoid channels where misfit bends it."""
    level, rank, rough = (
        noise["channel_level"].values,
        noise.attrs["rank"],
        noise.attrs["roughness"],
    )
    terms = noise["basis"].values[:rank] * np.sqrt(noise["power"].values[:rank, None])
    frame = np.linalg.qr((spectra / level).T)[0]
    misfit = np.sum(curvature(terms - terms @ frame @ frame.T) ** 2, axis=0) / noise.sizes["pixel"]
    calm = (rough / (rough + misfit)) ** 2
    expected = rough * np.convolve(level**2, [1, 4, 1], "valid")
    return calm * np.sum(level**2) / (calm[1:-1] @ expected)


def _shot(noise: xr.Dataset) -> Shot | None:
    if photon := noise.attrs["photon"]:
        mean = noise["channel_level"].values ** 2
        return Shot(PRIOR_PHOTONS * photon * mean / mean.sum(), np.ones(len(mean)), photon)
    steady = noise["steady_level"].values ** 2
    return Shot(steady, steady / noise.attrs["knee"], 0.0) if noise.attrs["knee"] else None


def _whole_error(found: xr.Dataset, fit: PixelFit, abundance: Floats, noise: Floats) -> Floats:
    """The pixel's noise, the flux that errors in the spectra move between maps, and variation."""
    if "mixing" not in found:
        return noise
    # Variation along another's spectrum is booked as that one's abundance.
    reach, power = np.sum(fit.inverse**2, axis=1), np.diag(fit.gram)
    moved = traded(found["mixing"].values)
    moved += np.outer(reach, (UNSEEN * found["variation"].values) ** 2 * power)
    return np.sqrt(
        noise**2 + np.tensordot(moved.astype(np.float32), np.nan_to_num(abundance) ** 2, 1)
    )


def _fit_tile(fit: _Fit, tile: Region) -> Floats:
    flux, sigma = fit.cube.read(tile)
    channels = slice(None) if len(fit.channels) == len(flux) else fit.channels
    data, sigma = (None if v is None else v.reshape(len(v), -1)[channels] for v in (flux, sigma))
    assert data is not None
    return np.vstack(fit_maps(fit.model, data, sigma), dtype=np.float32).reshape(
        -1, *flux.shape[1:]
    )
