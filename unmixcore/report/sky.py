"""Sky coordinates for the page, as a coarse grid that serves any projection and distortion."""

from typing import Any

import numpy as np
import xarray as xr

from unmixcore.report.packing import Packer
from unmixcore.results.sky_geometry import COORDINATE_NAMES, beam_ellipse, sky_wcs

GRID_POINTS = 33  # along a side: a 10 degree field is then interpolated to 0.05 arcseconds


def sky_grid(result: xr.Dataset, pack: Packer) -> dict[str, Any] | None:
    """Unit vectors from edge to edge of the maps. Unlike angles, they have no wrap and no pole."""
    if (wcs := sky_wcs(result)) is None:
        return None
    x, y = np.meshgrid(*(np.linspace(-0.5, result.sizes[axis] - 0.5, GRID_POINTS) for axis in "xy"))
    axes = [wcs.wcs.lng, wcs.wcs.lat]
    longitude, latitude = np.radians(wcs.all_pix2world(x, y, 0))[axes]
    vectors = np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude)
    kinds = [wcs.wcs.ctype[axis][:4].rstrip("-") for axis in axes]
    beam = beam_ellipse(result, wcs)
    return {
        "vectors": pack.doubles(np.array([*vectors, np.sin(latitude)])),
        "kinds": kinds,
        "names": [COORDINATE_NAMES.get(kind, kind) for kind in kinds],
        "beam": beam and beam._asdict(),
    }
