"""When `moving` is worth running, and which of it and `auto` leads."""

import numpy as np
import xarray as xr

from unmixcore.findings.verdict import verdict_on
from unmixcore.numerics.arrays import row_norms
from unmixcore.numerics.moving.misfit import Misfit, Whitened, misfit, tiling
from unmixcore.numerics.noise.model import NoiseModel
from unmixcore.readers.cube import Cube
from unmixcore.stages.moving.pixels import band_of
from unmixcore.stages.sample import Sample
from unmixcore.stages.spectra import Spectra

BRIGHTEST = 1000  # pixels in which the misfit is judged


def misfit_of(cube: Cube, sample: Sample, noise: NoiseModel, found: Spectra) -> Misfit:
    """What the fixed spectra in `found` leave in the sample."""
    if not len(found):
        return Misfit(0.0, 0.0)
    band, flux = band_of(cube, sample, noise, found), sample.flux
    chosen = np.argsort(row_norms(noise.terms.scores[:, : max(noise.rank, 1)]))
    chosen = chosen[-BRIGHTEST:]
    levels = np.outer(noise.pixel[chosen], band.level)
    data = (flux[chosen][:, band.channels] / levels).astype(np.float32)
    white = Whitened(data, band.level, band.correlation, band.beam_area, len(flux))
    left = misfit(white, band.fixed, band.baselines, band.grid)
    count = len(found)
    trusted = all(verdict_on(k, found.findings)[0] == "trust" for k in range(count))
    if count < max(noise.rank, 3) or trusted:
        return left
    # Blends of close lines come near to this too, but their pixels fill a cone.
    half = (count + (not found.to_noise)) // 2
    return left._replace(tiling=tiling(band.fixed, half, band.level, band.grid))


def leading(results: dict[str, xr.Dataset], chosen: bool) -> tuple[str, str]:
    """The method to lead with, and why, if it was `chosen` from the data and not by the user."""
    if not chosen:
        return "auto" if "auto" in results else next(iter(results)), ""
    if "moving" not in results:
        return "auto", "Fixed spectra leave no misfit that looks like motion."
    contest = results["moving"].attrs["against_auto"]
    opening = "Fixed spectra leave a misfit like motion"
    if not contest["wins"]:
        return "auto", f"{opening}, but moving components do not explain the data clearly better."
    return "moving", (
        f"{opening}. With {results['moving'].sizes['component']} in place of "
        f"{results['auto'].sizes['component']}, moving components remove "
        f"{contest['misfit_removed']:.0%} of it, after paying for their extra freedom."
    )
