"""Fluxes in the unit that an astronomer would quote for such a cube, where its header allows."""

import re
from contextlib import suppress
from itertools import product

import numpy as np
import xarray as xr
from astropy import units as u

from unmixcore.motion import LIGHT_KMS
from unmixcore.numerics.arrays import Floats
from unmixcore.readers.spectral_axis import channel_widths
from unmixcore.readers.units import parse_unit
from unmixcore.results.common_units import energy_per_flux, flux_unit, frequencies, pixel_extents
from unmixcore.results.doppler import doppler_coordinate
from unmixcore.results.zarr_store import result_axis

_COUNTS = re.compile(r"((cts?|counts?|photons?|ph) ?(/ ?pix(el)?|pix(el)?-1)?)?", re.IGNORECASE)
# The slash comes last, since astropy divides by all that follows one.
_RADIO_UNITS = {"Jy": "Jy km/s", "K arcsec2": "K arcsec2 km/s"}
HIGHEST_RADIO = 3e12  # Hz; above it, line fluxes are given as energy and not in Jy km/s


def physical_factors(result: xr.Dataset) -> tuple[list[float], str]:
    """What one unit of each component's `flux` is, and in which unit. Nothing if that is unknown.

    Radio lines are in Jy km/s, or K arcsec2 km/s if the cube holds temperatures. All else is in
    W/m2, or in erg/(s cm2) if the cube's own unit is. Photon counts stay counts.
    A result without `flux` has only the sums of its maps, which are too high to quote.
    """
    if "flux" not in result or not result.sizes["component"]:
        return [], ""
    text, spectra = result["noise_rms"].attrs["units"], np.nan_to_num(result["spectra"].values)
    if _COUNTS.fullmatch(text) and result.attrs["noise"].get("gain") == 1:
        return spectra.sum(axis=1).tolist(), "ct"
    unit, frequency = flux_unit(result), frequencies(result)
    if unit is not None and (speeds := _speed_widths(result, frequency)) is not None:
        for extent, (name, shown) in product(pixel_extents(result), _RADIO_UNITS.items()):
            with suppress(u.UnitsError):
                return _if_known(spectra * (extent * unit).to_value(name) @ speeds, shown)
    if frequency is not None:
        watts = energy_per_flux(result, frequency)
        return _if_known(1e3 * watts, "erg/(s cm2)") if "erg" in text else _if_known(watts, "W/m2")
    return [], ""


def _if_known(factors: Floats, unit: str) -> tuple[list[float], str]:
    return (factors.tolist(), unit) if np.isfinite(factors).all() else ([], "")


def _speed_widths(result: xr.Dataset, frequency: Floats | None) -> Floats | None:
    """Each channel's width in km/s, if the cube is one of radio lines."""
    axis = result["spectral"]
    unit = parse_unit(axis.attrs["units"])
    if unit is not None and unit.is_equivalent("km/s"):
        return result["channel_width"].values * unit.to("km/s")
    if frequency is None and axis.attrs.get("ctype") in ("ZOPT", "BETA"):
        return channel_widths(doppler_coordinate(result_axis(result)).values)
    if frequency is None or frequency.max() > HIGHEST_RADIO:
        return None
    return LIGHT_KMS * channel_widths(frequency) / frequency
