"""Which transitions some lines are, from their pattern.

Two accounts of the lines' positions are weighed. In one they lie anywhere in the band. In the
other there is a redshift, and each line in turn, from the brightest down, is either a stranger or
a listed transition that is in the band and not yet taken, drawn by its strength. Both are proper
probabilities, so lines at random places reach odds of `DECISIVE` in under one case of that many.

Positions are stretches: minus the log of the frequency. A redshift adds the log of 1 + z to them.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from unmixcore.measure.transitions import Transition, transitions
from unmixcore.motion import LIGHT_KMS
from unmixcore.numerics.arrays import Floats, Integers, Mask

DECISIVE, UNRIVALLED = 100.0, 30.0  # odds against chance, and against any other redshift
STRANGERS = np.array([0.1, 0.5, 0.9])  # shares of lines that may be unlisted, or of the sky
LIKELIER = 0.25  # odds against a stranger, at which a line takes a name: one in five is a stranger
ANCHORS = 3  # of the brightest lines, one is listed
MOST_LINES = 24  # fainter ones add nothing to the odds
NEARBY = 300 / LIGHT_KMS  # the spread in velocity of one object's parts, and of the Galaxy's gas
LOWEST, HIGHEST = np.log(0.997), np.log(13.0)  # of 1 + z
LISTED_TO = 15 / LIGHT_KMS  # by which lines of one source differ, with the axis's calibration
SKEW = 0.08  # of its FWHM, by which a line's peak may lie off the place that the others give
NARROW = 2000 / LIGHT_KMS, 3.5  # a forbidden line's FWHM at most: from motion, and in channels
SAME_REST = 30 / LIGHT_KMS  # headers give a multiplet by any of its members


class Seen(NamedTuple):
    stretch: float
    fwhm: float  # as a stretch
    channel: float  # the width of one there, likewise
    clarity: float
    flux: float

    @property
    def error(self) -> float:
        return float(np.hypot(self.fwhm * np.hypot(SKEW, 1 / self.clarity), LISTED_TO))


class Match(NamedTuple):
    odds: float  # their log, against chance
    shift: float  # log(1 + z)
    names: tuple[Transition | None, ...]  # for each line
    rival: float | None = None  # another shift that does nearly as well

    @property
    def is_decisive(self) -> bool:
        return self.odds > np.log(DECISIVE) and self.rival is None


def by_rest_value(frequency: float | None) -> Transition | None:
    """The transition that a header's rest frequency stands for."""
    if not frequency:
        return None
    nearest = min(transitions(), key=lambda t: abs(t.stretch + np.log(frequency)))
    is_close = abs(nearest.stretch + np.log(frequency)) < SAME_REST
    return nearest if is_close and not nearest.is_band else None


def match(
    lines: Sequence[Seen],
    band: tuple[float, float],
    near: float | None = None,
    expected: Transition | None = None,
) -> Match:
    """The likeliest names, at any redshift or `near` a known shift.

    An `expected` transition, such as the header's, outweighs all others.
    """
    order = np.argsort([-line.flux for line in lines])
    rest, strength, slack, *_ = _listed()
    strength = strength * np.where([t == expected for t in transitions()], 1e4, 1)
    ranked, trials = [lines[n] for n in order], list[tuple[float, float, list[int]]]()
    for number, anchor in enumerate(ranked[:ANCHORS]):
        shifts = anchor.stretch - rest
        prior = _prior(shifts, np.hypot(anchor.error, slack), near)
        own = np.flatnonzero((prior > 0) & _could_be(anchor))
        # A narrow band was tuned to its line, so a known redshift is no less telling there.
        span = max(band[1] - band[0], 0 if near is None else 100 * NEARBY)
        odds, refined, taken = _weigh(ranked, number, own, shifts[own], strength, band)
        odds += np.log(prior[own] * span)
        trials += zip(odds.tolist(), refined.tolist(), taken.tolist(), strict=True)
    if not trials:
        return Match(-np.inf, 0.0, (None,) * len(lines))
    best, shift, chosen = max(trials)
    names = [transitions()[chosen[n]] if chosen[n] >= 0 else None for n in np.argsort(order)]
    apart = max(2 * NEARBY, 4 * max(line.error for line in ranked[:ANCHORS]))
    others = [trial for trial in trials if abs(trial[1] - shift) > apart]
    second, rival, _ = max(others, default=(-np.inf, 0.0, []))
    return Match(best, shift, tuple(names), rival if best - second < np.log(UNRIVALLED) else None)


