"""Bring a model with given groups to rest, out of the traps on its way."""

import numpy as np

from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.fit import evidence, fields, locate, regroup
from unmixcore.numerics.fit.fit import DETECTION, Fit
from unmixcore.numerics.fit.refine import centred, refine
from unmixcore.numerics.model.groups import Model

MOST_RELOCATIONS = 6


def settled(fit: Fit) -> Fit:
    fit = _at_rest(fit)
    # Spectra that began as blends of each other may only now tell whose lines are whose.
    if locate.rivals(fit) and fit.unexplained > evidence.NOTABLE * fit.squares.sum():
        moved = locate.relocated(fit)
        return _at_rest(moved) if locate.gained(fit, moved) else fit
    return fit


def _at_rest(fit: Fit) -> Fit:
    for _ in range(MOST_RELOCATIONS):
        before = fit.of(centred(refine(fit, 4)))
        fit = regroup.untangled(locate.relocated(before))
        if not locate.gained(before, fit):
            break
    return refine(fit.of(with_freedom(fit)), 12)


def with_freedom(fit: Fit) -> Model:
    """Each group moves, or broadens, only if its measured field varies.

    For a given spectrum, one shift or width over the whole field counts too, as does the width
    for one that is shared.
    """
    model, sky, known = fit.model, fit.seen.sky, fit.model.given
    held = known | (model.kin.sum(axis=1) > 1)
    moves, broadens = (
        np.array([fields.varies(sky, *field.of(g), DETECTION, own) for g, own in enumerate(pinned)])
        for field, pinned in zip(fit.measured(every=True), (known, held), strict=True)
    )
    typical = np.average(model.shift, 1, fit.power + 1e-100, keepdims=True) * ~known[:, None]
    shift = np.where(moves[:, None], model.shift, typical)
    model = model._replace(
        moves=moves, broadens=broadens, shift=shift, spread=model.spread * broadens[:, None]
    )
    for g in np.flatnonzero(fit.model.moves).tolist():
        # Stars move by no more than a few of their lines' widths, and those stay in the band.
        farthest = min(locate.OUTREACH * model.width[g], fit.seen.grid.reach / 4)
        astray = not model.lines[g] and fit.model.shift[g].std() > farthest
        if model.kin[g].sum() > 1 or (not astray and _needs_shifts(fit, g, typical[g])):
            model = model.changed(g, moves=True, shift=fit.model.shift[g])
        elif moves[g]:
            model = model.changed(g, moves=False, broadens=False, shift=typical[g], spread=0)
    return model


def _needs_shifts(fit: Fit, g: int, typical: Floats) -> bool:
    """Shifts that once locked on to noise confirm themselves, but gain no more than noise can."""
    seen = max(np.sum(fit.strength[g] > DETECTION), DETECTION**2 * fit.seen.sky.beam_area)
    if not fit.model.lines[g]:  # the misfit of bright lines would drown what the stars say
        fit = fit.of(fit.model._replace(known=fit.model.known | ~fit.model.continuum))
    held = fit.of(fit.model.changed(g, moves=False, broadens=False, shift=typical, spread=0))
    if np.sum((held.squares - fit.squares) / fit.scatter) < 2 * evidence.spectra_penalty(fit):
        # The spectrum has adapted to those shifts. Both get more rounds, or those alone would win.
        held, fit = (
            min(own, refine(own, 3, hold_fields=True), key=lambda one: one.squares.sum())
            for own in (held, fit)
        )
    return bool(np.sum((held.squares - fit.squares) / fit.scatter) > fit.group_gains[1, g] * seen)
