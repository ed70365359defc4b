"""The last steps of a search, once the groups are found."""

import numpy as np

from unmixcore.numerics.fit import (
    continua,
    evidence,
    instrument,
    locate,
    places,
    proposals,
    regroup,
    shapes,
    sources,
)
from unmixcore.numerics.fit.fit import Fit
from unmixcore.numerics.fit.refine import centred, despiked, refine, unbiased, with_better_fields
from unmixcore.numerics.fit.settle import with_freedom


def finished(fit: Fit, count: int | None) -> Fit:
    """With the groups as they are: their final fields, and the components that each needs.

    If their `count` was given, each has one.
    """
    fit = despiked(fit if count else _by_place(fit))
    if np.abs(fit.seen.instrument.transmission - 1).max() > continua.FLATNESS:
        fit = calibrated(fit)
    fit = refine(_centred(fit.of(with_freedom(fit))), 12)
    if not count:
        fit = shapes.shaped(fit)
    fit = _in_colour(fit, count) if continua.is_starlit(fit) else unbiased(fit)
    while count and fit.model.groups > count:
        lag = regroup.compared(fit, fit.model.groups - 1, 0).lag
        fit = fit.of(regroup.tied(fit, fit.model.groups - 1, 0, lag))
    fit = shapes.merged(fit, always=bool(count))
    fit = instrument.with_sky(instrument.with_ripples(fit)) if continua.is_starlit(fit) else fit
    return _centred(fit.of(fit.model.unshared()))


def _in_colour(fit: Fit, count: int | None) -> Fit:
    """With components of the starlight in place of each pixel's polynomials.

    The lines are finished first and then held, or they would take up a colour that is lacking.
    """
    if one_line := continua.fills_band(fit).all():
        # Across one line that fills the band, a slope has stood in for part of its shift.
        fit = refine(instrument.with_colours(fit, free=False), 8)
    fit = unbiased(fit.of(continua.unbridged(fit)))
    known, continuum = fit.model.known, fit.model.continuum
    fit = fit.of(fit.model._replace(known=known | ~continuum))
    fit = instrument.with_sky(instrument.with_colours(fit, free=False))
    fit = refine(fit, 2, hold_fields=True)
    fit = refine(fit if count else shapes.coloured(fit), 8, hold_fields=True)
    for _ in range(0 if one_line else 2):
        fit = refine(_stars_followed(fit), 2, hold_fields=True)
    return fit.of(fit.model.changed(~fit.model.continuum, known=known[~continuum]))


def _stars_followed(fit: Fit) -> Fit:
    """With their fields fitted to all their components. To one, weaker lines look broader."""
    model = fit.model
    free = model._replace(moves=model.moves & ~model.lines, broadens=model.broadens & ~model.lines)
    trial = instrument.with_sky(instrument.with_colours(fit.of(free), free=True))
    found = with_better_fields(trial.of(with_better_fields(trial)))
    return fit.of(model._replace(shift=found.shift, spread=found.spread))


def _centred(fit: Fit) -> Fit:
    """Unless that spoils it, as it does where wings would leave the band."""
    moved = fit.of(centred(fit))
    return fit if evidence.spoils(moved, fit) else moved


def _by_place(fit: Fit) -> Fit:
    """With a group for each part of one that lies apart on the sky and in velocity."""
    for g in np.flatnonzero(fit.model.lines & fit.model.moves & ~fit.model.given).tolist():
        rivals = [h for pair in locate.rivals(fit) if g in pair for h in pair if h != g]
        if any(regroup.compared(fit, g, h).overlap > sources.TOUCHING for h in rivals):
            continue  # it may have taken some of their light
        parts = places.apart(fit, g)[: proposals.MOST_GROUPS + 1 - fit.model.groups]
        if parts[1:]:
            fit = refine(fit.of(centred(fit.of(places.parted(fit.model, g, parts)))), 4)
    return fit


def calibrated(fit: Fit) -> Fit:
    """With the instrument found anew, since a poorer model may have blamed it for its misfit."""
    if instrument.alters_data(fit.seen.instrument):
        fit = instrument.uncorrected(fit)
    for turn in range(3 * instrument.ROUNDS):
        before, fit = fit, instrument.corrected(fit)
        # Abundances take up most of a telluric line, and so yield it slowly.
        is_telluric = fit.seen.instrument.transmission.min() < 1 and not fit.model.continuum.any()
        if fit is before or (turn >= instrument.ROUNDS and not is_telluric):
            break
        fit = refine(fit, 1)
    return fit
