"""Positions and fluxes in units that are the same for every cube, where its header allows."""

import math
import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from astropy import units as u
from scipy import ndimage

from unmixcore.exceptions import InputError
from unmixcore.motion import LIGHT_KMS
from unmixcore.numerics.arrays import Floats
from unmixcore.readers.spectral_axis import SpectralAxis, channel_widths
from unmixcore.readers.units import parse_unit
from unmixcore.results.sky_geometry import sky_wcs
from unmixcore.results.zarr_store import result_axis


def in_common_units(
    result: xr.Dataset, rows: list[dict[str, Any]]
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The field's centre and beam, and the components' `rows` with what can be added to them."""
    wcs, beam, frequency = sky_wcs(result), result.attrs["beam"], frequencies(result)
    field: dict[str, Any] = {"unit": result["noise_rms"].attrs["units"]}
    if beam:
        field |= {"beam_major": 3600 * beam["BMAJ"], "beam_minor": 3600 * beam["BMIN"]}
        field["beam_angle"] = beam["BPA"]
    added: list[dict[str, Any]] = [{} for _ in rows]
    if wcs is not None:
        centre = (np.array(result["noise_rms"].shape) - 1) / 2
        places = [centre, *(_brightest_part(result, n, centre) for n in range(len(rows)))]
        for row, (ra, dec) in zip([field, *added], _icrs(wcs, np.array(places)), strict=False):
            row |= {"ra": ra, "dec": dec}
    if frequency is not None:
        axis = result["spectral"].values
        order, energy = np.argsort(axis), energy_per_flux(result, wcs, frequency)
        for row, more, factor in zip(rows, added, energy, strict=True):
            at = float(np.interp(row["peak"], axis[order], frequency[order])) / 1e9
            more |= {"peak_frequency": at, "peak_wavelength": LIGHT_KMS / at}  # km/s over GHz: um
            more |= {f"energy_{k}": row[k] * factor for k in ("flux", "flux_error") if k in row}
    return field, [row | more for row, more in zip(rows, added, strict=True)]


def _brightest_part(result: xr.Dataset, number: int, otherwise: Floats) -> Floats:
    """(y, x) of the centroid of what lies above half the map's peak, and around that peak."""
    image = np.nan_to_num(result.get("abundance_denoised", result["abundance"]).values[number])
    if "detected" in result:  # the noise at a field's edge can outshine a source
        image = image * result["detected"].values[number]
    peak = np.unravel_index(np.argmax(image), image.shape)
    if not image[peak] > 0:
        return otherwise
    excess = image - image[peak] / 2
    parts = ndimage.label(excess > 0)[0]
    return np.array(ndimage.center_of_mass(excess * (parts == parts[peak])))


def _icrs(wcs: Any, places: Floats) -> list[tuple[float, float]]:
    """Nothing for coordinates that are not on the sky, such as those of the Sun's disc."""
    if wcs.wcs.lngtyp == "RA" and wcs.wcs.radesys == "ICRS":  # spares a slow import
        world = wcs.all_pix2world(places[:, ::-1], 0)[:, [wcs.wcs.lng, wcs.wcs.lat]]
        return [(ra % 360, dec) for ra, dec in world.tolist()]
    with suppress(Exception), warnings.catch_warnings():  # each kind of frame has its own errors
        warnings.simplefilter("ignore")
        sky = wcs.array_index_to_world(*places.T).icrs
        return list(zip(sky.ra.deg.tolist(), sky.dec.deg.tolist(), strict=True))
    return []


def frequencies(result: xr.Dataset) -> Floats | None:
    axis = result_axis(result)
    with suppress(InputError), np.errstate(divide="ignore", invalid="ignore"):
        values = SpectralAxis(axis.values, "Hz", "FREQ", axis.rest_frequency).convert(axis)
        if axis.unit and np.isfinite(values).all() and values.min() > 0:
            return values
    return None


def energy_per_flux(result: xr.Dataset, wcs: Any, frequency: Floats) -> list[float]:
    """For each component, the W/m2 of one unit of its map in one pixel; NaN if unknown."""
    # Radio headers add the temperature's scale, as in K (Tmb).
    unit = parse_unit(re.sub(r"^K\s*[(\[].*", "K", result["noise_rms"].attrs["units"]))
    if unit is None:
        return [math.nan] * result.sizes["component"]
    pixel = math.nan * u.sr if wcs is None else wcs.proj_plane_pixel_area().to(u.sr)
    beam, hertz = result.attrs["beam"], frequency * u.Hz
    beam_area = math.pi / math.log(16) * beam.get("BMAJ", math.nan) * beam.get("BMIN", 1) * u.deg**2
    density = np.full(len(frequency), np.nan)
    is_temperature = unit.is_equivalent(u.K)
    rules = u.brightness_temperature(hertz, pixel) if is_temperature else u.spectral_density(hertz)
    for per_pixel in (1, u.pix, pixel, u.beam * (pixel / beam_area).to("")):
        with suppress(u.UnitsError):
            density = (np.ones(len(hertz)) * unit * per_pixel).to_value("W / (m2 Hz)", rules)
            break
    return (
        np.nan_to_num(result["spectra"].values) @ (density * channel_widths(frequency))
    ).tolist()
