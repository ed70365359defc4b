"""Each component's flux, where it is detected, and its map without the noise."""

from functools import partial

import numpy as np
import xarray as xr

from unmixcore.engine.jobs import run_here
from unmixcore.engine.runner import stage
from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.photometry import fluxes as numerics
from unmixcore.numerics.starts.confidence import traded
from unmixcore.stages import flux_checks

_MAPS = ("component", "y", "x")


@stage("photometry", version=4)
def photometry(
    sample: xr.Dataset, noise: xr.Dataset, found: xr.Dataset, maps: xr.Dataset
) -> xr.Dataset:
    beam_area, count = noise.attrs["beam_area"], found.sizes["component"]
    images, best = maps["unclipped"].values, maps["abundance"].values
    if not found.attrs.get("to_noise", True):
        images = numerics.within_noise(images, best, maps["unclipped_error"].values)
    images = np.nan_to_num(images)
    variance = np.empty_like(images)
    detected, inside = np.zeros((2, *images.shape), bool)
    flux, error = np.zeros((2, count))
    pairs = list(zip(images, maps["unclipped_error"].values, strict=True))
    for k, part in enumerate(run_here(partial(_measure, beam_area), pairs)):
        variance[k], (flux[k], error[k], detected[k], inside[k]) = part
    if count:
        correlation = maps["correlation"].values if "correlation" in maps else np.eye(count)
        best = numerics.denoised(images, variance, correlation, inside, beam_area)
    ratio = flux_checks.ratio_to_observed(sample, noise, found, images, inside)
    surplus = flux * max(1 - 1 / ratio, 0)
    error = np.sqrt(error**2 + _from_spectra(found, flux) ** 2 + surplus**2)
    warnings = flux_checks.cut_lines(found) + flux_checks.unmet_total(ratio)
    if not sample.attrs.get("blanked"):  # there, a gap is empty sky
        warnings += flux_checks.blank_pixels(found, maps, detected, flux, error)
    return xr.Dataset(
        {
            "flux": ("component", flux),
            "flux_error": ("component", error),
            "detected": (_MAPS, detected),
            "abundance_denoised": (_MAPS, best.astype(np.float32)),
        },
        attrs={"warnings": warnings},
    )


def _measure(beam_area: float, pair: tuple[Floats, Floats]) -> tuple[Floats, numerics.Measured]:
    variance = numerics.steadied(pair[1], beam_area)
    return variance, numerics.measure(pair[0], variance, beam_area)


def _from_spectra(found: xr.Dataset, flux: Floats) -> Floats:
    """The error that the spectra's own errors give: in their areas, and in each other's shares."""
    variance = (found["area_error"].values * flux) ** 2 if "area_error" in found else 0 * flux
    if "mixing" in found:
        variance = variance + traded(found["mixing"].values) @ flux**2
    return np.sqrt(variance)
