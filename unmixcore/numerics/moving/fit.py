"""Alternate between the fields and the spectra until the fit stops improving."""

from copy import copy
from dataclasses import replace

import numpy as np

from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.moving import fields, kernels, spectra
from unmixcore.numerics.moving.grid import BROADEST, NARROWEST
from unmixcore.numerics.moving.model import DETECTION, Fit, Model
from unmixcore.numerics.moving.weighting import find_spikes

MOMENTUM = 0.6  # share of the last change in the spectra that is added to the next
UNBIASING_ROUNDS = 5
NEAR = 4.0  # pixels. Means of a field are taken over its emission and the gaps of this size in it


def refine(fit: Fit, rounds: int, tolerance: float = 0.003) -> Fit:
    """At most `rounds` steps, until one gains less than `tolerance` of the misfit that is left."""
    previous, calm = fit.model.spectra, 0
    for _ in range(rounds):
        model = with_better_fields(fit)
        if not model.known.all():
            target = spectra.improved(Fit(fit.pixels, model))
            model, previous = _ahead(model, target, previous), target
        before, fit = fit, Fit(fit.pixels, model, model.kinds)
        gain = before.squares.sum() - fit.squares.sum()
        if gain < 0:
            previous = model.spectra
        calm = calm + 1 if gain < tolerance * fit.unexplained else 0
        if calm == 2:
            break
    return fit


def unbiased(fit: Fit) -> Fit:
    """With spectra from abundances whose noise is free to go below zero.

    Cut at zero, an absent component would take up the upward noise under its lines, and so dent
    the others' spectra there.
    """
    previous = fit.model.spectra
    for _ in range(0 if fit.model.known.all() or fit.count == 1 else UNBIASING_ROUNDS):
        loose, noise_only = copy(fit), (fit.strength > -DETECTION).all(axis=0)
        loose.abundance = np.where(noise_only, fit.unclipped.value, fit.abundance)
        target = spectra.improved(loose)
        fit, previous = Fit(fit.pixels, _ahead(fit.model, target, previous)), target
    return fit


def _ahead(model: Model, target: Floats, previous: Floats) -> Model:
    ahead = np.maximum(target + MOMENTUM * (target - previous), 0) * (target > 0)
    return model._replace(spectra=np.where(ahead.any(axis=1, keepdims=True), ahead, model.spectra))


def with_better_fields(fit: Fit) -> Model:
    model, sky, reach = fit.model, fit.pixels.sky, fit.pixels.grid.reach
    measured, moved, widened = fit.measured(model.kinds), model.shift.copy(), model.spread.copy()
    for k in np.flatnonzero(model.moves):
        moved[k] = fields.smooth(sky, *measured[0].of(k), model.width[k]).values
    for k in np.flatnonzero(model.broadens):
        widened[k] = fields.smooth(sky, *measured[1].of(k), 1.0).values
    return model._replace(
        shift=np.clip(moved, -reach, reach), spread=np.clip(widened, NARROWEST, BROADEST)
    )


def despiked(fit: Fit) -> Fit:
    """Without the spikes that only a fit can show: those on a line's flank, or beside a gap."""
    pixels = fit.pixels
    spikes = find_spikes(fit.residual, pixels.sky.layout)
    if not len(spikes[0]):
        return fit
    data, root = pixels.data.copy(), pixels.root.copy()
    data[spikes] = root[spikes] = 0
    return Fit(replace(pixels, data=data, root=root), fit.model)


def centred(fit: Fit) -> Model:
    """The same model with each spectrum at its mean shift and width, which the data leave open."""
    model, grid = fit.model, fit.pixels.grid
    near = np.minimum(fit.pixels.sky.sums(1.0 * (fit.strength > DETECTION), NEAR) / NEAR, 1) + 1e-9
    shift, spread = (
        np.average(field, axis=1, weights=near, keepdims=True) * ~model.known[:, None]
        for field in (model.shift, model.spread)
    )
    moved = kernels.evaluate(kernels.profiles(grid, model.spectra, model.width, shift, spread))
    stays = (shift == 0) & (spread == 0)
    new = np.where(stays, model.spectra, np.maximum(moved[:, 0], 0, dtype=float))
    new /= np.where(model.known[:, None], 1, new.max(axis=1, keepdims=True) + 1e-300)
    width = np.array([grid.line_width(spectrum) for spectrum in new])
    added = model.width[:, None] ** 2 * (np.exp(model.spread) - np.exp(spread))
    ratio = np.clip(1 + added / width[:, None] ** 2, np.exp(NARROWEST), np.exp(BROADEST))
    return model._replace(
        spectra=new,
        width=width,
        shift=(model.shift - shift) * model.moves[:, None],
        spread=np.log(ratio),
    )
