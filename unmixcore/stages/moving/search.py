"""The first stage of `moving`: the spectra and their count, and the contest with `auto`."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from unmixcore.engine.runner import stage
from unmixcore.exceptions import UnfitCubeError
from unmixcore.findings import fitting
from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.moving import evidence, locate
from unmixcore.numerics.moving.confidence import confidence
from unmixcore.numerics.moving.grid import Grid
from unmixcore.numerics.moving.model import DETECTION, Fit, Pixels, at_rest
from unmixcore.numerics.moving.search import Found, search
from unmixcore.numerics.moving.weighting import noise_variance
from unmixcore.numerics.noise.model import NoiseModel
from unmixcore.readers.cube import Cube
from unmixcore.settings import MAX_MOVING_SOURCES
from unmixcore.stages.count import a_choice
from unmixcore.stages.moving.choice import misfit_of
from unmixcore.stages.moving.pixels import Band, band_of, sample_pixels
from unmixcore.stages.moving.verdict import grounds
from unmixcore.stages.sample import Sample
from unmixcore.stages.spectra import Z_95, Decision, Fields, Given, Measures, Spectra, finished

INTERVAL = "95% confidence interval, given the fields of shift and broadening"
DECISIVE = 0.5  # share of auto's misfit that a model must remove, unless it is also the smaller


class Contest(NamedTuple):
    found: Spectra | None = None  # None if nothing moves, so that auto's answer stands
    wins: bool = False
    misfit_removed: float = 0.0


@stage("moving-search", version=9)
def moving_search(
    cube: Cube,
    sample: Sample,
    noise: NoiseModel,
    fixed: Spectra,
    known: Given | None = None,
    *,
    sources: int | None,
) -> Contest:
    """`fixed` is auto's answer."""
    if not len(fixed):
        return Contest()
    band = band_of(cube, sample, noise, fixed)
    pixels, given = sample_pixels(band, sample, noise), None
    if known is not None:
        given = known.spectra[:, band.channels.argsort().argsort()]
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
        return Contest()
    rival = _fixed_fit(fit.pixels, band.fixed)  # without the same spikes
    removed = evidence.misfit_removed(fit, rival)
    wins = (
        evidence.beats(fit, rival)
        and evidence.holds_unweighted(fit, rival)
        and (fit.count < rival.count or removed > DECISIVE)
    )
    if not wins and not misfit_of(cube, sample, noise, fixed).like_motion:
        return Contest()
    decision = Decision(fit.count, "break", "Another moving component would only fit noise.")
    if sources:
        decision = Decision(fit.count, "given", "The number was given.")
    elif not found.clear:
        why = "more would each explain under 1% of the signal, without reaching the noise"
        decision = a_choice(fit.count, why)
    answer = _components(fit, found, band, sample, fixed, known, decision)
    findings = answer.findings + [fitting.MOTION_NO_BETTER()] * (not wins)
    return Contest(replace(answer, findings=findings), bool(wins), float(removed))


def _fixed_fit(pixels: Pixels, spectra: Floats) -> Fit:
    """On a grid that is the channels themselves, so that nothing is interpolated."""
    plain = replace(pixels, grid=Grid(np.arange(spectra.shape[1], dtype=float)))
    model = at_rest(plain, spectra / spectra.max(axis=1, keepdims=True))
    return Fit(plain, model._replace(moves=~model.moves))


def _components(
    fit: Fit,
    found: Found,
    band: Band,
    sample: Sample,
    fixed: Spectra,
    known: Given | None,
    decision: Decision,
) -> Spectra:
    model, pixels, back = fit.model, fit.pixels, band.channels.argsort()
    sure = confidence(fit, noise_variance(fit.residual, pixels.root, pixels.correlation))
    findings = [finding for k in range(fit.count) for finding in grounds(model, sure, k, found)]
    baselines = np.zeros((len(band.baselines), len(sample.index)))
    baselines[:, band.channels] = band.baselines / band.level
    ranges = np.array([locate.found_range(fit, k) for k in range(fit.count)])
    used = (fit.detected & (fit.strength > DETECTION / 2)).any(axis=0)
    answer = Spectra(
        spectra=model.spectra[:, back],
        channel_used=fixed.channel_used,
        pixel_used=np.asarray(used | ~used.any()),
        decision=decision,
        findings=[*(known.findings if known else []), *findings],
        labels=tuple(known.labels if known else ()),
        measures=Measures(variation=sure.misfit, instability=sure.instability),
        motion=Fields(model.width, model.shift, model.spread, model.moves, model.broadens, ranges),
        spectra_lower=np.maximum(model.spectra - Z_95 * sure.error, 0)[:, back],
        spectra_upper=(model.spectra + Z_95 * sure.error)[:, back],
        interval=INTERVAL,
        area_error=sure.area_error,
        mixing=sure.mixing,
        baseline_shapes=baselines,
        to_noise=True,
    )
    return finished(answer, sample.value, sample.width)
