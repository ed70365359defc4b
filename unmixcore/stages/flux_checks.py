"""Warnings for fluxes that lack what the cube never showed, or that the cube does not bear out."""

import numpy as np
import xarray as xr
from scipy import ndimage

from unmixcore.numerics import pyramid
from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.noise.correlation import correlation_length

MATERIAL = 0.05  # share of a flux; calibration is seldom better
SURE = 4.0  # standard deviations by which the model's total must differ from the cube's
WIDEST_HOLE = 5  # pixels; a wider gap that reaches the border is the field's own edge
CUT = 0.1  # of its peak; a Gaussian that is cut there loses 2% of its flux


def blank_pixels(
    found: xr.Dataset, maps: xr.Dataset, detected: Mask, flux: Floats, error: Floats
) -> list[str]:
    """Holes in the field, and pixels that lack a component's channels, hide some of its flux."""
    images, observed = maps["abundance"].values, np.isfinite(maps["residual_rms"].values)
    if not np.isnan(images.sum()):
        return []
    field = ndimage.grey_closing(np.pad(observed, WIDEST_HOLE), WIDEST_HOLE + 1)
    field = ndimage.binary_fill_holes(field)[WIDEST_HOLE:-WIDEST_HOLE, WIDEST_HOLE:-WIDEST_HOLE]
    notes = []
    for k, (image, lit) in enumerate(zip(images, detected, strict=True)):
        holes = field & np.isnan(image) & ndimage.binary_dilation(lit, iterations=WIDEST_HOLE)
        lost = pyramid.bridged(image)[holes].sum() if holes.any() else 0
        if lost > max(error[k], flux[k] * MATERIAL / 2, 0):
            notes.append(
                f"The flux of {_name(found, k)} leaves out pixels that have no data, and may be "
                f"low by {lost / (lost + abs(flux[k])):.0%} or more."
            )
    return notes


def cut_lines(found: xr.Dataset) -> list[str]:
    used = found["channel_used"].values
    cut = [
        _name(found, k)
        for k, spectrum in enumerate(found["spectra"].values[:, used])
        if found["spectra_lower"].values[k, used][[0, -1]].max()
        > CUT * spectrum.max()
        > 2 * np.median(spectrum)
    ]
    whose = "Its flux is" if len(cut) == 1 else "Their fluxes are"
    note = f"The band ends within a line of {', '.join(cut)}. {whose} only what lies inside."
    return [note] * bool(cut)


def ratio_to_observed(
    sample: xr.Dataset, noise: xr.Dataset, found: xr.Dataset, images: Floats, inside: Mask
) -> float:
    """The components' sum over the cube's own, in the sample's whole spectra. One if they agree."""
    if not len(images) or found.sizes.get("baseline"):
        return 1.0
    y, x, used = sample["y"].values, sample["x"].values, found["channel_used"].values
    widths = sample["width"].values * used
    totals = sample["flux"].values @ widths.astype(np.float32)
    chosen = np.isfinite(totals) & inside[:, y, x].any(axis=0)
    ours, theirs = np.sum((images * inside)[:, y[chosen], x[chosen]]), totals[chosen].sum()
    variance = np.sum(noise["pixel_level"].values[chosen] ** 2) * noise.attrs["beam_area"]
    variance *= np.sum((noise["channel_level"].values * widths) ** 2)
    sigma = np.sqrt(variance * correlation_length(noise["correlation"].values))
    differ = abs(ours - theirs) > max(SURE * sigma, 2 * MATERIAL * theirs)
    return float(ours / theirs) if differ and min(ours, theirs) > 0 else 1.0


def unmet_total(ratio: float) -> list[str]:
    cause = (
        "Sidelobes, absorption or an offset can do that, and the flux errors allow for it."
        if ratio > 1
        else "The rest is an offset, or emission that no component holds."
    )
    fact = f"The fluxes add up to {ratio:.2f} times the cube's own sum over the same pixels."
    return [f"{fact} {cause}"] * (ratio != 1)


def _name(found: xr.Dataset, k: int) -> str:
    return ("given_label" in found and str(found["given_label"].values[k])) or f"component {k}"
