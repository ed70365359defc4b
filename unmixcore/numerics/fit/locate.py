"""Find each group's shift among all possible ones, where Gauss-Newton steps cannot reach.

The data are correlated with the spectrum at a comb of lags. Evidence for each lag is pooled with
the neighbours', so that no pixel locks on to noise or to the wrong member of a multiplet.
"""

from itertools import combinations

import numpy as np
from scipy import ndimage

from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.compiled import kernel
from unmixcore.numerics.fit import fields
from unmixcore.numerics.fit.fit import DETECTION, Fit
from unmixcore.numerics.model import kernels
from unmixcore.numerics.model.groups import Model

LAG_STEP = 0.6  # in line widths. A line between two lags loses at most 4% of its evidence
FARTHEST = 64  # line widths that are searched to either side
OUTREACH = 4  # line widths that are searched beyond the shifts already found
MOST_PAIRED_LAGS = 48
JUMP = 2 * DETECTION**2  # gain in chi-squared that noise gives at none of a million lags and places
WORTHWHILE = 0.05  # share of the misfit that moves must remove, for another round of them
HOMING = 0.08  # share of its evidence that the farthest lag gives up, which settles ties


def all_lags(fit: Fit, g: int, centre: float = 0.0) -> Floats:
    # A continuum would move its lines out of the band, where they are only shallower.
    width, reach = fit.model.width[g], fit.seen.grid.reach / (1 if fit.model.lines[g] else 4)
    centre = float(np.clip(centre, -reach, reach))
    return comb(
        max(centre - FARTHEST * width, -reach), min(centre + FARTHEST * width, reach), width
    )


def found_range(fit: Fit, g: int) -> Floats:
    """The least and the greatest shift at which a group is well seen."""
    found = fit.model.shift[g, fit.strength[g] > DETECTION]
    return np.quantile(found, [0.002, 0.998]) if found.size else np.zeros(2)


def around(fit: Fit, g: int, low: float, high: float) -> Floats:
    width, reach = fit.model.width[g], fit.seen.grid.reach
    return comb(max(low - OUTREACH * width, -reach), min(high + OUTREACH * width, reach), width)


def comb(low: float, high: float, width: float) -> Floats:
    step = LAG_STEP * width
    return step * np.arange(np.floor(low / step), np.ceil(high / step) + 1)


def matched(fit: Fit, g: int, lags: Floats) -> Model:
    """With group `g` moved to where it best explains what the others leave."""
    atoms = _atoms(fit, g, lags)
    return _placed(fit, fit.model, g, lags, np.maximum(atoms @ _target(fit, [g]).T, 0) ** 2)


