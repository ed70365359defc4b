"""Alternate between the fields and the spectra until the fit stops improving."""

from copy import copy
from dataclasses import replace

import numpy as np
from scipy import ndimage

from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.fit import continua, spectra
from unmixcore.numerics.fit.fit import DETECTION, Fit
from unmixcore.numerics.model import kernels, splines
from unmixcore.numerics.model.grid import BROADEST, NARROWEST
from unmixcore.numerics.model.groups import Model
from unmixcore.numerics.model.weighting import find_spikes

MOMENTUM = 0.6  # share of the last change in the spectra that is added to the next
SETTLED = 0.003  # of the misfit that is left; two steps that gain less end the fit
IDLE = 0.5  # sigma. So do two that move the spectra's channels by less
UPHILL = 0.03  # of the squares, which is as well as the noise is known
UNBIASING_ROUNDS = 5
NEAR = 4.0  # pixels. Means of a field are taken over its emission and the gaps of this size in it


def refine(fit: Fit, rounds: int, hold_fields: bool = False) -> Fit:
    """At most `rounds` steps. Restraints and momentum can lead uphill, but not by far."""
    previous, calm, best = fit.model.spectra, 0, None
    for _ in range(rounds):
        before = fit
        if not hold_fields and (fit.model.moves | fit.model.broadens).any():
            fit = fit.of(with_better_fields(fit))
        if not fit.model.known.all():
            fit, previous = _with_better_spectra(fit, previous, hold_fields)
        gain = before.squares.sum() - fit.squares.sum()
        if best is None or fit.squares.sum() < best.squares.sum():
            best = fit
        if gain < 0:
            previous = fit.model.spectra
        least = max(SETTLED * fit.unexplained, IDLE**2 * np.count_nonzero(fit.model.spectra))
        calm = calm + 1 if gain < least else 0
        if calm == 2:
            break
    return best if best and fit.squares.sum() > (1 + UPHILL) * best.squares.sum() else fit


def unbiased(fit: Fit) -> Fit:
    """With spectra from abundances whose noise is free to go below zero.

    Cut at zero, an absent group would take up the upward noise under its lines, and so dent
    the others' spectra there.
    """
    previous, model = fit.model.spectra, fit.model
    alone = (model.members.sum(axis=1) == 1)[model.group, None]
    for _ in range(0 if model.known.all() or model.groups == 1 else UNBIASING_ROUNDS):
        loose, noise_only = copy(fit), (fit.strength > -DETECTION).all(axis=0)
        loose.abundance = np.where(noise_only & alone, fit.unclipped.value, fit.abundance)
        fit, previous = _with_better_spectra(loose, previous, True)
    return fit


def _with_better_spectra(fit: Fit, previous: Floats, held: bool) -> tuple[Fit, Floats]:
    """Also the spectra that the step aimed at, before the momentum carried them on."""
    target, sign = spectra.improved(fit, held), fit.model.sign[:, None]
    ahead = sign * np.maximum(sign * (target + MOMENTUM * (target - previous)), 0) * (target != 0)
    ahead = np.where(ahead.any(axis=1, keepdims=True), ahead, fit.model.spectra)
    peaks = np.where(fit.model.known, 1, np.abs(ahead).max(axis=1))[:, None]
    return fit.of(fit.model._replace(spectra=ahead / peaks)), target / peaks


def with_better_fields(fit: Fit) -> Model:
    (shift, spread), reach = fit.smoothed.values, fit.seen.grid.reach
    return fit.model._replace(
        shift=shift.clip(-reach, reach), spread=spread.clip(NARROWEST, BROADEST)
    )


def despiked(fit: Fit) -> Fit:
    """Without the spikes that only a fit can show: those on a line's flank, or beside a gap."""
    seen = fit.seen
    spikes = find_spikes(fit.residual, seen.sky.layout)
    if seen.counted or not len(spikes[0]):
        return fit
    data, root = seen.data.copy(), seen.root.copy()
    data[spikes] = root[spikes] = 0
    return Fit(replace(seen, data=data, root=root), fit.model)


def centred(fit: Fit) -> Model:
    """The same model with each spectrum at its mean shift and width, which the data leave open."""
    model, grid = fit.model, fit.seen.grid
    near = np.minimum(fit.seen.sky.sums(1.0 * (fit.strength > DETECTION), NEAR) / NEAR, 1) + 1e-9
    # A peak of the noise can have any width, and a wide field has many.
    bright, free = np.clip(fit.strength / DETECTION - 1, 0, 1) ** 2 + 1e-9, ~model.given
    shift, spread = (
        model.kin @ np.sum(field * weights, axis=1) / (model.kin @ weights.sum(axis=1)) * free
        for field, weights in ((model.shift, near), (model.spread, bright))
    )
    new, kindred = model.spectra.copy(), model.kin.sum(axis=1) > 1
    for k, (g, sign) in enumerate(zip(model.group, model.sign, strict=True)):
        if shift[g] or spread[g]:
            moved = sign * kernels.shifted(grid, new[k], shift[[g]], spread[[g]], model.width[g])[0]
            moved *= moved > 10 * splines.NEGLIGIBLE * moved.max()
            new[k] = sign * moved / moved.max() if moved.any() else new[k]
    mix = (
        fit.mixture * (model.continuum != model.lines[:, None]) * np.abs(model.spectra).max(axis=1)
    )
    width = np.array([_width(fit, *own) for own in zip(mix @ new, ~model.lines, strict=True)])
    added = model.width[:, None] ** 2 * (np.exp(model.spread) - np.exp(spread[:, None]))
    ratio = np.clip(1 + added / width[:, None] ** 2, np.exp(NARROWEST), np.exp(BROADEST))
    return model._replace(
        spectra=new,
        width=width,
        shift=(model.shift - shift[:, None]) * (model.moves | ~free | kindred)[:, None],
        spread=np.log(ratio) * model.broadens[:, None],
    )


def _width(fit: Fit, spectrum: Floats, continuum: bool) -> float:
    """Of the lines where they are well seen. Noise would pass for narrow ones."""
    seen, root = fit.seen, fit.seen.channel_root
    if continuum:
        spectrum = ndimage.median_filter(spectrum - continua.level(spectrum, DETECTION), 3)
    clarity = np.minimum(continua.level(root, 0) / np.median(root), 1)
    return max(
        seen.grid.line_width(spectrum * clarity, continuum), seen.finest_width, float(continuum)
    )
