"""Fits with a further group, each settled, for the test to choose among."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from unmixcore.numerics.fit import (
    continua,
    evidence,
    instrument,
    locate,
    places,
    regroup,
    seeds,
    shapes,
)
from unmixcore.numerics.fit.fit import DETECTION, Fit
from unmixcore.numerics.fit.refine import centred, refine
from unmixcore.numerics.fit.seeds import Seed
from unmixcore.numerics.fit.settle import settled
from unmixcore.numerics.fit.sources import NEARLY_ALL
from unmixcore.numerics.model.grid import NARROWEST
from unmixcore.numerics.model.observation import Observation

MOST_GROUPS = 8
APART = 0.6  # of a blend's width, by which its two parts start to either side at least
SIDELOBE = 0.25  # of a channel's peak; an interferometer's troughs are less deep
RELIABLE = 2.0  # times the deepest trough, which misfit and sidelobes make as they make peaks


def first(seen: Observation) -> Fit | None:
    """From the strongest emission, unless absorption outdoes it."""
    low, high = (seeds.strongest(seen, sign * seen.data) for sign in (-1, 1))
    if low and (not high or SIDELOBE * low.height > high.height):
        model = seeds.absorber(low, seen)
        if model:
            return _placed(Fit(seen, model), 0, low)
    model = high and seeds.groups_of(high, seen)
    if not (high and model):
        return None
    return _placed(_with_gas(Fit(seen, model)), 0, high)


def _with_gas(fit: Fit) -> Fit:
    """Gas away from the brightest stars must be found before the instrument is blamed for it."""
    if fit.model.lines.any() or not continua.is_starlit(fit):
        return fit
    seen = fit.seen
    left = refine(instrument.with_colours(fit, free=True), 1, hold_fields=True).residual
    low, high = (seeds.strongest(seen, sign * left * ~instrument.airglow(seen)) for sign in (-1, 1))
    if not (high and _is_reliable(high, low)):
        return fit
    # Its lines must stand above the starlight, and not merely fill the stars' own.
    stars = fit.abundance[0, high.pixels].mean() * fit.model.spectra[0]
    there = seeds.groups_of(high._replace(spectrum=high.spectrum + stars), seen)
    is_lit = there and there.lines.any() and there.continuum.any()
    return fit.of(fit.model.join(there.only(~there.continuum))) if there and is_lit else fit


def further(fit: Fit, most: int, thorough: bool) -> Iterator[Fit]:
    """The likeliest first. Unless `thorough`, only of light that is apart from all the rest."""
    seen, model, residual, lines = fit.seen, fit.model, fit.residual, fit.lines
    starlit = continua.is_starlit(fit)
    if starlit:
        residual *= ~instrument.airglow(seen)
    residual /= np.sqrt(1 + np.square(np.float32(evidence.CALIBRATION) * lines))
    low, high = (seeds.strongest(seen, sign * residual) for sign in (-1, 1))
    if low and not starlit and _is_absorption(fit, low) and (new := seeds.absorber(low, seen)):
        yield _placed(fit.of(model.join(new)), model.groups, low)
    if thorough:
        usable = None if starlit and not _is_reliable(high, low) else high
        blends = [own for own in _blends(fit, usable) if own.model.groups <= most]
        yield from _ranked(blends, fit)
    reach = 2 * round(2 * model.width[model.lines].max(initial=0)) + 1
    residual *= ndimage.maximum_filter1d(lines, reach) < 1
    seed = high and seeds.strongest(seen, residual)
    tried = thorough and seed and high and np.array_equal(seed.pixels, high.pixels)
    if seed and not tried and _is_reliable(seed, seeds.strongest(seen, -residual)):
        new = seeds.groups_of(seed, seen)
        if new and model.groups + new.groups <= most:
            yield _placed(fit.of(model.join(new)), model.groups, seed)


def is_clean(fit: Fit) -> bool:
    """Whether it leaves no emission beyond noise."""
    return seeds.strongest(fit.seen, fit.residual) is None


def _ranked(blends: list[Fit], fit: Fit) -> list[Fit]:
    """The best first. But mixtures fit as well as separate clouds, so those lead unless outdone."""
    ranked = sorted(blends, key=lambda own: -evidence.advantage(own, fit)[0])
    for alike in [own for own in ranked if own.model.kin.all()]:
        # A broad and a narrow group fit a little better, by taking the brighter layer everywhere.
        if evidence.advantage(alike, fit)[0] > NEARLY_ALL * evidence.advantage(ranked[0], fit)[0]:
            ranked.sort(key=lambda own: own is not alike)
    for clouds in [own for own in ranked if own.model.bounded[-1]]:
        best = ranked[0]
        if not is_clean(best) or (
            clouds.model.groups <= best.model.groups and not evidence.beats(best, clouds)
        ):
            ranked.sort(key=lambda own: own is not clouds)
    return ranked


def _blends(fit: Fit, seed: Seed | None) -> Iterator[Fit]:
    """With the strongest lines as several clouds, or beside the strongest emission that is left."""
    seen, model, g = fit.seen, fit.model, _strongest_lines(fit)
    splits = seen.radio and model.lines[g] and not model.given[g]
    offsets = np.abs(model.shift[g] - np.average(model.shift[g], weights=fit.power[g] + 1e-100))
    # A group that moves by more has blurred its lines, or jumps between them.
    is_calm = np.average(offsets, weights=fit.power[g] + 1e-100) < model.width[g]
    if splits and is_calm and model.kin[g].sum() == 1:
        parted = shapes.by_cloud(fit, int(np.argmax(model.members[g])))
        if parted:
            clouds = settled(fit.of(centred(fit.of(parted))))
            if not regroup.may_be_one(clouds, g, model.groups):
                yield clouds
    if seed and (new := seeds.groups_of(seed, seen)):
        # The widths of lines may have stood in for the missing group.
        narrow = model.changed(model.lines & (model.kin.sum(axis=1) == 1), spread=0, broadens=False)
        yield (seeded := _placed(fit.of(narrow.join(new)), model.groups, seed))
        is_blend = regroup.compared(seeded, g, model.groups).blend > regroup.RESOLVED
        is_blend |= model.groups == 1 and regroup.best_lag(seeded, 0, 1)[1] > regroup.ALIKE**2
        splits &= is_blend or evidence.misfit_removed(seeded, fit) < 1 / 2
    # Two layers that overlap leave no seed, but a width that changes.
    if splits and model.moves[g] and (seed or (model.broadens[g] and model.groups == 1)):
        yield twins(fit)


def twins(fit: Fit) -> Fit:
    """With the strongest lines as two narrower groups of one profile, as if they were a blend."""
    model, g = fit.model, _strongest_lines(fit)
    usual = np.quantile(model.spread[g], 0.25, weights=fit.power[g] + 1e-100, method="inverted_cdf")
    spread = max(usual + np.log(1 - APART**2 / 2), NARROWEST)
    apart = np.sqrt(np.maximum(np.exp(model.spread[g]) - np.exp(spread), APART**2)) * model.width[g]
    lower, upper = (
        model.changed(g, shift=model.shift[g] + side, spread=spread, moves=True, broadens=False)
        for side in (-apart, apart)
    )
    both = lower.join(upper.changed(model.members[g], known=False).only(model.members[g]))
    if not model.given[g]:
        both = both._replace(template=np.r_[model.template, model.template[model.members[g]]])
    alike = settled(fit.of(centred(fit.of(both))))
    if not evidence.beats(alike, fit):
        return alike
    unlike = refine(alike.of(alike.model.unshared()), 8)
    return unlike if evidence.beats(unlike, alike) else alike


def _strongest_lines(fit: Fit) -> int:
    return int(np.argmax((fit.model.lines & fit.model.emits) * fit.power.sum(axis=1)))


def _is_reliable(peak: Seed | None, trough: Seed | None) -> bool:
    return peak is not None and (trough is None or peak.height > RELIABLE * trough.height)


def _is_absorption(fit: Fit, seed: Seed) -> bool:
    """Whether light is missing, beyond what sidelobes or the misfit of emission would leave.

    The first absorber must take the data below zero, unless there is a continuum to absorb.
    """
    seen, near = fit.seen, slice(max(seed.channel - 2, 0), seed.channel + 3)
    behind = fit.model.continuum | (fit.model.sign < 0)
    lines = fit.less(fit.abundance * behind[:, None])[:, near]
    flux = lines / np.where(seen.root[:, near] > 0, seen.root[:, near], np.inf)
    depth = (seed.spectrum[near] if behind.any() else -flux[seed.pixels].mean(axis=0)).max()
    peak = seen.sky.sums(flux.T, 1.0).max() / (2 * np.pi)
    return bool(depth > max(SIDELOBE * peak, DETECTION * seed.noise[near].min() / 2))


def _placed(fit: Fit, first: int, seed: Seed) -> Fit:
    """Settled, with new emission sought all over the band, and new absorbers kept in place."""
    if starlit := continua.is_starlit(fit):
        fit = instrument.with_colours(fit, free=True)
    for g in range(first, fit.model.groups):
        if not fit.model.emits[g]:
            fit = fit.of(fit.model.changed(g, present=places.around(fit, g, seed.pixels)))
        elif fit.model.lines[g]:
            fit = locate.where_better(fit, locate.matched(fit, g, locate.all_lags(fit, g)))
    if starlit and not first:  # or the lines would take up sky residuals, and each other's misfit
        held = refine(fit.of(fit.model._replace(bounded=~fit.model.continuum)), 3)
        if (parts := places.peaks(held, 0)[: MOST_GROUPS + 1 - held.model.groups])[1:]:
            apart = refine(held.of(places.parted(held.model, 0, parts)), 6)
            held = (
                apart
                if evidence.misfit_removed(apart, refine(held, 3)) > evidence.NOTABLE
                else held
            )
        held = instrument.corrected(held)
        fit = shapes.with_lines(held.of(held.model._replace(bounded=held.model.known)))
    return settled(fit)