def paired(fit: Fit, pair: tuple[int, int], lags: list[Floats]) -> Model:
    """With two groups placed at once, since either may sit on the other's line."""
    lags = [own[:: -(-len(own) // MOST_PAIRED_LAGS)] for own in lags]
    first, second = (_atoms(fit, g, own) for g, own in zip(pair, lags, strict=True))
    target = _target(fit, list(pair))
    homing = [
        (1 - HOMING * np.linspace(-1, 1, len(own) + 2)[1:-1] ** 2).astype("f4") for own in lags
    ]
    chosen, gain = np.zeros((2, len(target)), np.int64), np.zeros((2, len(target)), np.float32)
    _best_pairs(target @ first.T, target @ second.T, first @ second.T, *homing, chosen, gain)
    model = fit.model
    for g, own, index, evidence in zip(pair, lags, chosen, gain, strict=True):
        if model.moves[g]:
            near = np.exp(-0.5 * ((own[:, None] - own) / model.width[g]) ** 2).astype(np.float32)
            model = _placed(fit, model, g, own, near[:, index] * evidence)
    return model


def rivals(fit: Fit) -> list[tuple[int, int]]:
    """The pairs of groups that could take each other's lines."""
    model = fit.model
    emits = model.lines & model.emits
    pairs = combinations(np.flatnonzero(emits).tolist(), 2)
    return [
        (g, h)
        for g, h in pairs
        if model.moves[[g, h]].any() and (model.present[g] & model.present[h]).any()
    ]


def relocated(fit: Fit) -> Fit:
    """After all such moves that improve the fit of a pixel and its neighbours."""
    moves, alone = fit.model.moves, set(range(fit.model.groups))
    for pair in rivals(fit):
        lags = [around(fit, g, *found_range(fit, g)) if moves[g] else np.zeros(1) for g in pair]
        fit, alone = where_better(fit, paired(fit, pair, lags)), alone - set(pair)
    for g in sorted(alone & set(np.flatnonzero(moves).tolist())):
        fit = where_better(fit, matched(fit, g, all_lags(fit, g, found_range(fit, g).mean())))
    return where_better(fit, _strays_returned(fit), returning=True)


def gained(before: Fit, after: Fit) -> bool:
    """Whether moves were worth another round."""
    return bool(before.squares.sum() - after.squares.sum() > WORTHWHILE * after.unexplained)


def where_better(fit: Fit, proposal: Model, returning: bool = False) -> Fit:
    """With the proposal's distant shifts, where they surely help a pixel and its neighbours.

    If they are `returning` to the neighbours' shifts, it is enough that they do not surely harm.
    """
    model, sky = fit.model, fit.seen.sky

    def moved(where: Mask) -> Fit:
        shift, spread = (
            np.where(where, proposal.shift, model.shift),
            np.where(where, 0, model.spread),
        )
        return fit.of(model._replace(shift=shift, spread=spread)) if where.any() else fit

    far = np.abs(proposal.shift - model.shift) > model.width[:, None]
    if (trial := moved(far)) is fit:
        return fit
    gain = (
        (fit.squares - trial.squares)
        / np.minimum(fit.scatter, trial.scatter)
        / fit.group_gains[1].max()
    )
    evidence = -gain if returning else gain
    sure = np.any(
        [
            sky.sums(evidence, scale) > JUMP * max(sky.redundancy(scale) / 2, 1)
            for scale in sky.scales[:3:2]
        ],
        axis=0,
    )
    return moved(far & (~sure if returning else sure & (sky.sums(gain, 1.0) > 0)))


def _strays_returned(fit: Fit) -> Model:
    """With each shift that is far from those around it set to theirs."""
    model, sky = fit.model, fit.seen.sky
    weights = seen = fit.detected + 1e-6
    for _ in range(2):
        total, weight = sky.sums(np.array([weights * model.shift, weights]), sky.scales[:3][-1])
        stray = np.abs(model.shift - total / weight) > OUTREACH * model.width[:, None]
        weights = np.where(stray, 1e-6, seen)
    return model._replace(shift=np.where(stray, total / weight, model.shift))


def _atoms(fit: Fit, g: int, lags: Floats) -> Floats:
    """The weighted spectrum at each lag, with a norm of one while it is inside the band."""
    seen, spectrum, width = fit.seen, fit.group_spectra[g], fit.model.width[g]
    atoms = kernels.shifted(seen.grid, spectrum, lags, 0 * lags, width) * seen.channel_root
    if fit.model.continuum[fit.model.members[g]].any():  # it would match at every lag
        atoms -= ndimage.uniform_filter1d(atoms, 2 * round(OUTREACH * width) + 1)
    norms = np.linalg.norm(atoms, axis=1, keepdims=True)
    atoms /= np.maximum(norms, 0.3 * norms.max()) + 1e-300
    return np.where(np.abs(atoms) > 1e-12, atoms, 0).astype(np.float32)


def _target(fit: Fit, groups: list[int]) -> Floats:
    """The data less all other groups, in units of the noise along these."""
    target = fit.less(fit.abundance * ~np.isin(fit.model.group, groups)[:, None])
    noise = np.minimum(fit.scatter, 2 * np.median(fit.scatter)) * fit.group_gains[0, groups].max()
    return target / np.sqrt(noise).astype(np.float32)[:, None]


def _placed(fit: Fit, model: Model, g: int, lags: Floats, evidence: Floats) -> Model:
    """Each pixel at the peak of the (lag, pixel) `evidence` in the smallest window that is sure.

    Evidence is a gain in chi-squared, which for noise has a mean of 1/2 and a variance of 5/4.
    """
    sky, width = fit.seen.sky, model.width[g]
    shift, sure = np.zeros(evidence.shape[1]), np.zeros(evidence.shape[1], bool)
    # One bright pixel must not outvote a region.
    evidence = (
        evidence * model.present[g] / (1 + evidence.max(axis=0) / np.float32(4 * DETECTION**2))
    )
    ones, chance = np.ones(len(shift)), DETECTION**2 / 2 + np.log(len(lags))
    for scale in sky.scales[:3]:
        pooled = sky.sums(evidence, scale)
        best, weight = pooled.argmax(axis=0), sky.sums(ones, scale)
        samples = np.maximum(2 * weight / sky.redundancy(scale * np.sqrt(2)), 1)
        limit = 0.5 + np.sqrt(2.5 * chance / samples) + 1.5 * chance / samples
        before, peak, after = (
            pooled[np.clip(best + side, 0, len(lags) - 1), np.arange(len(best))]
            for side in (-1, 0, 1)
        )
        new = (peak > limit * weight) & ~sure
        between = 0.5 * (after - before) / np.maximum(2 * peak - before - after, 1e-20)
        shift[new] = np.interp(best + between, np.arange(len(lags)), lags)[new]
        sure |= new
    if not sure.any():
        return model
    filled = fields.smooth(sky, shift, sure / (0.3 * width) ** 2, width).values
    return model.changed(g, shift=np.where(sure, shift, np.clip(filled, lags[0], lags[-1])))


@kernel
def _best_pairs(
    first: Floats, second: Floats, overlap: Floats, first_homing: Floats, second_homing: Floats,
    chosen: Floats, gain: Floats,
) -> None:  # fmt: skip
    """Each pixel's best two lags, from its correlations, and what each adds to the other's fit."""
    zero, one = np.float32(0), np.float32(1)
    inverse = one / np.maximum(one - overlap * overlap, np.float32(0.02))
    totals = np.empty(second.shape[1], np.float32)
    for p in range(len(first)):
        best, at = -one, np.int32(0)
        for i in range(first.shape[1]):
            x, top = first[p, i], np.int32(0)
            for j in range(len(totals)):
                y, both = second[p, j], overlap[i, j]
                a, b = (x - both * y) * inverse[i, j], (y - both * x) * inverse[i, j]
                a, b = (
                    (a if b > zero else (x if x > y else zero)) if a > zero else zero,
                    (b if a > zero else (y if y >= x else zero)) if b > zero else zero,
                )
                totals[j] = max(a * x, zero) * first_homing[i] + max(b * y, zero) * second_homing[j]
            bits = totals.view(np.int32)  # they sort as the floats do, and their maximum vectorises
            for j in range(len(bits)):
                top = max(top, bits[j])
            for j in range(len(bits) if top > at else 0):
                if bits[j] == top:
                    best, at, chosen[0, p], chosen[1, p] = totals[j], top, i, j
        x, y = first[p, chosen[0, p]], second[p, chosen[1, p]]
        both, scale = overlap[chosen[0, p], chosen[1, p]], inverse[chosen[0, p], chosen[1, p]]
        if best > 0:
            gain[0, p] = min(max(x - both * max(y, zero), zero) ** 2 * scale, x * x)
            gain[1, p] = min(max(y - both * max(x, zero), zero) ** 2 * scale, y * y)
