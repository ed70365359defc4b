"""The grid of sky coordinates, interpolated as the page does it, against astropy."""

import numpy as np
import pytest
import xarray as xr
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS
from scipy.ndimage import map_coordinates

from unmixcore.report.packing import Packer
from unmixcore.report.sky import sky_grid


class Unpacked(Packer):
    def doubles(self, values):
        return values


@pytest.mark.parametrize(
    ("kinds", "centre", "pixel", "columns", "rows"),
    [
        (("RA---TAN", "DEC--TAN"), (0, 89.9), 0.005, 2000, 1500),
        (("DEC--SIN", "RA---SIN"), (-30, 359.9), 1e-5, 300, 20),
        (("GLON-CAR", "GLAT-CAR"), (0, 0), 0.25, 1440, 700),
    ],
)
def test_within_a_tenth_of_a_pixel(kinds, centre, pixel, columns, rows):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.cdelt = kinds, centre, (-pixel, pixel)
    wcs.wcs.crpix = (columns + 1) / 2, (rows + 1) / 2
    result = xr.Dataset(
        coords={"x": np.arange(columns), "y": np.arange(rows)},
        attrs={
            "wcs": wcs.to_header_string(),
            "beam": {},
            "settings": {},
            "input": {"shape": [1, rows, columns]},
        },
    )
    grid = sky_grid(result, Unpacked())["vectors"]
    across, up = np.random.default_rng(0).random((2, 500))
    shown = [
        map_coordinates(part, np.array([up, across]) * (len(part) - 1), order=1) for part in grid
    ]
    true = wcs.pixel_to_world(across * columns - 0.5, up * rows - 0.5)
    shown = SkyCoord(*shown, representation_type="cartesian", frame=true.frame.name)
    assert shown.separation(true).deg.max() < 0.1 * pixel
