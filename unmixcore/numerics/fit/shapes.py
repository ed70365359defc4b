"""Further components for a group whose profile changes: its separate lines, and other shapes."""

from itertools import pairwise

import numpy as np
from scipy import ndimage

from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.fit import evidence, spectra
from unmixcore.numerics.fit.fit import DETECTION, Fit
from unmixcore.numerics.fit.refine import refine
from unmixcore.numerics.fit.regroup import ALIKE, likeness
from unmixcore.numerics.model.groups import Model

MOST_LINES = 16  # of one group; fainter ones keep their ratio to the brightest
MOST_SHAPES = 3  # that a group gains
GAP = 0.5  # of the lower of two peaks, under which the valley between them parts two lines
ROUNDS = 3  # of the power method, in the search for a pattern


def shaped(fit: Fit) -> Fit:
    """With as many components in each group of lines as its changing profile needs."""
    fit = with_lines(fit)
    for g in _free_lines(fit.model):
        fit = _with_shapes(fit, g, False, MOST_SHAPES)
    return fit


def coloured(fit: Fit, most: int = MOST_SHAPES) -> Fit:
    """The same for each continuum."""
    for g in np.unique(fit.model.group[fit.model.continuum & ~fit.model.known]).tolist():
        fit = _with_shapes(fit, g, True, most)
    return fit


def with_lines(fit: Fit) -> Fit:
    """With each group's lines gathered, and parted anew where their ratios change."""
    for g in _free_lines(fit.model):
        lines = fit.model.members[g] & ~fit.model.continuum
        whole = fit.of(_summed(fit, lines))
        for trial in (whole, _by_line(whole, int(np.argmax(lines)))):
            if trial and not evidence.beats(fit, trial):
                fit = trial
    return fit


def merged(fit: Fit, always: bool) -> Fit:
    """With one component for each group that does as well so, or `always`."""
    for g in np.flatnonzero(fit.model.members.sum(axis=1) > 1).tolist():
        trial = fit.of(_summed(fit, fit.model.members[g]))
        fit = trial if always or not evidence.beats(fit, trial) else fit
    return fit


def _free_lines(model: Model) -> list[int]:
    return np.flatnonzero(model.lines & ~model.given & (model.kin.sum(axis=1) == 1)).tolist()


def _summed(fit: Fit, components: Mask) -> Model:
    """With these components of one group as the first of them, in their usual mix."""
    first, mean = (
        int(np.argmax(components)),
        (fit.mixture.sum(axis=0) * components) @ fit.model.spectra,
    )
    continuum = fit.model.continuum[components].any()
    bounded = fit.model.bounded[components].all()
    model = fit.model.changed(
        first, spectra=mean / np.abs(mean).max(), continuum=continuum, bounded=bounded
    )
    return model.only(~components | (np.arange(len(components)) == first))


def _with_shapes(fit: Fit, g: int, continuum: bool, most: int) -> Fit:
    # A continuum's squares dwarf those of the lines whose measurement it can spoil.
    least = evidence.NOTABLE * evidence.MATERIAL ** (1 + continuum) * fit.power[g].sum()
    for _ in range(most):
        own = fit.model.members[g] & (fit.model.continuum == continuum)
        squares = np.einsum("pkk,kp->k", fit.grams[:, fit.free :, fit.free :], fit.abundance**2)
        trial = _by_shape(fit, int(np.argmax(own * squares)), least)
        if not (trial and evidence.beats(trial, fit)):
            break
        if evidence.advantage(trial, fit)[0] < least:
            break
        fit = trial
    return fit


def _by_line(fit: Fit, k: int) -> Fit | None:
    """With a component for each line of `k` whose ratio to the brightest changes over the sky."""
    pieces, value, information = _measured_lines(fit, k)
    varies = _ratio_changes(fit, value, information) > 1
    if not varies.any():
        return None
    own = np.vstack([pieces[0] + pieces[1:][~varies].sum(axis=0), pieces[1:][varies]])
    # The first may yet gain lines that were too faint for its seed.
    return refine(fit.of(fit.model.divided(k, own).changed(k, bounded=fit.model.bounded[k])), 4)


