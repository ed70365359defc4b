"""The one loop: propose a change to the model, refit, and keep it if it passes the test."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import tee
from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, energy
from unmixcore.numerics.fit import (
    continua,
    evidence,
    instrument,
    locate,
    proposals,
    regroup,
    shapes,
    sources,
)
from unmixcore.numerics.fit.finish import calibrated, finished
from unmixcore.numerics.fit.fit import DETECTION, Fit
from unmixcore.numerics.fit.follow import filled, followed
from unmixcore.numerics.fit.refine import centred, despiked, refine
from unmixcore.numerics.fit.settle import settled
from unmixcore.numerics.model.groups import at_rest
from unmixcore.numerics.model.observation import Observation
from unmixcore.numerics.orientation import lean

SEARCHED_PIXELS, SEARCHED_VOXELS = 1000, 500_000  # towards which a field is thinned at first
SLIGHT = 0.05  # share of the lines' squares under which the others might do without a group


class Wanted(NamedTuple):
    baselines: Floats  # the shapes that baselines may have
    groups: int | None = None  # if their number is given; each then has one component
    known: Floats | None = None  # spectra


class Found(NamedTuple):
    fit: Fit
    surplus: bool = False  # whether fewer groups than were asked for do as well


def search(seen: Observation, wanted: Wanted) -> Found | None:
    """The model that the data call for, or None if they hold only noise."""
    if lean(np.sum(np.abs(seen.data), axis=0, dtype=float)) >= 0:
        return _search(seen, wanted)
    # Each way round would take its own path, and end a little apart.
    known = None if wanted.known is None else wanted.known[:, ::-1]
    if found := _search(seen.mirrored(), Wanted(wanted.baselines[:, ::-1], wanted.groups, known)):
        model = found.fit.model
        model = model._replace(spectra=model.spectra[:, ::-1].copy(), shift=-model.shift)
        return found._replace(fit=Fit(replace(found.fit.seen.mirrored(), grid=seen.grid), model))
    return None


def _search(seen: Observation, wanted: Wanted) -> Found | None:
    excess = max(len(seen.data) / SEARCHED_PIXELS, seen.data.size / SEARCHED_VOXELS)
    stride = int(min(np.sqrt(excess), max(np.sqrt(seen.sky.beam_area) / 2, 2)))
    few, kept = seen.thinned(max(stride, 1))
    if stride > 1 and (rough := _first(few, wanted)):
        rough, surplus = _grown(rough, wanted)
        seen = replace(seen.corrected(rough.seen.instrument), baselines=rough.seen.baselines)
        fit = instrument.remeasured(refine(Fit(seen, filled(seen, centred(rough), kept)), 1))
        fit = refine(locate.relocated(fit), 2)
        if not wanted.groups:
            fit = _grown(fit, wanted, thorough=False).fit
    elif first := _first(seen, wanted):
        fit, surplus = _grown(first, wanted)
        fit = locate.relocated(instrument.remeasured(fit))  # lower noise shows fainter parts
    else:
        return None
    return Found(finished(fit, wanted.groups), surplus)


def _first(seen: Observation, wanted: Wanted) -> Fit | None:
    fit = proposals.first(seen) if wanted.known is None else _from_known(seen, wanted.known)
    return fit and _tidied(instrument.remeasured(fit), wanted)


def _from_known(seen: Observation, spectra: Floats) -> Fit:
    """Given spectra may be far from where the cube has them, so each is first sought alone."""
    model, reach = at_rest(seen.grid, spectra, len(seen.data), known=True), seen.grid.reach
    ranges = []
    for g, width in enumerate(model.width):
        alone = Fit(seen, model.only(model.group == g))
        lags = locate.comb(-reach, reach, max(width, reach / locate.FARTHEST / 4))
        ranges.append(locate.found_range(alone.of(locate.matched(alone, 0, lags)), 0))
    return settled(followed(seen, model, np.array(ranges)))


def _grown(fit: Fit, wanted: Wanted, thorough: bool = True) -> Found:
    """With one group after another, for as long as the data call for it or the user does."""
    most, surplus = wanted.groups or proposals.MOST_GROUPS, False
    for _ in range(2 * most):
        if fit.model.groups >= most:
            break
        fit = despiked(fit)
        rival = cache(partial(shapes.shaped, fit))
        trials, again = tee(proposals.further(fit, most, thorough))
        grown = next((own for own in trials if sources.is_source(own, fit, rival)), None)
        if grown is None and wanted.groups:
            grown = min([*again, proposals.twins(fit)], key=lambda own: own.squares.sum())
            surplus |= not evidence.beats(grown, fit)
        if grown is None and not (grown := _exchanged(fit, again)):
            break
        before, fit = fit, _tidied(grown, wanted)
        if not (wanted.groups or evidence.beats(fit, fit.of(before.model))):
            break
    return Found(fit, surplus)


def _exchanged(fit: Fit, trials: Iterable[Fit]) -> Fit | None:
    """A further group that is no source may yet have led the others out of a trap."""
    best = min(trials, key=lambda own: own.squares.sum(), default=None)
    if not (best and locate.rivals(fit) and evidence.misfit_removed(best, fit) > 1 / 2):
        return None
    rest = settled(best.of(best.model.only(best.model.group != _needed(best).argmin())))
    return rest if evidence.misfit_removed(rest, fit) > evidence.NOTABLE else None


def _needed(fit: Fit) -> Floats:
    """The squares that each group takes and the others could not."""
    unique = np.maximum(fit.strength, 0) ** 2 * fit.scatter * fit.detected
    return np.where(fit.model.given, np.inf, unique.sum(axis=1) * fit.group_gains[0])


def _tidied(fit: Fit, wanted: Wanted) -> Fit:
    """With the instrument taken out, and each thing as one group."""
    if starlit := continua.is_starlit(fit):
        free = range(0 if wanted.groups else fit.model.groups)
        if spurious := [g for g in free if sources.is_spurious(fit, g)]:
            fit = fit.of(fit.model.only(~np.isin(fit.model.group, spurious)))
        fit = shapes.with_lines(_stars_freed(fit))
    for _ in range(0 if starlit else 2):
        fit = instrument.with_baselines(fit, wanted.baselines)
        fit = refine(fit, 2 * bool(fit.free))
    fit = calibrated(fit)
    if starlit:
        # Beside bright lines, a second continuum would only take up their misfit.
        fit = settled(fit) if fit.model.lines.any() else _with_depth(fit)
    if fit.model.bounded.any() and not starlit:  # its lines may have been parted too soon
        freed = refine(fit.of(fit.model._replace(bounded=fit.model.known)), 6)
        fit = settled(freed) if evidence.misfit_removed(freed, fit) > sources.NEARLY_ALL else fit
    fit = fit if wanted.groups else _simplified(fit)
    trials = (refine(fit.of(model), 4) for model in regroup.shared(fit))
    return next((own for own in trials if not evidence.beats(fit, own)), fit)


def _with_depth(fit: Fit) -> Fit:
    """Settled, with a second continuum if a line's depth changes, which no polynomial follows."""
    deeper = shapes.coloured(fit, 1)
    if evidence.misfit_removed(deeper, fit) < sources.NEARLY_ALL / 2:
        return settled(fit)
    # The fields may have stood in for that change.
    rest = refine(
        fit.of(fit.model.changed(~fit.model.lines, shift=0, spread=0)), 2, hold_fields=True
    )
    return min(map(settled, (deeper, shapes.coloured(rest, 1))), key=lambda own: own.squares.sum())


