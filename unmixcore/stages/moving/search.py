"""The first stage of `moving`: the spectra and their count, and the contest with `auto`."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from unmixcore.engine.runner import stage
from unmixcore.exceptions import UnfitCubeError
from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.moving import evidence, locate
from unmixcore.numerics.moving.confidence import confidence
from unmixcore.numerics.moving.grid import Grid
from unmixcore.numerics.moving.model import DETECTION, Fit, Pixels, at_rest
from unmixcore.numerics.moving.search import Found, search
from unmixcore.numerics.moving.weighting import noise_variance
from unmixcore.readers.cube import Cube
from unmixcore.settings import MAX_MOVING_SOURCES
from unmixcore.stages.components import Z_95, components
from unmixcore.stages.moving.choice import misfit_of
from unmixcore.stages.moving.pixels import Band, band_of, sample_pixels
from unmixcore.stages.moving.verdict import judge

INTERVAL = "95% confidence interval, given the fields of shift and broadening"
DECISIVE = 0.5  # share of auto's misfit that a model must remove, unless it is also the smaller


@stage("moving-search", version=8)
def moving_search(
    cube: Cube,
    sample: xr.Dataset,
    noise: xr.Dataset,
    fixed: xr.Dataset,
    known: xr.Dataset | None = None,
    *,
    sources: int | None,
) -> xr.Dataset:
    """`fixed` is auto's answer, which stands if `attrs["still"]` says that nothing moves."""
    still = xr.Dataset(
        attrs={"still": True, "against_auto": {"wins": False, "misfit_removed": 0.0}}
    )
    if not fixed.sizes["component"]:
        return still
    band = band_of(cube, sample, noise, fixed)
    pixels, given = sample_pixels(band, sample, noise), None
    if known is not None:
        given = known["spectra"].values[:, band.channels.argsort().argsort()]
        sources = max(sources or 0, len(given))
    if sources and sources > MAX_MOVING_SOURCES:
        raise UnfitCubeError(
            f"the method moving follows {MAX_MOVING_SOURCES} components at most. Ask for fewer, or "
            "use --method auto."
        )
    rival = _fixed_fit(pixels, band.fixed)
    found = search(pixels, rival.squares, sources, given)
    fit = found.fit
    if (
        fit is None
        or fit.count < (sources or 0)
        or not (fit.model.moves | fit.model.broadens).any()
    ):
        return still
    rival = _fixed_fit(fit.pixels, band.fixed)  # without the same spikes
    removed = evidence.misfit_removed(fit, rival)
    wins = (
        evidence.beats(fit, rival)
        and evidence.holds_unweighted(fit, rival)
        and (fit.count < rival.count or removed > DECISIVE)
    )
    if not wins and not misfit_of(cube, sample, noise, fixed).like_motion:
        return still
    result = _components(fit, found, band, sample, fixed, known)
    return result.assign_attrs(
        still=False,
        against_auto={"wins": bool(wins), "misfit_removed": removed},
        rule="given" if sources else "break" if found.clear else "choice",
    )


def _fixed_fit(pixels: Pixels, spectra: Floats) -> Fit:
    """On a grid that is the channels themselves, so that nothing is interpolated."""
    plain = replace(pixels, grid=Grid(np.arange(spectra.shape[1], dtype=float)))
    model = at_rest(plain, spectra / spectra.max(axis=1, keepdims=True))
    return Fit(plain, model._replace(moves=~model.moves))


def _components(
    fit: Fit,
    found: Found,
    band: Band,
    sample: xr.Dataset,
    fixed: xr.Dataset,
    known: xr.Dataset | None,
) -> xr.Dataset:
    model, pixels, back = fit.model, fit.pixels, band.channels.argsort()
    sure = confidence(fit, noise_variance(fit.residual, pixels.root, pixels.correlation))
    verdicts, reasons = zip(*(judge(model, sure, k, found) for k in range(fit.count)), strict=True)
    baselines = np.zeros((len(band.baselines), sample.sizes["channel"]))
    baselines[:, band.channels] = band.baselines / band.level
    labels = [] if known is None else known.attrs["labels"]
    each = {
        "verdict": np.array(verdicts),
        "verdict_reason": np.array(reasons),
        "given_label": np.array(labels + [""] * (fit.count - len(labels))),
        "instability": sure.instability,
        "variation": sure.misfit,
        "area_error": sure.area_error,
        "knot_width": model.width,
        "moves": model.moves,
        "broadens": model.broadens,
    }
    others: dict[str, Any] = {name: ("component", values) for name, values in each.items()} | {
        "mixing": (("component", "other"), sure.mixing),
        "baseline_shapes": (("baseline", "channel"), baselines),
        "sample_shift": (("component", "pixel"), model.shift),
        "sample_spread": (("component", "pixel"), model.spread),
        "shift_range": (
            ("component", "end"),
            [locate.found_range(fit, k) for k in range(fit.count)],
        ),
    }
    curves = {
        "spectra": model.spectra,
        "spectra_lower": np.maximum(model.spectra - Z_95 * sure.error, 0),
        "spectra_upper": model.spectra + Z_95 * sure.error,
    }
    used = (fit.detected & (fit.strength > DETECTION / 2)).any(axis=0)
    frame = sample[["value", "width"]].assign(
        channel_used=fixed["channel_used"], pixel_used=("pixel", used | ~used.any())
    )
    return components(
        frame,
        {name: values[:, back] for name, values in curves.items()},
        others,
        interval=INTERVAL,
        warnings=[] if known is None else known.attrs["warnings"],
    )
