"""Fields and maps for a block of sky, given the spectra."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.moving import fields, kernels, locate
from unmixcore.numerics.moving.fit import refine
from unmixcore.numerics.moving.model import Fit, Model, Pixels
from unmixcore.numerics.pixel_fit import LEAST_COVERAGE


class Maps(NamedTuple):
    """(component, pixel) arrays."""

    abundance: Floats
    abundance_error: Floats
    unclipped: Floats  # without the bound at zero
    unclipped_error: Floats
    shift: Floats
    shift_error: Floats
    spread: Floats


def followed(pixels: Pixels, model: Model, ranges: Floats) -> Fit:
    """From no knowledge of the fields but the (component, 2) `ranges` of the shifts elsewhere."""
    fit = Fit(pixels, model)
    lags = [
        locate.around(fit, k, *ends) if model.moves[k] else np.zeros(1)
        for k, ends in enumerate(ranges)
    ]
    for pair in combinations(range(fit.count), 2):
        if model.moves[list(pair)].any():
            fit = Fit(pixels, locate.paired(fit, pair, [lags[k] for k in pair]))
    if fit.count == 1 and model.moves[0]:
        fit = Fit(pixels, locate.matched(fit, 0, locate.all_lags(fit, 0, ranges[0].mean())))
    for _ in range(fit.count - 1):
        before = refine(fit, 2)
        fit = locate.relocated(before)
        if not locate.gained(before, fit):
            break
    return refine(fit, 6)


def filled(pixels: Pixels, values: Floats, present: Mask) -> Floats:
    """(field, pixel) `values` from those at the `present` pixels, and the nearest of those."""
    whole = np.zeros((len(values) + 1, len(present)))
    whole[:, present] = np.vstack([values, np.ones(present.sum())])
    result, done = whole[:-1].copy(), present.copy()
    for scale in pixels.sky.scales:
        if not done.all():
            sums = pixels.sky.sums(whole, scale)
            new = ~done & (sums[-1] > 0.01)
            result[:, new] = sums[:-1, new] / sums[-1, new]
            done |= new
    return result


def maps_of(fit: Fit, scatter: Floats) -> Maps:
    """`scatter` is how far each component's shifts range, which is all that empty sky says."""
    model, sky = fit.model, fit.pixels.sky
    free = np.array([model.moves, model.broadens])[: model.kinds - 1]
    variance = np.zeros((len(free), *model.shift.shape))
    for kind, measured in enumerate(fit.measured(model.kinds)):
        for k in np.flatnonzero(free[kind]):
            unit = (model.width[k], 1.0)[kind]
            variance[kind, k] = fields.smooth(sky, *measured.of(k), unit).variance
    unseen = (model.moves * np.hypot(model.width, scatter))[:, None]
    shift_error = np.where(fit.detected, np.minimum(np.sqrt(variance[0]), unseen), unseen)

    information = fit.linearised(variance)[0][0]
    errors = [1 / np.sqrt(own + 1e-60) for own in (information, fit.unclipped.information)]
    abundances, seen = (fit.abundance, errors[0], fit.unclipped.value, errors[1]), _covered(fit)
    return Maps._make([*np.where(seen, abundances, np.nan), model.shift, shift_error, model.spread])


def _covered(fit: Fit) -> Mask:
    """Where enough of a component's spectrum falls on channels with data."""
    pixels = fit.pixels
    present = (pixels.root > 0).astype(np.float32)
    grams = kernels.normal_equations(fit.profiles, pixels.data, present, 1)[0]
    whole = np.sum(fit.model.spectra**2, axis=1, keepdims=True)
    enough = pixels.channels >= min(2 * fit.count, present.shape[1] // 2 + 1)
    return enough & (np.einsum("pkk->kp", grams) > LEAST_COVERAGE * whole)


def emission(fit: Fit) -> Floats:
    """The (pixel, channel) model, unweighted."""
    ones = np.ones_like(fit.pixels.data)
    return -kernels.residuals(fit.profiles, fit.abundance, 0 * ones, ones)