def by_cloud(fit: Fit, k: int) -> Model | None:
    """With a group for each set of the lines of `k` that rise and fall together."""
    pieces, value, information = _measured_lines(fit, k)
    if len(pieces) < 2 or value.shape[1] < 3:
        return None
    clouds = [[0]]
    for n in range(1, len(pieces)):
        pairs = [(value[[own[0], n]], information[[own[0], n]]) for own in clouds]
        changes = [_ratio_changes(fit, *pair)[0] for pair in pairs]
        if min(changes) > 1 and max(likeness(*pair) for pair in pairs) < ALIKE**2:
            clouds.append([n])
        else:
            clouds[int(np.argmin(changes))].append(n)
    if len(clouds) < 2:
        return None
    model = fit.model.changed(k, spectra=pieces[clouds[0]].sum(axis=0), bounded=True)
    model = model.changed(model.group[k], moves=True)
    alone = model.only(np.arange(len(model.group)) == k)
    for own in clouds[1:]:
        model = model.join(alone.changed(0, spectra=pieces[own].sum(axis=0)))
    return model


def _ratio_changes(fit: Fit, value: Floats, information: Floats) -> Floats:
    """The scatter of each line's ratio to the first, over the least that passes the one test."""
    weights = 1 / (1 / (information[1:] + 1e-100) + 1 / (information[0] + 1e-100))
    scatter, pixels = np.sum((value[1:] - value[0]) ** 2 * weights, axis=1), value.shape[1]
    return scatter / (2 * pixels + DETECTION * np.sqrt(2 * pixels * fit.seen.sky.beam_area) + 1)


def _measured_lines(fit: Fit, k: int) -> tuple[Floats, Floats, Floats]:
    """A component's separate lines, and their heights and information where it is detected."""
    model, g = fit.model, fit.model.group[k]
    pieces = _lines(model.sign[k] * model.spectra[k], model.width[g]) * model.sign[k]
    trial = fit.of(model.divided(k, pieces)) if len(pieces) > 1 else fit
    value, information = (own[k : k + len(pieces), fit.detected[g]] for own in trial.unclipped)
    return pieces, value, information


def _lines(spectrum: Floats, width: float) -> Floats:
    """The spectrum cut at its deep valleys, the strongest piece first."""
    smooth = ndimage.gaussian_filter1d(spectrum, width / 3)
    peaks = np.flatnonzero((smooth == ndimage.maximum_filter1d(smooth, 3)) & (smooth > 0))
    kept: list[int] = []
    for peak in peaks[np.argsort(-smooth[peaks])][: 4 * MOST_LINES]:
        valleys = (smooth[min(peak, other) : max(peak, other)].min() for other in kept)
        if len(kept) < MOST_LINES and all(low < GAP * smooth[peak] for low in valleys):
            kept.append(int(peak))
    cuts = [0, *(_valley(smooth, a, b) for a, b in pairwise(sorted(kept))), len(spectrum)]
    channels = np.arange(len(spectrum))
    pieces = np.array([spectrum * ((a <= channels) & (channels < b)) for a, b in pairwise(cuts)])
    return pieces[np.argsort(-np.sum(pieces**2, axis=1))]


def _valley(values: Floats, first: int, last: int) -> int:
    lowest = np.flatnonzero(values[first:last] == values[first:last].min())
    return first + int(lowest[len(lowest) // 2])


def _by_shape(fit: Fit, k: int, least: float) -> Fit | None:
    """With component `k` as the two ends of the strongest pattern that its pixels leave.

    None if that pattern could not gain `least`, beyond the noise that it takes.
    """
    model, seen, g = fit.model, fit.seen, fit.model.group[k]
    residual, spectrum, sign = fit.residual, model.spectra[k], model.sign[k]
    own = fit.abundance[k] * (fit.strength[g] > DETECTION)
    if np.count_nonzero(own) < 2 * seen.sky.beam_area:
        return None
    near = ndimage.maximum_filter1d(spectrum != 0, 2 * round(model.width[g]) + 1)
    factors = own * np.sign(fit.squares - np.median(fit.squares[own > 0]))
    factors = own * (fit.squares * own == np.max(fit.squares * own)) + 0.1 * factors
    for _ in range(ROUNDS):
        pattern = spectra.at_rest(fit, k, factors, residual) * near
        if not pattern.any():
            return None
        pattern /= np.abs(pattern).max()
        alone = model.only(np.arange(len(model.group)) == k)._replace(spectra=pattern[None])
        grams, projections = fit.equations_of(alone, residual)
        factors = (own > 0) * projections / (grams + 1e-3 * grams.max() + 1e-100)
    lit = own > 0
    if factors @ projections < least + fit.gains[k] * fit.scatter[lit].sum():
        return None
    ends = np.quantile(
        factors[lit] / own[lit], [0.02, 0.98], weights=(own * seen.pixel_root)[lit] ** 2,
        method="inverted_cdf",
    )  # fmt: skip
    pair = sign * np.maximum(sign * (spectrum + ends[:, None] * pattern), 0)
    if not pair.any(axis=1).all():
        return None
    return refine(fit.of(model.divided(k, pair, not model.continuum[k])), 4, hold_fields=True)
