"""Each component's flux, where it is detected, and its map without the noise."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from unmixcore.engine.jobs import run_here
from unmixcore.engine.runner import stage
from unmixcore.findings.rule import Finding
from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.fit import budget
from unmixcore.numerics.noise.model import NoiseModel
from unmixcore.numerics.photometry import fluxes as numerics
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
    group_flux: Floats
    group_flux_error: Floats
    detected: Mask
    abundance_denoised: Floats
    findings: list[Finding]


@stage("photometry", version=10)
def photometry(sample: Sample, noise: NoiseModel, found: Spectra, maps: Maps) -> Photometry:
    """A group is measured as a whole, which is known far better than its parts."""
    assert maps.unclipped is not None
    assert maps.unclipped_error is not None
    beam_area = found.motion.beam_area if found.motion else noise.beam_area
    images, best, group = maps.unclipped, maps.abundance, found.group
    if not found.to_noise:
        images = numerics.within_noise(images, best, maps.unclipped_error)
    images, copies = np.nan_to_num(images), np.sqrt(bin_sizes(sample, noise, images.shape[1:]))
    firsts, errors = np.unique(group, return_index=True)[1], maps.unclipped_error * copies
    is_grouped = len(firsts) < len(group) and maps.total_error is not None
    totals = np.add.reduceat(images, firsts) if is_grouped else images
    total_errors = maps.total_error[firsts] * copies if is_grouped else errors  # type: ignore[index]

    variance = np.empty_like(totals)
    detected, inside = np.zeros((2, *totals.shape), bool)
    total, total_noise = np.zeros((2, len(totals)))
    pairs = list(zip(totals, total_errors, strict=True))
    for g, part in enumerate(run_here(partial(_measure, beam_area), pairs)):
        variance[g], (total[g], total_noise[g], detected[g], inside[g]) = part
    flux: Floats = total
    flux_noise: Floats = total_noise
    if len(totals):
        correlation = np.eye(len(totals)) if maps.correlation is None else maps.correlation
        best = numerics.denoised(totals, variance, correlation, inside, beam_area)
    if is_grouped:
        flux, flux_noise = numerics.of_members(
            images, errors, inside[group], group, total, beam_area
        )
        best = best[group] * numerics.shares(maps.abundance, group, beam_area)
        flux_noise = np.where(np.bincount(group)[group] > 1, flux_noise, total_noise[group])

    ratio = flux_checks.ratio_to_observed(sample, noise, found, maps, images, inside[group])
    surplus = max(1 - 1 / ratio, 0)
    mixing = np.zeros((len(found),) * 2) if found.mixing is None else found.mixing
    area_error = 0 * flux if found.area_error is None else found.area_error
    error = budget.whole_error(flux_noise, flux, budget.traded(mixing, area_error))
    error = np.hypot(error, surplus * flux)
    total_error = np.sqrt(total_noise**2 + budget.of_totals(mixing, area_error, flux, group))
    total_error = np.hypot(total_error, surplus * total)  # it is common to a group's components
    findings = flux_checks.cut_lines(found) + flux_checks.unmet_total(ratio)
    if found.motion:  # fixed spectra's baselines are noise about zero
        findings += flux_checks.held_by_baselines(sample, noise, found, maps, inside, flux)
    if not sample.blanked:  # there, a gap is empty sky
        findings += flux_checks.blank_pixels(found, maps, detected[group], flux, error)
    return Photometry(
        flux, error, total[group], total_error[group], detected[group], best.astype("f4"), findings
    )


def _measure(beam_area: float, pair: tuple[Floats, Floats]) -> tuple[Floats, numerics.Measured]:
    variance = numerics.steadied(pair[1], beam_area)
    return variance, numerics.measure(pair[0], variance, beam_area)
