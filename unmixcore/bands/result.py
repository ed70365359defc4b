"""What a result says of each of its files."""

from pathlib import Path

import numpy as np
import xarray as xr

from unmixcore.bands.cube import JoinedCube
from unmixcore.numerics.arrays import Floats, Integers, every_nth
from unmixcore.numerics.rebin import Channels, covered_share
from unmixcore.readers.cube import Cube
from unmixcore.readers.spectral_axis import channel_widths
from unmixcore.results import schema
from unmixcore.results.model import pixel_spectra
from unmixcore.text.decoding import printable

SOME_PIXELS = 64  # give a median residual to a few percent


def with_bands(result: xr.Dataset, cube: Cube) -> xr.Dataset:
    if not isinstance(cube, JoinedCube):
        return result
    bands, axis = cube.bands, Channels(cube.axis.values, cube.axis.widths)
    owner = np.empty(len(axis.centres), int)
    adjustment = np.ones((len(bands), *cube.flux.shape[1:]), np.float32)
    for n, band in enumerate(bands):
        adjustment[n][band.footing.box] = 1 if band.adjustment is None else band.adjustment
        owner[band.course.places] = n
    # A file's range includes what it shares with a neighbour, whose channels stand in there.
    covered = [
        covered_share(Channels(b.course.values, channel_widths(b.course.values)), axis)
        for b in bands
    ]
    shares = np.array(covered) * axis.widths @ np.nan_to_num(result["spectra"].values).T
    values = {
        "band": np.arange(len(bands)),
        "band_name": np.array([printable(Path(band.cube.name).name) for band in bands]),
        "band_factor": np.array([band.factor for band in bands]),
        "band_factor_error": np.array([band.factor_error for band in bands]),
        "band_adjustment": adjustment[:, *cube.window[1:]],
        "band_offset": np.array([band.course.offset for band in bands]),
        "band_residual": _residuals(result, cube, owner),
        "channel_band": owner,
    }
    for name in {"abundance", "abundance_error"} & set(result):
        values[f"band_{name}"] = np.abs(shares)[..., None, None] * result[name].values
    units = {"axis": cube.axis.unit, "integral": result["abundance"].attrs["units"]}
    return result.assign(schema.build(values, units, {})).assign_attrs(joined_as=cube.kind)


def _residuals(result: xr.Dataset, cube: JoinedCube, owner: Integers) -> Floats:
    """The median over some of the pixels that shaped the spectra."""
    used = result["pixel_used"].values
    places = np.argwhere(used if used.any() else np.isfinite(result["noise_rms"].values))
    y, x = places[every_nth(len(places), SOME_PIXELS)].T
    left = -pixel_spectra(result, y, x).sum(axis=0)
    if "baseline_maps" in result:
        left -= result["baseline_maps"].values[:, y, x].T @ result["baseline_shapes"].values
    data = np.full_like(left, np.nan)
    for spectrum, row, column in zip(data, y.tolist(), x.tolist(), strict=True):
        flux = cube.read((slice(row, row + 1), slice(column, column + 1))).flux
        spectrum[cube.window[0]] = flux[:, 0, 0] * np.float64(cube.scale)
    level = result["noise_spectrum"].values
    noise = np.outer(result["noise_rms"].values[y, x], level / np.sqrt(np.nanmean(level**2)))
    squares = np.ma.masked_invalid(((data + left) / noise) ** 2)
    each = [np.ma.median(squares[:, owner == n].mean(axis=1)) for n in range(len(cube.bands))]
    return np.sqrt(np.ma.filled(np.ma.stack(each), np.nan))
