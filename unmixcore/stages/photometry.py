"""Each component's flux, where it is detected, and its map without the noise."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from unmixcore.engine.jobs import run_here
from unmixcore.engine.runner import stage
from unmixcore.findings.rule import Finding
from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.noise.model import NoiseModel
from unmixcore.numerics.photometry import fluxes as numerics
from unmixcore.numerics.starts.confidence import traded
from unmixcore.stages import flux_checks
from unmixcore.stages.maps import Maps
from unmixcore.stages.noise import bin_sizes
from unmixcore.stages.sample import Sample
from unmixcore.stages.spectra import Spectra


@dataclass(frozen=True)
class Photometry:
    """A result has the arrays under these names."""

    flux: Floats
    flux_error: Floats
    detected: Mask
    abundance_denoised: Floats
    findings: list[Finding]


@stage("photometry", version=6)
def photometry(sample: Sample, noise: NoiseModel, found: Spectra, maps: Maps) -> Photometry:
    assert maps.unclipped is not None
    assert maps.unclipped_error is not None
    beam_area, count = noise.beam_area, len(found)
    images, best = maps.unclipped, maps.abundance
    if not found.to_noise:
        images = numerics.within_noise(images, best, maps.unclipped_error)
    images = np.nan_to_num(images)
    variance = np.empty_like(images)
    detected, inside = np.zeros((2, *images.shape), bool)
    flux, error = np.zeros((2, count))
    errors = maps.unclipped_error * np.sqrt(bin_sizes(sample, noise, images.shape[1:]))
    pairs = list(zip(images, errors, strict=True))
    for k, part in enumerate(run_here(partial(_measure, beam_area), pairs)):
        variance[k], (flux[k], error[k], detected[k], inside[k]) = part
    if count:
        correlation = np.eye(count) if maps.correlation is None else maps.correlation
        best = numerics.denoised(images, variance, correlation, inside, beam_area)
    ratio = flux_checks.ratio_to_observed(sample, noise, found, images, inside)
    surplus = flux * max(1 - 1 / ratio, 0)
    error = np.sqrt(error**2 + _from_spectra(found, flux) ** 2 + surplus**2)
    findings = flux_checks.cut_lines(found) + flux_checks.unmet_total(ratio)
    if not sample.blanked:  # there, a gap is empty sky
        findings += flux_checks.blank_pixels(found, maps, detected, flux, error)
    return Photometry(flux, error, detected, best.astype(np.float32), findings)


def _measure(beam_area: float, pair: tuple[Floats, Floats]) -> tuple[Floats, numerics.Measured]:
    variance = numerics.steadied(pair[1], beam_area)
    return variance, numerics.measure(pair[0], variance, beam_area)


def _from_spectra(found: Spectra, flux: Floats) -> Floats:
    """The error that the spectra's own errors give: in their areas, and in each other's shares."""
    variance = 0 * flux if found.area_error is None else (found.area_error * flux) ** 2
    if found.mixing is not None:
        variance = variance + traded(found.mixing) @ flux**2
    return np.sqrt(variance)
