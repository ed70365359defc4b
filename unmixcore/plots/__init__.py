"""Figures for papers, as matplotlib functions.

Each takes a result and optional axes, and returns the axes. Without axes it makes a figure.
Maps show sky coordinates on their own figure, or on axes made with `projection=sky_wcs(result)`.
"""

from unmixcore.plots.curves import channels_used, eigenvalues, example_fit, overlay, spectra
from unmixcore.plots.images import abundance, composite, pixels_used, residuals
from unmixcore.plots.kinematics import group_maps, line_width, velocity
from unmixcore.results.sky_geometry import sky_wcs

__all__ = [
    "abundance",
    "channels_used",
    "composite",
    "eigenvalues",
    "example_fit",
    "group_maps",
    "line_width",
    "overlay",
    "pixels_used",
    "residuals",
    "sky_wcs",
    "spectra",
    "velocity",
]
