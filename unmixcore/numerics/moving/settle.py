"""Bring a model with a given number of components to rest, out of the traps on its way."""

from itertools import permutations

import numpy as np

from unmixcore.numerics.arrays import Floats, Mask, unit_rows
from unmixcore.numerics.moving import evidence, fields, kernels, locate
from unmixcore.numerics.moving.fit import centred, refine
from unmixcore.numerics.moving.model import DETECTION, Fit, Model

MOST_RELOCATIONS = 6
PROMINENCE = 10.0  # lines rise this many times as far above a pedestal as it varies itself
LEAST_FLOOR = 0.1  # share of the pixels that must lie on a floor, and above it
CONTINUUM = 0.1  # a spectrum is one if most of its channels reach this share of its peak
ALIKE = 0.9  # cosine of two maps, from which it is worth the time to try them as one


def settled(fit: Fit) -> Fit:
    pixels = fit.pixels
    for _ in range(MOST_RELOCATIONS):
        before = Fit(pixels, centred(disentangled(refine(fit, 4))))
        fit = locate.relocated(before)
        if not locate.gained(before, fit):
            break
    return disentangled(refine(Fit(pixels, with_freedom(fit)), 12))


def with_freedom(fit: Fit) -> Model:
    """Each component moves, or broadens, only if its measured field varies.

    For a given spectrum, one shift or width over the whole field counts too.
    """
    model, sky = fit.model, fit.pixels.sky
    moves, broadens = (
        np.array(
            [fields.varies(sky, *field.of(k), DETECTION, own) for k, own in enumerate(model.known)]
        )
        for field in fit.measured(3)
    )
    typical = np.median(model.shift, axis=1, keepdims=True) * ~model.known[:, None]
    shift = np.where(moves[:, None], model.shift, typical)
    model = model._replace(
        moves=moves, broadens=broadens, shift=shift, spread=model.spread * broadens[:, None]
    )
    for k in np.flatnonzero(moves & fit.model.moves).tolist():
        if not _needs_shifts(fit, k, typical[k]):
            model = model.changed(k, moves=False, broadens=False, shift=typical[k], spread=0)
    return model


def _needs_shifts(fit: Fit, k: int, typical: Floats) -> bool:
    """Shifts that once locked on to noise confirm themselves, but gain no more than noise can."""
    most = fit.gains[1, k] * np.sum(fit.strength[k] > DETECTION)
    held = Fit(
        fit.pixels, fit.model.changed(k, moves=False, broadens=False, shift=typical, spread=0)
    )
    if np.sum((held.squares - fit.squares) / fit.scatter) < 2 * evidence.spectra_charge(fit):
        held = refine(held, 3)  # the spectrum has adapted to those shifts
    return bool(np.sum((held.squares - fit.squares) / fit.scatter) > most)


def twins_merged(fit: Fit) -> Model | None:
    """With the two most similar maps as one component: a multiplet can start out in pieces."""
    model, maps = fit.model, unit_rows(fit.abundance * fit.pixels.pixel_root)
    alike = np.triu(maps @ maps.T, 1) * np.outer(~model.known, ~model.known)
    if alike.max() < ALIKE:
        return None
    light = fit.abundance.sum(axis=1) * model.spectra.sum(axis=1)
    lesser, greater = sorted(np.unravel_index(alike.argmax(), alike.shape), key=light.__getitem__)
    offset = model.shift[lesser] - model.shift[greater]
    apart = np.quantile(offset, [[0.5]], weights=maps[lesser] ** 2, method="inverted_cdf")
    piece = kernels.profiles(
        fit.pixels.grid, model.spectra[[lesser]], model.width[[lesser]], apart, 0 * apart
    )
    ratio = fit.abundance[lesser].sum() / fit.abundance[greater].sum()
    whole = model.spectra[greater] + ratio * np.maximum(kernels.evaluate(piece)[0, 0], 0)
    merged = model.changed(int(greater), spectra=whole / whole.max())
    return merged.take(np.arange(fit.count) != lesser)


def continua(model: Model) -> Mask:
    return np.median(model.spectra, axis=1) > CONTINUUM * model.spectra.max(axis=1)


def disentangled(fit: Fit) -> Fit:
    """With lines and a continuum parted, which the data hardly do, and steps take long to.

    Lines do not stand on a multiple of the continuum, nor their map on a multiple of its map.
    """
    for k, other in permutations(range(fit.count), 2):
        for rule in (_without_pedestal, _without_floor):
            if continua(fit.model)[other] and (model := rule(fit, k, other)) is not None:
                fit = Fit(fit.pixels, model)
    return fit


def _without_pedestal(fit: Fit, k: int, continuum: int) -> Model | None:
    ours, theirs = fit.model.spectra[[k, continuum]]
    lit = theirs > CONTINUUM * theirs.max()
    low, middle, high = np.quantile(ours[lit] / theirs[lit], [0.25, 0.5, 1])
    if fit.model.known[k] or middle == 0 or high < 1.5 * middle + PROMINENCE * (middle - low):
        return None
    return fit.model.changed(k, spectra=np.maximum(ours - middle * theirs, 0))


def _without_floor(fit: Fit, k: int, continuum: int) -> Model | None:
    """Lines that only fill a dent in the continuum are in one ratio to it, in many pixels."""
    model, bright = fit.model, np.flatnonzero(fit.strength[continuum] > 2 * DETECTION)
    if model.known[continuum] or np.median(model.spectra[k]) > 0 or not bright.size:
        return None
    value, information = fit.unclipped.of(k)
    ratios = value[bright] / fit.unclipped.value[continuum, bright]
    noise = 1 / (np.sqrt(information[bright]) * fit.unclipped.value[continuum, bright] + 1e-300)
    floor = np.quantile(ratios, LEAST_FLOOR / 2)
    for _ in range(5):
        on_floor = ratios <= floor + 2 * noise
        floor = np.median(ratios[on_floor])
    if floor <= 0 or not LEAST_FLOOR < on_floor.mean() < 1 - LEAST_FLOOR:
        return None
    apart = np.median((model.shift[k] - model.shift[continuum])[bright[on_floor]], keepdims=True)
    lines = kernels.profiles(
        fit.pixels.grid, model.spectra[[k]], model.width[[k]], apart[None], 0 * apart[None]
    )
    filling = floor * np.maximum(kernels.evaluate(lines)[0, 0], 0)
    return model.changed(continuum, spectra=model.spectra[continuum] + filling)
