"""Grow a model one component at a time, for as long as the data call for another."""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.moving import evidence, fields, locate, seeds
from unmixcore.numerics.moving.fit import centred, refine
from unmixcore.numerics.moving.follow import filled, followed
from unmixcore.numerics.moving.model import DETECTION, Fit, Model, Pixels, at_rest

MOST_COMPONENTS = 8
SEARCHED_PIXELS = 1000  # a wider field is thinned towards this many at first
MOST_RELOCATIONS = 6
MATERIAL = 0.01  # share of the signal that earns a component its place, if the fit is never perfect


class Found(NamedTuple):
    fit: Fit | None
    clear: bool  # whether it leaves only noise


def search(
    pixels: Pixels, rival: Floats, sources: int | None = None, known: Floats | None = None
) -> Found:
    """`rival` holds each pixel's squares under fixed spectra, which are to be matched."""
    finest = max(np.sqrt(pixels.sky.beam_area) / 2, 2)
    stride = int(min(np.sqrt(len(pixels.data) / SEARCHED_PIXELS), finest))
    fit, clear = None, True
    if stride > 1:
        few, kept = pixels.thinned(stride)
        rough, clear = _grow(few, _from_known(few, known), rival[kept].sum(), sources)
        if rough:
            model = centred(rough)
            shift, spread = (filled(pixels, field, kept) for field in (model.shift, model.spread))
            fit = Fit(pixels, model._replace(shift=shift, spread=spread), model.kinds)
            fit = refine(locate.relocated(refine(fit, 1)), 2)
    if clear:
        fit, clear = _grow(pixels, fit or _from_known(pixels, known), rival.sum(), sources)
    if fit is None:
        return Found(None, clear)
    fit = refine(Fit(pixels, centred(Fit(pixels, with_freedom(fit)))), 20)
    return Found(fit, clear)


def with_freedom(fit: Fit) -> Model:
    """Each component moves, or broadens, only if its measured field varies."""
    model, sky = fit.model, fit.pixels.sky
    moves, broadens = (
        np.array([fields.varies(sky, *field.of(k), DETECTION) for k in range(fit.count)])
        for field in fit.measured(3)
    )
    return model._replace(
        moves=moves, broadens=broadens, shift=model.shift * moves[:, None],
        spread=model.spread * broadens[:, None],
    )  # fmt: skip


def _from_known(pixels: Pixels, spectra: Floats | None) -> Fit | None:
    """Given spectra may be far from where the cube has them, so each is first sought alone."""
    if spectra is None:
        return None
    model, reach = at_rest(pixels, spectra, known=True), pixels.grid.reach
    ranges = []
    for k, width in enumerate(model.width):
        alone = Fit(pixels, model.take(np.array([k])))
        lags = locate.comb(-reach, reach, max(width, reach / locate.FARTHEST / 4))
        ranges.append(locate.found_range(Fit(pixels, locate.matched(alone, 0, lags)), 0))
    return _settled(followed(pixels, model, np.array(ranges)))


def _grow(pixels: Pixels, fit: Fit | None, rival: float, sources: int | None) -> Found:
    """A slight component is kept only if it is the last that the data hold."""
    signal, settled = pixels.energy.sum() - pixels.channels.sum(), fit
    while (fit.count if fit else 0) < (sources or MOST_COMPONENTS):
        grown = _with_one_more(pixels, fit)
        if grown is None and fit and sources:
            grown = _settled(Fit(pixels, _split(fit)))
        if grown is None or (fit and not sources and not evidence.beats(grown, fit)):
            return Found(fit, clear=True)
        before = fit.squares.sum() if fit else np.inf
        if sources or before > rival or before - grown.squares.sum() > MATERIAL * signal:
            settled = grown
        elif fit is not settled:
            break
        fit = grown
    return Found(settled, clear=False)


def _with_one_more(pixels: Pixels, fit: Fit | None) -> Fit | None:
    if (seed := seeds.strongest(pixels, fit)) is None:
        return None
    new = at_rest(pixels, seed[None])
    start = Fit(pixels, fit.model.join(new) if fit else new)
    last = start.count - 1
    grown = _settled(Fit(pixels, locate.matched(start, last, locate.all_lags(start, last))))
    if fit and fit.model.moves.any() and seeds.strongest(pixels, grown) is not None:
        twins = _settled(Fit(pixels, _split(fit)))
        if evidence.advantage(twins, grown)[0] > 0:
            return twins
    return grown


def _split(fit: Fit) -> Model:
    """With its strongest moving component as two narrower ones, as if it were a blend."""
    model = fit.model
    k = int(np.argmax(model.moves * np.sum(fit.strength**2, axis=1)))
    apart, spread = 0.6 * model.width[k] * np.exp(model.spread[k] / 2), model.spread[k] - 0.4
    lower, upper = (
        model.changed(k, shift=model.shift[k] + side, spread=spread, broadens=True)
        for side in (-apart, apart)
    )
    return lower.join(upper.changed(k, known=False).take(np.array([k])))


def _settled(fit: Fit) -> Fit:
    for _ in range(MOST_RELOCATIONS):
        before = Fit(fit.pixels, centred(refine(fit, 4)))
        fit = locate.relocated(before)
        if not locate.gained(before, fit):
            break
    return refine(Fit(fit.pixels, with_freedom(fit)), 12)
