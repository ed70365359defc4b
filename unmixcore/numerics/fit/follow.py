"""Fields for a block of sky, given the spectra."""

import numpy as np

from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.fit import locate
from unmixcore.numerics.fit.fit import Fit
from unmixcore.numerics.fit.refine import refine
from unmixcore.numerics.model.groups import Model
from unmixcore.numerics.model.observation import Observation


def followed(seen: Observation, model: Model, ranges: Floats) -> Fit:
    """From no knowledge of the fields but the (group, 2) `ranges` of the shifts elsewhere."""
    fit = Fit(
        seen, model._replace(known=model.known | True)
    )  # every block must hold the same spectra
    lags = [
        locate.around(fit, g, *ends) if model.moves[g] else np.zeros(1)
        for g, ends in enumerate(ranges)
    ]
    pairs = locate.rivals(fit)
    for g in sorted(set(np.flatnonzero(model.moves).tolist()).difference(*pairs)):
        fit = fit.of(locate.matched(fit, g, lags[g]))
    for pair in pairs:
        fit = fit.of(locate.paired(fit, pair, [lags[g] for g in pair]))
    for _ in range((model.groups - 1) * bool(pairs)):
        before = refine(fit, 2)
        fit = locate.relocated(before)
        if not locate.gained(before, fit):
            break
    fit = refine(fit, 6)
    return fit.of(fit.model._replace(known=model.known))


def filled(seen: Observation, model: Model, kept: Mask) -> Model:
    """A model of the `kept` pixels, with its fields carried to all from the nearest of those."""
    values = np.vstack([model.shift, model.spread, model.present])
    whole = np.zeros((len(values) + 1, len(kept)))
    whole[:, kept] = np.vstack([values, np.ones(kept.sum())])
    result, done = whole[:-1].copy(), kept.copy()
    for scale in seen.sky.scales:
        if not done.all():
            sums = seen.sky.sums(whole, scale)
            new = ~done & (sums[-1] > 0.01)
            result[:, new] = sums[:-1, new] / sums[-1, new]
            done |= new
    shift, spread, present = np.split(result, 3)
    return model._replace(shift=shift, spread=spread, present=(present >= 0.5) | ~done)
