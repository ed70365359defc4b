"""Whether fixed spectra stand without a search for groups, and which result leads."""

from typing import Literal

import numpy as np
import xarray as xr

from unmixcore.findings import fitting
from unmixcore.numerics.arrays import row_norms
from unmixcore.numerics.fit.first_order import Whitened, misfit, tiling
from unmixcore.numerics.noise.model import NoiseModel
from unmixcore.readers.cube import Cube
from unmixcore.results.doppler import doppler_coordinate
from unmixcore.stages.band import band_of
from unmixcore.stages.noise import mismatch_edge
from unmixcore.stages.sample import Sample
from unmixcore.stages.spectra import Spectra

BRIGHTEST = 1000  # pixels in which the misfit is judged
LEAST_LEVEL = 0.05  # share of a spectrum's flux; the tails and the noise of lines leave less
FASTEST = 1000.0  # km/s. Gas and stars within one object seldom differ by more

NOISY = (fitting.UNCERTAIN_SPECTRUM.code, fitting.UNSTABLE.code, fitting.NOT_DISTINCT.code)

Test = Literal["empty", "coarse", "mismatch", "still", "open", "moves"]
_WHY_AUTO: dict[str, str] = {
    "empty": "Nothing was found that could move.",
    "coarse": f"The channels are over {FASTEST:,.0f} km/s wide, so motion was not tested.",
    "mismatch": "Fixed spectra fit as well as the bands agree, so motion was not tested.",
    "still": "Fixed spectra describe the cube, and shifting them would not improve the fit.",
    "open": "Groups with their own motion were fitted too, and do no better than fixed spectra.",
}


def first_test(cube: Cube, sample: Sample, noise: NoiseModel, found: Spectra) -> Test:
    """What the fixed spectra in `found` say of motion. It is `open` unless they settle the cube."""
    if not len(found):
        return "empty"
    band = band_of(cube, sample, noise, found.channel_used)
    if (
        doppler_coordinate(cube.axis).unit == "km/s"
        and np.median(np.diff(band.grid.positions)) * band.grid.step > FASTEST
    ):
        return "coarse"
    if mismatch_edge(sample, noise) >= noise.edge and found.decision.rule != "choice":
        return "mismatch"
    if like_motion(cube, sample, noise, found):
        return "moves"
    if cube.line_offsets is not None:  # only groups give each line its own maps
        return "open"
    spectra, decision = found.spectra[:, found.channel_used], found.decision
    # In the radio, a level across the band is a continuum or a baseline, and no part of a line.
    levels = np.quantile(spectra, 0.25, axis=1) / spectra.mean(axis=1)
    on_a_level = band.radio and cube.axis.unit and levels.max() > LEAST_LEVEL
    # The slopes of a noisy spectrum are mostly noise, so the first order says little.
    noisy = any(finding["code"] in NOISY for finding in found.findings)
    is_settled = found.to_noise and decision.rule != "choice" and not (on_a_level or noisy)
    return "still" if is_settled else "open"


def like_motion(cube: Cube, sample: Sample, noise: NoiseModel, found: Spectra) -> bool:
    """Whether the fixed spectra, or what they leave, look like shifts of fewer."""
    assert found.baseline_shapes is not None
    band = band_of(cube, sample, noise, found.channel_used)
    chosen = np.argsort(row_norms(noise.terms.scores[:, : max(noise.rank, 1)]))[-BRIGHTEST:]
    data = sample.flux[chosen][:, band.channels] / np.outer(noise.pixel[chosen], band.level)
    white = Whitened(
        data.astype("f4"), band.level, band.correlation, band.beam_area, len(noise.pixel)
    )
    spectra, shapes = (rows[:, band.channels] for rows in (found.spectra, found.baseline_shapes))
    left = misfit(white, spectra, shapes * band.level, band.grid)
    if len(found) < max(noise.rank, 3) or all(f["severity"] == "trust" for f in found.findings):
        return left.like_motion
    # Blends of close lines come near to this too, but their pixels fill a cone.
    half = (len(found) + (not found.to_noise)) // 2
    return left._replace(tiling=tiling(spectra, half, band.level, band.grid)).like_motion


def leading(results: dict[str, xr.Dataset], chosen: bool) -> tuple[str, str]:
    """The method to lead with, and why, if it was `chosen` from the data and not by the user."""
    if not chosen:
        return "auto" if "auto" in results else next(iter(results)), ""
    if "moving" not in results or not results["moving"].attrs["against_auto"]["wins"]:
        return "auto", _WHY_AUTO.get(
            results["auto"].attrs.get("motion_test", ""), _WHY_AUTO["open"]
        )
    groups, fixed = len(set(results["moving"]["group"].values)), results["auto"].sizes["component"]
    removed = results["moving"].attrs["against_auto"]["misfit_removed"]
    gain = f", and remove {removed:.0%} of their misfit" * (removed >= 0.01)
    return (
        "moving",
        f"Groups with their own motion need {groups} in place of {fixed} fixed spectra{gain}.",
    )
