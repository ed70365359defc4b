"""Warnings for fluxes that lack what the cube never showed, or that the cube does not bear out."""

import numpy as np
from scipy import ndimage

from unmixcore.findings import fitting
from unmixcore.findings.rule import Finding
from unmixcore.numerics import pyramid
from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.noise.correlation import correlation_length
from unmixcore.numerics.noise.model import NoiseModel
from unmixcore.stages.maps import Maps
from unmixcore.stages.sample import Sample
from unmixcore.stages.spectra import Spectra

MATERIAL = 0.05  # share of a flux; calibration is seldom better
SURE = 4.0  # standard deviations by which the model's total must differ from the cube's
WIDEST_HOLE = 5  # pixels; a wider gap that reaches the border is the field's own edge
CUT = 0.1  # of its peak; a Gaussian that is cut there loses 2% of its flux


def blank_pixels(
    found: Spectra, maps: Maps, detected: Mask, flux: Floats, error: Floats
) -> list[Finding]:
    """Holes in the field, and pixels that lack a component's channels, hide some of its flux."""
    images, observed = maps.abundance, np.isfinite(maps.residual_rms)
    if not np.isnan(images.sum()):
        return []
    field = ndimage.grey_closing(np.pad(observed, WIDEST_HOLE), WIDEST_HOLE + 1)
    field = ndimage.binary_fill_holes(field)[WIDEST_HOLE:-WIDEST_HOLE, WIDEST_HOLE:-WIDEST_HOLE]
    findings = []
    for k, (image, lit) in enumerate(zip(images, detected, strict=True)):
        holes = field & np.isnan(image) & ndimage.binary_dilation(lit, iterations=WIDEST_HOLE)
        lost = pyramid.bridged(image)[holes].sum() if holes.any() else 0
        if lost > max(error[k], flux[k] * MATERIAL / 2, 0):
            share = lost / (lost + abs(flux[k]))
            findings.append(fitting.MISSING_PIXELS(k, name=_name(found, k), share=share))
            findings.append(fitting.LACKS_DATA(k, share=share))
    return findings


def cut_lines(found: Spectra) -> list[Finding]:
    used, lower = found.channel_used, found.spectra_lower
    if lower is None:
        return []
    cut = [
        _name(found, k)
        for k, spectrum in enumerate(found.spectra[:, used])
        if lower[k, used][[0, -1]].max() > CUT * spectrum.max() > 2 * np.median(spectrum)
    ]
    whose = "Its flux is" if len(cut) == 1 else "Their fluxes are"
    return [fitting.BAND_ENDS_IN_LINE(names=", ".join(cut), whose=whose)] * bool(cut)


def ratio_to_observed(
    sample: Sample, noise: NoiseModel, found: Spectra, maps: Maps, images: Floats, inside: Mask
) -> float:
    """The components' sum over the sample's own, less its baselines. One if they agree."""
    in_the_air = found.motion and (found.motion.instrument.transmission < 1).any()
    if not len(images) or in_the_air or (found.sign < 0).any():  # the cube's sum lacks that
        return 1.0
    y, x, used = sample.y, sample.x, found.channel_used
    widths = sample.width * used
    totals = sample.flux @ widths.astype(np.float32)
    if maps.baseline_maps is not None and found.baseline_shapes is not None:
        totals -= found.baseline_shapes @ (noise.channel * widths) @ maps.baseline_maps[:, y, x]
    chosen = np.isfinite(totals) & inside[:, y, x].any(axis=0)
    ours, theirs = np.sum((images * inside)[:, y[chosen], x[chosen]]), totals[chosen].sum()
    variance = np.sum(noise.pixel[chosen] ** 2) * noise.beam_area
    variance *= np.sum((noise.channel * widths) ** 2)
    sigma = np.sqrt(variance * correlation_length(noise.correlation))
    differ = abs(ours - theirs) > max(SURE * sigma, 2 * MATERIAL * theirs)
    return float(ours / theirs) if differ and min(ours, theirs) > 0 else 1.0


def held_by_baselines(
    sample: Sample, noise: NoiseModel, found: Spectra, maps: Maps, inside: Mask, flux: Floats
) -> list[Finding]:
    """Say how much of the cube's sum over the sources is booked as baselines, if that matters."""
    if maps.baseline_maps is None or found.baseline_shapes is None or not flux.sum() > 0:
        return []
    amounts = np.nansum(maps.baseline_maps * inside.any(axis=0), axis=(1, 2), dtype=float)
    share = found.baseline_shapes @ (noise.channel * sample.width) @ amounts / flux.sum()
    return [fitting.FLUX_IN_BASELINES(share=share)] * bool(abs(share) > MATERIAL / 2)


def unmet_total(ratio: float) -> list[Finding]:
    rule = fitting.FLUX_SURPLUS if ratio > 1 else fitting.FLUX_SHORTFALL
    return [rule(ratio=ratio)] * (ratio != 1)


def _name(found: Spectra, k: int) -> str:
    return found.labels[k] or f"component {k}"
