"""Fluxes in the unit that an astronomer would quote for such a cube, where its header allows."""

import math
import re
from contextlib import suppress

import numpy as np
import xarray as xr
from astropy import units as u

from unmixcore.motion import LIGHT_KMS
from unmixcore.numerics.arrays import Floats
from unmixcore.readers.spectral_axis import channel_widths
from unmixcore.readers.units import parse_unit
from unmixcore.results.common_units import energy_per_flux, frequencies
from unmixcore.results.sky_geometry import sky_wcs

_COUNTS = ("", "ct", "count", "counts")
HIGHEST_RADIO = 3e12  # Hz; above it, line fluxes are given as energy and not in Jy km/s


def physical_factors(result: xr.Dataset) -> tuple[list[float], str]:
    """What one unit of each component's `flux` is, and in which unit. Nothing if that is unknown.

    Radio lines are in Jy km/s, or K km/s arcsec2 if the cube holds temperatures. All else is in
    W/m2, or in erg/(s cm2) if the cube's own unit is. Photon counts stay counts.
    """
    text, wcs = result["noise_rms"].attrs["units"], sky_wcs(result)
    if text in _COUNTS and result.attrs["noise"].get("gain") == 1 and result.sizes["component"]:
        return np.nansum(result["spectra"].values, axis=1).tolist(), "ct"
    # Radio headers add the temperature's scale, as in K (Tmb).
    unit, frequency = parse_unit(re.sub(r"^K\s*[(\[].*", "K", text)), frequencies(result)
    if unit is None or not result.sizes["component"]:
        return [], ""
    spectra, speeds = np.nan_to_num(result["spectra"].values), _speed_widths(result, frequency)
    if speeds is not None:
        pixel = math.nan * u.sr if wcs is None else wcs.proj_plane_pixel_area()
        beam = result.attrs["beam"]
        sides = beam.get("BMAJ", math.nan) * beam.get("BMIN", math.nan) * u.deg**2
        per_beam = u.beam * (pixel / (math.pi / math.log(16) * sides)).to("")
        for area, name in (
            (1, "Jy"),
            (u.pix, "Jy"),
            (per_beam, "Jy"),
            (pixel, "Jy"),
            (pixel, "K arcsec2"),
        ):
            with suppress(u.UnitsError):
                factors = spectra @ speeds * (1 * unit * area).to_value(name)
                shown = name.replace("K arcsec2", "K km/s arcsec2").replace("Jy", "Jy km/s")
                return (factors.tolist(), shown) if np.isfinite(factors).all() else ([], "")
    elif frequency is not None:
        watts = np.array(energy_per_flux(result, wcs, frequency))
        if np.isfinite(watts).all():
            return (
                ((1e3 * watts).tolist(), "erg/(s cm2)")
                if "erg" in text
                else (watts.tolist(), "W/m2")
            )
    return [], ""


def _speed_widths(result: xr.Dataset, frequency: Floats | None) -> Floats | None:
    """Each channel's width in km/s, if the cube is one of radio lines."""
    axis = result["spectral"]
    unit = parse_unit(axis.attrs["units"])
    if unit is not None and unit.is_equivalent("km/s"):
        return result["channel_width"].values * unit.to("km/s")
    if frequency is None or frequency.max() > HIGHEST_RADIO:
        return None
    return LIGHT_KMS * channel_widths(frequency) / frequency
