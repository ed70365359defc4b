"""A result's model cube, computed only as far as it is used."""

import xarray as xr

CHUNK_VOXELS = 1 << 22


def model_cube(result: xr.Dataset) -> xr.DataArray:
    """Spectra times abundances, as a lazy (spectral, y, x) array in the cube's unit."""
    rows = max(CHUNK_VOXELS // (result.sizes["spectral"] * result.sizes["x"]), 1)
    seen = result["residual_rms"].notnull().chunk(y=rows, x=-1)
    if result.sizes["component"]:
        maps = result["abundance"].chunk(component=-1, y=rows, x=-1)
        model = xr.dot(result["spectra"].chunk(-1), maps, dim="component", optimize=True)
    else:
        model = xr.zeros_like(result["channel_width"]).chunk(-1).where(seen)
    model = model.transpose("spectral", "y", "x").rename("model")
    model.attrs = {"units": result["residual_rms"].attrs["units"]}
    return model