def _stars_freed(fit: Fit) -> Fit:
    """What stays put may have held the stars near rest, so the gas's field is tried for them."""
    stars, spans = ~fit.model.lines, fit.model.shift.std(axis=1)
    model, gas = fit.model.changed(stars, moves=True), np.argmax(fit.power.sum(axis=1) * ~stars)
    if not (held := stars & (2 * spans < spans[gas])).any():
        return fit.of(model)
    trials = []
    for own in (model, model.changed(held, shift=model.shift[gas])):
        trial = refine(fit.of(own._replace(known=own.known | ~own.continuum)), 2, hold_fields=True)
        trials.append(refine(instrument.with_response(trial), 1, hold_fields=True))
    calm = ~continua.swept(fit, None)[0]  # the misfit of bright lines would drown the difference
    best = min(trials, key=lambda own: energy(own.residual[:, calm]))
    return fit.of(best.model._replace(known=model.known))


def _simplified(fit: Fit) -> Fit:
    while smaller := next((own for own in _simpler(fit) if not sources.is_needed(fit, own)), None):
        fit = smaller
    return fit


def _simpler(fit: Fit) -> Iterator[Fit]:
    """Fits with one group less that stand a chance."""
    for tied in regroup.ties(fit):
        yield refine(fit.of(tied), 6)
    model, needed = fit.model, _needed(fit)
    if model.groups > 1 and needed.min() < SLIGHT * fit.power[model.lines].sum():
        rest = model.only(model.group != needed.argmin())
        yield settled(fit.of(rest))
        # It may hold the lines of a group that has lost them. Fields from around it find those.
        away = fit.seen.sky.sums(1.0 * (fit.strength[needed.argmin()] > DETECTION), 1.0) < 1
        if away.mean() > 1 / 2 and locate.rivals(fit.of(rest)) and not continua.is_starlit(fit):
            yield settled(fit.of(filled(fit.seen, rest.at(np.flatnonzero(away)), away)))
