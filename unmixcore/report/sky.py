"""Sky coordinates for the page, as a coarse grid that serves any projection and distortion."""

from typing import Any

import numpy as np
import xarray as xr

from unmixcore.numerics.arrays import Floats
from unmixcore.report.packing import Packer
from unmixcore.results.sky_geometry import beam_ellipse, coordinate_name, sky_wcs

TOLERANCE = 0.05  # pixels, for coordinates that are given to a tenth of one
_GRID_POINTS = (9, 17, 33, 65, 129)  # along a side; the last serves the whole sky in 0.4 MB


def sky_grid(result: xr.Dataset, pack: Packer) -> dict[str, Any] | None:
    """Unit vectors from edge to edge of the maps. Unlike angles, they have no wrap and no pole."""
    if (wcs := sky_wcs(result)) is None:
        return None
    axes = [wcs.wcs.lng, wcs.wcs.lat]
    pixel = np.radians(np.linalg.svd(wcs.pixel_scale_matrix, compute_uv=False).min())
    for points in _GRID_POINTS:
        x, y = np.meshgrid(*(np.linspace(0, result.sizes[axis], points) - 0.5 for axis in "xy"))
        east, north = np.radians(wcs.all_pix2world(x, y, 0))[axes]
        vectors = np.array(
            [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
        )
        if _interpolation_error(vectors) < TOLERANCE * pixel:
            break
    kinds = [wcs.wcs.ctype[axis][:4].rstrip("-") for axis in axes]
    beam = beam_ellipse(result, wcs)
    return {
        "vectors": pack.doubles(vectors),
        "kinds": kinds,
        "names": [coordinate_name(wcs, kind) for kind in kinds],
        "beam": beam and beam._asdict(),
    }


def _interpolation_error(vectors: Floats) -> float:
    """Radians, at most. It is an eighth of the grid's bend along the sphere, for each direction."""
    error = 0.0
    for grid in (vectors, vectors.swapaxes(1, 2)):
        bends = np.linalg.norm(np.cross(np.diff(grid, 2), grid[..., 1:-1], axis=0), axis=0)
        error += np.nan_to_num(bends).max() / 8
    return error
