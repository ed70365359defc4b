"""Grow a model one component at a time, for as long as the data call for another."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.moving import evidence, locate, seeds
from unmixcore.numerics.moving.fit import centred, despiked, refine, unbiased
from unmixcore.numerics.moving.follow import filled, followed
from unmixcore.numerics.moving.grid import NARROWEST
from unmixcore.numerics.moving.model import Fit, Model, Pixels, at_rest
from unmixcore.numerics.moving.settle import (
    continua,
    disentangled,
    settled,
    twins_merged,
    with_freedom,
)

MOST_COMPONENTS = 8
SEARCHED_PIXELS = 1000  # a wider field is thinned towards this many at first
NEARLY_ALL = 0.8  # of the misfit; a patch on real profiles takes 0.4 to 0.6
APART = 0.6  # of a blend's width, by which its two parts start to either side
SLIGHT = 0.05  # share of the signal under which the others might do without a component
MATERIAL = 0.01  # share of the signal that earns a component its place, if the fit is never perfect


class Found(NamedTuple):
    fit: Fit | None
    clear: bool  # whether it leaves only noise
    surplus: bool = False  # whether fewer components than were asked for do as well


def search(
    pixels: Pixels, rival: Floats, sources: int | None = None, known: Floats | None = None
) -> Found:
    """`rival` holds each pixel's squares under fixed spectra, which are to be matched."""
    finest = max(np.sqrt(pixels.sky.beam_area) / 2, 2)
    stride = int(min(np.sqrt(len(pixels.data) / SEARCHED_PIXELS), finest))
    fit, clear, surplus = None, True, False
    if stride > 1:
        few, kept = pixels.thinned(stride)
        rough, clear, surplus = _grow(few, _from_known(few, known), rival[kept].sum(), sources)
        if rough:
            model = centred(rough)
            shift, spread = (filled(pixels, field, kept) for field in (model.shift, model.spread))
            fit = Fit(pixels, model._replace(shift=shift, spread=spread), model.kinds)
            fit = refine(locate.relocated(refine(fit, 1)), 2)
    if fit is None or (clear and not sources):
        fit, clear, surplus = _grow(pixels, fit or _from_known(pixels, known), rival.sum(), sources)
    if fit is None:
        return Found(None, clear)
    fit = despiked(fit)
    fit = refine(Fit(fit.pixels, centred(Fit(fit.pixels, with_freedom(fit)))), 20)
    return Found(disentangled(unbiased(fit)), clear, surplus)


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
    return settled(followed(pixels, model, np.array(ranges)))


def _grow(pixels: Pixels, fit: Fit | None, rival: float, sources: int | None) -> Found:
    clear = False
    while (fit.count if fit else 0) < (sources or MOST_COMPONENTS):
        if fit:
            fit = despiked(fit)
            pixels = fit.pixels
        grown = _with_one_more(pixels, fit)
        if grown is None and fit and sources:
            grown = settled(Fit(pixels, _split(fit)))
        clear = grown is None or bool(fit and not evidence.beats(grown, fit))
        if grown is None or (clear and not sources):
            break
        if fit and not sources and not _is_source(grown, fit, rival):
            # The patch may have led the others out of a trap.
            fit = min(fit, _without_slightest(grown), key=lambda own: own.squares.sum())
            clear = _is_clean(fit)
            break
        fit = grown
    if fit and sources:
        return Found(fit, clear or _is_clean(fit), surplus=clear)
    return Found(fit and _pruned(fit), clear)


def _is_source(grown: Fit, fit: Fit, rival: float) -> bool:
    """Whether the added component is more than a patch on profiles that vary a little.

    In bright data every patch is significant. It must also be large, or be nearly all that was
    left, or be needed to fit as well as fixed spectra do.
    """
    before, after = fit.squares.sum(), grown.squares.sum()
    return (
        before > rival
        or before - after > MATERIAL * fit.pixels.signal
        or evidence.misfit_removed(grown, fit) > NEARLY_ALL
    )


def _is_clean(fit: Fit) -> bool:
    return seeds.strongest(fit.pixels, fit) is None


def _with_one_more(pixels: Pixels, fit: Fit | None) -> Fit | None:
    if (seed := seeds.strongest(pixels, fit)) is None:
        return None
    new = at_rest(pixels, seed[None])
    start = Fit(pixels, _relaxed(fit.model).join(new) if fit else new)
    last = start.count - 1
    grown = settled(
        locate.where_better(start, locate.matched(start, last, locate.all_lags(start, last)))
    )
    if fit and fit.model.moves.any() and not _is_clean(grown):
        twins = settled(Fit(pixels, _split(fit)))
        if evidence.advantage(twins, grown)[0] > 0:
            return twins
    return grown


def _relaxed(model: Model) -> Model:
    """Widths, and a continuum's shifts, may have stood in for the missing component."""
    shift = model.shift * ~continua(model)[:, None]
    return model._replace(shift=shift, spread=0 * shift, broadens=np.zeros_like(model.broadens))


def _split(fit: Fit) -> Model:
    """With its strongest moving component as two narrower ones, as if it were a blend."""
    model = fit.model
    k = int(np.argmax(model.moves * np.sum(fit.strength**2, axis=1)))
    apart = APART * model.width[k] * np.exp(model.spread[k] / 2)
    spread = np.maximum(
        model.spread[k] + np.log(1 - APART**2), NARROWEST
    )  # keeps the blend's width
    lower, upper = (
        model.changed(k, shift=model.shift[k] + side, spread=spread, broadens=True)
        for side in (-apart, apart)
    )
    return lower.join(upper.changed(k, known=False).take(np.array([k])))


def _pruned(fit: Fit) -> Fit:
    """Without components that are part of another, or only patched a fit that had not settled."""
    while smaller := next((s for s in _simpler(fit) if not evidence.beats(fit, s)), None):
        fit = smaller
    return fit


def _simpler(fit: Fit) -> Iterator[Fit]:
    """Fits with one component less that stand a chance."""
    if (merged := twins_merged(fit)) is not None:
        yield settled(Fit(fit.pixels, merged))
    if fit.count > 2 and _needed(fit).min() < SLIGHT * fit.pixels.signal:
        yield _without_slightest(fit)


def _without_slightest(fit: Fit) -> Fit:
    return settled(Fit(fit.pixels, fit.model.take(np.arange(fit.count) != _needed(fit).argmin())))


def _needed(fit: Fit) -> Floats:
    """The squares that each component takes and the others could not."""
    squares = np.sum(np.maximum(fit.strength, 0) ** 2 * fit.scatter, axis=1) * fit.gains[0]
    return np.where(fit.model.known, np.inf, squares)