@cache
def _listed() -> Floats:
    return np.transpose(
        [(t.stretch, t.strength, t.slack, t.width, t.is_narrow) for t in transitions()]
    )


def _prior(shifts: Floats, errors: Floats, near: float | None) -> Floats:
    """The density of each shift. With none known, each decade of redshift is as likely."""
    spread = np.hypot(NEARBY, errors)
    if near is not None:
        return np.where(abs(shifts - near) < 4 * spread, _normal(shifts - near, spread), 0)
    density = 1 / (np.abs(shifts) + spread)
    whole = np.log1p(HIGHEST / spread) + np.log1p(-LOWEST / spread + 3)
    return np.where((shifts > LOWEST - 3 * spread) & (shifts < HIGHEST), density / whole, 0)


def _could_be(line: Seen) -> Mask:
    """The transitions that can have its width. A band's sharpest part has a third of the whole."""
    *_, width, is_narrow = _listed()
    widest = np.hypot(NARROW[0], NARROW[1] * line.channel)
    return (line.fwhm > width / 3) & ((line.fwhm < widest) | (is_narrow == 0))


def _weigh(
    ranked: Sequence[Seen],
    anchor: int,
    own: Integers,
    shifts: Floats,
    strength: Floats,
    band: tuple[float, float],
) -> tuple[Floats, Floats, Integers]:
    """For each transition that the anchor may be: the log odds, the shift, each line's name."""
    rest, _, slack, *_ = _listed()
    trials, at = np.arange(len(own)), rest + shifts[:, None]
    left = strength * ((at >= band[0]) & (at <= band[1]))
    left[trials, own] = strength[own]
    odds = np.log(np.outer(strength[own] / left.sum(axis=1), (1 - STRANGERS) * STRANGERS**anchor))
    left[trials, own] = 0
    taken = np.full((len(own), len(ranked)), -1)
    taken[:, anchor] = own
    doubt = ranked[anchor].error ** 2 + slack[own] ** 2  # the shift's variance
    for n, line in enumerate(ranked[anchor + 1 :], anchor + 1):
        variance = line.error**2 + slack**2 + doubt[:, None]
        fits = _normal(line.stretch - at, np.sqrt(variance)) * _could_be(line)
        ratios = left / np.maximum(left.sum(axis=1, keepdims=True), 1e-300) * fits * np.ptp(band)
        if n < MOST_LINES:
            odds += np.log(STRANGERS + np.outer(ratios.sum(axis=1), 1 - STRANGERS))
        rows = np.flatnonzero(ratios.max(axis=1) > LIKELIER)
        taken[rows, n] = best = np.argmax(ratios[rows], axis=1)
        left[rows, best] = 0
        gain = doubt[rows] / variance[rows, best]  # each line that is taken sharpens the shift
        at[rows] += (gain * (line.stretch - at[rows, best]))[:, None]
        doubt[rows] *= 1 - gain
    return np.logaddexp.reduce(odds, axis=1) - np.log(len(STRANGERS)), at[:, 0] - rest[0], taken


def _normal(offsets: Floats, sigma: Floats) -> Floats:
    return np.exp(-0.5 * np.minimum((offsets / sigma) ** 2, 1000)) / (sigma * np.sqrt(2 * np.pi))
