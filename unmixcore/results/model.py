"""What a result says that the cube holds: its model, and the velocities and widths in it."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.numerics.model import kernels
from unmixcore.numerics.model.grid import Grid
from unmixcore.results.doppler import doppler_coordinate, doppler_grid
from unmixcore.results.zarr_store import result_axis

CHUNK_VOXELS = 1 << 22


class Emitter(NamedTuple):
    """Turns the maps that `parameters` names into spectra. It is small, so workers get a copy."""

    spectra: Floats
    parameters: tuple[str, ...] = ("abundance",)
    channels: Integers | None = None  # those that were fitted, in the grid's order
    grid: Grid | None = None
    line_width: Floats | None = None

    def component(self, k: int, abundance: Floats, *fields: Floats) -> Floats:
        """The (pixel, spectral) light of one component, from its values in those pixels."""
        profile = self.spectra[k]
        if self.grid is not None and self.line_width is not None and abundance.size:
            (shift, broadening), width = np.nan_to_num(fields), self.line_width[k]
            spread, step = np.log1p(broadening * np.abs(broadening) / width**2), self.grid.step
            moved = kernels.shifted(
                self.grid, profile[self.channels], shift / step, spread, width / step
            )
            profile = np.tile(profile, (len(abundance), 1))
            profile[:, self.channels] = moved
        return abundance[:, None] * profile

    def cube(self, *maps: Floats) -> Floats:
        """The (spectral, y, x) sum of all components, from their (component, y, x) maps."""
        if self.grid is None:
            return np.tensordot(self.spectra.T, maps[0], 1)
        each = zip(*(values.reshape(len(values), -1) for values in maps), strict=True)
        total = sum(self.component(k, *own) for k, own in enumerate(each))
        return np.transpose(total).reshape(-1, *maps[0].shape[1:])


def emitter_of(result: xr.Dataset) -> Emitter:
    spectra = result["spectra"].values
    if "shift" not in result or not (result["moves"] | result["broadens"]).values.any():
        return Emitter(spectra)
    used = np.flatnonzero(result["channel_used"].values)
    grid, order = doppler_grid(result_axis(result), used)
    parameters = ("abundance", "shift", "broadening")
    return Emitter(spectra, parameters, used[order], grid, result["line_width"].values)


def model_cube(result: xr.Dataset, *, instrument: bool = False) -> xr.DataArray:
    """The sources' light, as a lazy (spectral, y, x) array in the cube's unit.

    That is spectra times abundances, after each pixel's shift and broadening if there are any.
    With `instrument`, it is what the cube should hold: that light through the air's
    `transmission`, plus the baselines. The report draws this one.
    """
    import dask.array as da

    rows = max(CHUNK_VOXELS // (result.sizes["spectral"] * result.sizes["x"]), 1)
    seen, emitter = result["residual_rms"].notnull().chunk(y=rows, x=-1), emitter_of(result)
    if result.sizes["component"]:
        maps = [result[name].chunk(component=-1, y=rows, x=-1).data for name in emitter.parameters]
        chunks = ((result.sizes["spectral"],), *maps[0].chunks[1:])
        voxels = da.map_blocks(emitter.cube, *maps, chunks=chunks, meta=np.zeros((0, 0, 0)))
        model = xr.DataArray(voxels, [result[name] for name in ("spectral", "y", "x")])
    else:
        model = xr.zeros_like(result["channel_width"]).chunk(-1).where(seen)
    if instrument:
        model = model * result.get("transmission", 1)
    if instrument and result.sizes.get("baseline"):
        amounts = result["baseline_maps"].chunk(baseline=-1, y=rows, x=-1)
        model = model + xr.dot(result["baseline_shapes"], amounts, dim="baseline")
    model = model.transpose("spectral", "y", "x").rename("model")
    model.attrs = {"units": result["residual_rms"].attrs["units"]}
    return model


def pixel_spectra(result: xr.Dataset, y: Integers, x: Integers) -> Floats:
    """The (component, pixel, spectral) emission at these rows and columns of the maps."""
    emitter = emitter_of(result)
    maps = [result[name].values[:, y, x] for name in emitter.parameters]
    each = [emitter.component(k, *own) for k, own in enumerate(zip(*maps, strict=True))]
    return np.reshape(each, (len(each), len(y), result.sizes["spectral"]))


def velocity_maps(result: xr.Dataset) -> xr.DataArray:
    """Each component's centroid in each pixel, or on a wavelength or frequency axis its shift."""
    coordinate, maps = doppler_coordinate(result_axis(result)), result["shift"]
    if coordinate.absolute:
        weights = np.nan_to_num(result["spectra"].values) * result["channel_width"].values
        maps = maps + xr.DataArray(weights @ coordinate.values, dims="component")
    name = "Velocity" if coordinate.unit == "km/s" else "Centroid"
    return _where_measured(result, maps, name if coordinate.absolute else "Doppler shift")


def width_maps(result: xr.Dataset) -> xr.DataArray:
    """The standard deviation of each component's lines in each pixel."""
    added = result["broadening"] * abs(result["broadening"])
    return _where_measured(result, (added + result["line_width"] ** 2) ** 0.5, "Line width, σ")  # noqa: RUF001


def _where_measured(result: xr.Dataset, maps: xr.DataArray, name: str) -> xr.DataArray:
    seen = xr.where(
        result["moves"],
        result["shift_error"] < result["line_width"] / 2,
        result["abundance"] > 2 * result["abundance_error"],
    )
    maps = maps.where(seen)
    maps.attrs = {"units": result["shift"].attrs["units"], "long_name": name}
    return maps
