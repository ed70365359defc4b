"""Whether a group is a thing of its own. In bright data any patch on a profile is significant."""

from collections.abc import Callable

import numpy as np

from unmixcore.numerics.fit import continua, evidence, locate, regroup
from unmixcore.numerics.fit.evidence import MATERIAL
from unmixcore.numerics.fit.fit import Fit

NEARLY_ALL = 0.8  # of the misfit, from which a model is the true one and no patch
TOUCHING = 0.05  # the cosine of equal lines that are 3.5 widths apart


def is_source(grown: Fit, fit: Fit, shaped: Callable[[], Fit]) -> bool:
    """Whether the last group of `grown` is. `shaped` gives `fit` with profiles that may change."""
    model, new = grown.model, grown.model.groups - 1
    if not evidence.beats(grown, fit) or _takes_either_sign(grown, new) or is_spurious(grown, new):
        return False
    kindred = (model.lines == model.lines[new]) & (model.emits == model.emits[new])
    pairs = [regroup.compared(grown, g, new) for g in np.flatnonzero(kindred[:new]).tolist()]
    touching = [pair for pair in pairs if min(pair.blend, pair.overlap) > TOUCHING]
    if any(pair.together > pair.apart for pair in touching):  # wings, or the beam's smearing
        return False
    own = grown.power[new] > evidence.NOTABLE * grown.power[new].max()
    beside = grown.power[model.lines == model.lines[new]][:, own].sum()
    share, removed = (
        evidence.gains(grown, fit)[own].sum() / beside,
        evidence.misfit_removed(grown, fit),
    )
    if any(pair.blend > regroup.RESOLVED for pair in touching):
        if share < MATERIAL / 2 or not evidence.beats(grown, shaped()):
            return False
        if shaped().squares.sum() < grown.squares.sum():  # as for the flat top of an opaque line
            return False
        # At one velocity, it is the same gas unless no change of profile comes near.
        least = NEARLY_ALL / (1 + (fit.seen.radio and all(pair.apart > 1 for pair in touching)))
        return evidence.misfit_removed(grown, shaped()) > least
    if continua.is_starlit(fit):  # its mismatch leaves significant patches without end
        shares_sky = any(pair.overlap > regroup.RESOLVED for pair in pairs)
        return removed > (NEARLY_ALL if shares_sky else evidence.NOTABLE)
    return bool(share > MATERIAL or removed > NEARLY_ALL)


def is_needed(fit: Fit, smaller: Fit) -> bool:
    """Whether `fit` needs the group that `smaller` lacks, or has tied to another."""
    if not evidence.beats(fit, smaller):
        return False
    return (
        len(smaller.model.group) < len(fit.model.group)
        or evidence.advantage(fit, smaller)[0] > MATERIAL * fit.power[fit.model.lines].sum()
        or (evidence.misfit_removed(fit, smaller) > NEARLY_ALL and not _share_a_field(fit))
    )


def _share_a_field(fit: Fit) -> bool:
    """Whether two groups move as one, which separate clouds do not."""
    if continua.is_starlit(fit):  # a galaxy's narrow and broad gas share its rotation
        return False
    pairs = (regroup.compared(fit, g, h) for g, h in locate.rivals(fit))
    return any(pair.scatter < evidence.NOTABLE * pair.together for pair in pairs)


def is_spurious(fit: Fit, g: int) -> bool:
    """Whether lines that stay put on starlight are no gas."""
    model = fit.model
    if not continua.is_starlit(fit) or model.moves[g] or model.given[g]:
        return False
    if model.continuum[model.members[g]].any():
        return False
    return _is_sky(fit, g) or _is_stellar(fit, g)


def _is_stellar(fit: Fit, g: int) -> bool:
    """Whether they fit as well in the moving stars' spectrum, as a peak between two lines does."""
    model, own = fit.model, fit.model.members[g]
    k = np.argmax(model.continuum * fit.abundance.sum(axis=1))
    if not model.moves[model.group[k]]:
        return False
    weights = fit.abundance[k] * fit.seen.pixel_root**2
    ratios = fit.abundance[own] @ weights / (fit.abundance[k] @ weights + 1e-300)
    lines = ratios @ model.spectra[own]
    folded = fit.of(model.changed(k, spectra=model.spectra[k] + lines).only(~own))
    return evidence.misfit_removed(fit, folded) < evidence.NOTABLE


def _is_sky(fit: Fit, g: int) -> bool:
    """Whether subtracting the sky left them. Their channels are then noisier than photons."""
    model, seen = fit.model, fit.seen
    stars = fit.abundance[model.continuum].sum(axis=0)
    mean = (fit.abundance @ stars)[:, None] * model.spectra
    lines, weight = mean[model.members[g]].sum(axis=0), (stars**2).astype(np.float32) @ seen.root**2
    photons = 1 + np.abs(lines) / (mean[model.continuum].sum(axis=0) + 1e-300)
    is_noisy = weight * photons < continua.level(weight, 0) / 2
    return bool(
        np.average(is_noisy, weights=lines**2 + 1e-300) > 1 / 2 or _takes_either_sign(fit, g)
    )


def _takes_either_sign(fit: Fit, g: int) -> bool:
    """Whether a group's map would rather go as far below zero, as sky residuals do."""
    strength = fit.strength[g, fit.model.present[g]]
    below, above = (np.sum(np.maximum(sign * strength - 1, 0) ** 2) for sign in (-1, 1))
    return bool(fit.model.lines[g] and 3 * below > above)
