"""Positions and fluxes in units that are the same for every cube, where its header allows."""

from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from astropy import units as u
from scipy import ndimage

from unmixcore.motion import LIGHT_KMS
from unmixcore.numerics.arrays import Floats
from unmixcore.readers.beams import solid_angle
from unmixcore.readers.brightness import brightness_unit
from unmixcore.readers.fits.sky import sky_positions
from unmixcore.readers.spectral_axis import channel_widths
from unmixcore.results.pictures import binned, step_for
from unmixcore.results.sky_geometry import sky_wcs, solid_angles
from unmixcore.results.zarr_store import result_axis

AREA_SAMPLES = 128  # along a side; a pixel's solid angle changes slowly over a field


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
        for row, (ra, dec) in zip([field, *added], icrs(wcs, np.array(places)), strict=False):
            row |= {"ra": ra, "dec": dec}
    if frequency is not None:
        axis = result["spectral"].values
        order, energy = np.argsort(axis), energy_per_flux(result, frequency).tolist()
        for row, more, factor in zip(rows, added, energy, strict=True):
            at = float(np.interp(row["peak"], axis[order], frequency[order])) / 1e9
            more |= {"peak_frequency": at, "peak_wavelength": LIGHT_KMS / at}  # km/s over GHz: um
            if "flux" in result:  # a mere sum of a map is not fit to quote
                more |= {f"energy_{key}": row[key] * factor for key in ("flux", "flux_error")}
    return field, [row | more for row, more in zip(rows, added, strict=True)]


def _emission(result: xr.Dataset, place: int) -> Floats:
    image = np.nan_to_num(result.get("abundance_denoised", result["abundance"]).values[place])
    image = -image if image.sum() < 0 else image  # an absorber is where it absorbs most
    # The noise at a field's edge can outshine a source.
    return image * result["detected"].values[place] if "detected" in result else image


def _brightest_part(result: xr.Dataset, place: int, otherwise: Floats) -> Floats:
    """(y, x) of the centroid of what lies above half the map's peak, and around that peak."""
    image = _emission(result, place)
    peak = np.unravel_index(np.argmax(image), image.shape)
    if not image[peak] > 0:
        return otherwise
    excess = image - image[peak] / 2
    parts = ndimage.label(excess > 0)[0]
    return np.array(ndimage.center_of_mass(excess * (parts == parts[peak])))


def icrs(wcs: Any, places: Floats) -> list[tuple[float, float]]:
    """Nothing for coordinates that are not on the sky, such as those of the Sun's disc."""
    if wcs.wcs.lngtyp == "RA" and wcs.wcs.radesys == "ICRS":  # spares a slow import
        world = wcs.all_pix2world(places[:, ::-1], 0)[:, [wcs.wcs.lng, wcs.wcs.lat]]
        return [(ra % 360, dec) for ra, dec in world.tolist()]
    if (sky := sky_positions(wcs, *places.T[::-1])) is None:
        return []
    return list(zip(sky.icrs.ra.deg.tolist(), sky.icrs.dec.deg.tolist(), strict=True))


def frequencies(result: xr.Dataset) -> Floats | None:
    return result_axis(result).frequencies


def flux_unit(result: xr.Dataset) -> u.UnitBase | None:
    return brightness_unit(result["noise_rms"].attrs["units"])


def energy_per_flux(result: xr.Dataset, frequency: Floats) -> Floats:
    """For each component, the W/m2 of one unit of its map in one pixel; NaN if unknown."""
    if (unit := flux_unit(result)) is not None:
        hertz, value = frequency * u.Hz, np.ones(len(frequency)) * unit
        if unit.is_equivalent(u.K):
            value = value.to("Jy/sr", u.brightness_temperature(hertz))
        for extent in pixel_extents(result):
            with suppress(u.UnitsError):
                density = (value * extent).to_value("W / (m2 Hz)", u.spectral_density(hertz))
                return np.nan_to_num(result["spectra"].values) * density @ channel_widths(frequency)
    return np.full(result.sizes["component"], np.nan)


def pixel_extents(result: xr.Dataset) -> list[u.Quantity]:
    """A pixel, for each (component, channel), in all that a cube's unit may be per."""
    beam, one = result.attrs["beam"], np.ones(result["spectra"].shape)
    single = solid_angle(3600 * beam.get("BMAJ", np.nan), 3600 * beam.get("BMIN", np.nan))
    beams = np.asarray(result.get("channel_beam", single)) * u.arcsec**2
    pixel = one * _pixel_areas(result)[:, None] * u.sr
    return [one * u.one, one * u.pix, pixel, (pixel / beams).to("") * u.beam]


def _pixel_areas(result: xr.Dataset) -> Floats:
    """In steradians, averaged over each component's flux, since projections stretch the sky."""
    areas = np.full(result.sizes["component"], np.nan)
    if (wcs := sky_wcs(result)) is None:
        return areas
    step = step_for(result, AREA_SAMPLES)
    y, x = (binned(np.arange(result.sizes[side], dtype=float), step, (0,)) for side in "yx")
    local = solid_angles(wcs, *np.meshgrid(y, x, indexing="ij"))
    on_sky = np.isfinite(local)
    for n in range(len(areas) if on_sky.any() else 0):
        weights = binned(np.maximum(_emission(result, n), 0), step)[on_sky]
        areas[n] = np.average(local[on_sky], weights=weights if weights.any() else None)
    return areas
