"""How groups lie to each other: resolved or blended, swapped, of one profile, or one thing."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import fft

from unmixcore.numerics.arrays import Floats, unit_rows
from unmixcore.numerics.fit import locate
from unmixcore.numerics.fit.evidence import spoils
from unmixcore.numerics.fit.fit import DETECTION, Fit
from unmixcore.numerics.model import kernels, splines
from unmixcore.numerics.model.grid import BROADEST, NARROWEST
from unmixcore.numerics.model.groups import Model

RESOLVED = np.exp(-1)  # the cosine of equal Gaussians that just show two peaks (Sparrow's limit)
ALIKE = 0.9  # cosine from which two profiles, or two maps, could stand in for each other


class Pair(NamedTuple):
    """How two groups lie to each other, where both shine. Velocities are in line widths."""

    overlap: float  # the cosine between their maps
    blend: float  # the cosine between their profiles
    likeness: float  # the correlation of their maps, less what noise takes from it
    lag: float  # the mean of the second's shift less the first's, in knots
    scatter: float  # of that difference
    apart: float  # the RMS distance between their lines
    together: float  # the RMS of the motion that they share


def likeness(value: Floats, information: Floats) -> float:
    """The correlation of two maps, less what their noise takes from it."""
    weights = information.min(axis=0, initial=np.inf) + 1e-100
    if np.count_nonzero(weights > 1e-3 * weights.max(initial=0)) < 3:
        return 0.0
    moments = np.cov(value, aweights=weights)
    own = np.diag(moments) - np.average(1 / (information + 1e-100), 1, weights)
    return float(moments[0, 1] / np.sqrt(np.maximum(own, np.diag(moments) / 2).prod() + 1e-200))


def compared(fit: Fit, g: int, h: int) -> Pair:
    model, (first, second) = fit.model, fit.mixture[[g, h]]
    sizes = np.sqrt(fit.power[[g, h]]) * fit.detected[[g, h]]
    weights, grams = sizes.prod(axis=0) + 1e-100, fit.grams[:, fit.free :, fit.free :]
    norms = (grams @ first @ first) * (grams @ second @ second)
    blend = np.average(np.abs(grams @ first @ second) / np.sqrt(norms + 1e-200), weights=weights)
    value, information = (v[[g, h]][:, sizes.any(axis=0)] for v in fit.brightness)
    width, difference = model.width[[g, h]].min(), model.shift[h] - model.shift[g]
    lag = np.average(difference, weights=weights)
    moments = np.cov(model.shift[[g, h]], aweights=weights, bias=True)
    scatter = np.sqrt(max(moments.trace() - 2 * moments[0, 1], 0))
    return Pair(
        float(np.prod(unit_rows(sizes), axis=0).sum()),
        float(blend * (weights.max() > 1e-100)),
        likeness(value, information),
        float(lag),
        float(scatter / width),
        float(np.hypot(scatter, lag + best_lag(fit, g, h)[0]) / width),
        float(np.sqrt(max(moments[0, 1], 0)) / width),
    )


def untangled(fit: Fit) -> Fit:
    """With groups of one profile each on its own side in velocity, since no pixel can tell."""
    for g, h in locate.rivals(fit):
        lag, cosine = best_lag(fit, g, h)
        if cosine > ALIKE and fit.model.moves[[g, h]].all():
            speeds = fit.model.shift[[g, h]] + [[0], [lag]]
            swap = _swaps(fit, speeds, np.clip(fit.strength[[g, h]] / DETECTION - 0.5, 0, 1) ** 2)
            if swap is not None:
                swapped = fit.of(fit.model.changed(np.array([g, h]), shift=swap - [[0], [lag]]))
                # If that costs much, their profiles do differ, and their lines do cross.
                if not spoils(swapped, fit):
                    fit = swapped
    return fit


def _swaps(fit: Fit, speeds: Floats, seen: Floats) -> Floats | None:
    """The two smooth fields that the (2, pixel) `speeds` belong to, or None if they are those."""
    sky, swapped = fit.seen.sky, np.zeros(speeds.shape[1], bool)
    if not seen.any(axis=1).all():
        return None
    mean = np.average(speeds, weights=seen)
    half = np.average(np.abs(speeds - mean), weights=seen)
    order = np.sign(np.diff(np.average(speeds, 1, seen)))[0] or 1
    expected = mean + order * half * np.array([[-1.0], [1.0]]) + 0 * speeds
    both = seen.min(axis=0)
    sums = sky.sums(
        np.array([*(both * np.sort(speeds, axis=0)[:: int(order)]), both]), sky.scales[-1]
    )
    expected = (sums[:2] + expected) / (sums[2] + 1)
    for scale in sky.scales[:1:-1] * 2:
        swapped = np.sum(seen * ((speeds - expected[::-1]) ** 2 - (speeds - expected) ** 2), 0) < 0
        values, weights = (np.where(swapped, own[::-1], own) for own in (speeds, seen))
        total, weight = sky.sums(np.array([weights * values, weights]), scale)
        expected = (total + expected) / (weight + 1)
    if not swapped.any():
        return None
    return np.where(swapped, np.where(weights > 0, values, expected), speeds)


def best_lag(fit: Fit, g: int, h: int) -> tuple[float, float]:
    """How far the spectrum of `h` lies beyond that of `g`, and their cosine when aligned."""
    grid = fit.seen.grid
    first, second = fft.rfft(unit_rows(grid.on_knots(fit.group_spectra[[g, h]])), grid.length)
    overlap = 8 * fft.irfft(second * first.conj(), 8 * grid.length)
    lag = (np.argmax(overlap) / 8 + grid.length / 2) % grid.length - grid.length / 2
    return float(lag), float(overlap.max())


def ties(fit: Fit) -> Iterator[Model]:
    """Models in which two groups that may be one thing share their fields."""
    model, power = fit.model, fit.power.sum(axis=1)
    for both in combinations(np.flatnonzero(~model.given).tolist(), 2):
        g, h = sorted(both, key=lambda own: (~model.lines[own], -power[own]))
        if may_be_one(fit, g, h):
            yield tied(fit, g, h, compared(fit, g, h).lag)


def may_be_one(fit: Fit, g: int, h: int) -> bool:
    """Whether they move as one or shine as one, or `h` is the background of the lines `g`."""
    model, pair = fit.model, compared(fit, g, h)
    flux = (fit.brightness.value * fit.detected).sum(axis=1) * fit.group_spectra.sum(axis=1)
    if min(flux[g], flux[h]) < 0 or pair.overlap < RESOLVED:
        return False
    if model.kin[g, h]:  # clouds in one line may move alike, but only a multiplet shines alike
        return pair.likeness > ALIKE
    if model.lines[g] == model.lines[h]:
        return pair.likeness > ALIKE or 2 * pair.scatter < min(pair.together, 1)
    if flux[h] < flux[g] and pair.scatter < 1:
        return not fit.seen.radio
    return pair.likeness > ALIKE and not (model.moves[[g, h]].any() or fit.seen.radio)


def shared(fit: Fit) -> Iterator[Model]:
    """Models in which two groups of one profile share their spectrum."""
    model, alone = fit.model, fit.model.members.sum(axis=1) == 1
    for both in locate.rivals(fit):
        g, h = sorted(both, key=lambda own: (-model.kin[own].sum(), -fit.power[own].sum()))
        lag, cosine = best_lag(fit, g, h)
        k, other = model.members[[g, h]].argmax(axis=1)
        if (
            cosine > ALIKE
            and alone[[g, h]].all()
            and model.kin[h].sum() == 1
            and not model.known.any()
        ):
            spread = model.spread[h] + 2 * np.log(model.width[h] / model.width[g])
            yield (
                model.changed(other, spectra=model.spectra[k], template=model.template[k])
                .changed(
                    h,
                    shift=model.shift[h] + lag,
                    width=model.width[g],
                    spread=spread.clip(NARROWEST, BROADEST),
                )
                .changed(np.array([g, h]), moves=True, broadens=True)
            )


def tied(fit: Fit, g: int, h: int, lag: float) -> Model:
    model, spectra = fit.model.unshared(), fit.model.spectra.copy()
    for k in np.flatnonzero(model.members[h]):
        moved = kernels.shifted(fit.seen.grid, spectra[k], np.array([lag]), np.zeros(1), 1.0)[0]
        spectra[k] = moved * (model.sign[k] * moved > 10 * splines.NEGLIGIBLE * np.abs(moved).max())
    weights = fit.power[[g, h]] * model.moves[[g, h], None] * model.lines[[g, h], None] + [
        [1e-30],
        [0],
    ]
    shift = np.where(weights[1] > weights[0], model.shift[h] - lag, model.shift[g])
    model = model.changed(g, shift=shift, present=model.present[g] | model.present[h])
    model = model._replace(spectra=spectra, group=np.where(model.group == h, g, model.group))
    return model.only(np.ones(len(spectra), bool))
