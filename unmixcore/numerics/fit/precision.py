"""How well a fit knows its spectra, fields and abundances, with its misfit counted as noise."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from unmixcore.numerics.arrays import Floats, Mask, row_norms, spectral_angle
from unmixcore.numerics.fit import locate, regroup, spectra
from unmixcore.numerics.fit.fit import DETECTION, PRECISION, Fit
from unmixcore.numerics.fit.places import TEAR
from unmixcore.numerics.fit.still_pixels import LEAST_COVERAGE
from unmixcore.numerics.model import kernels


class OfSpectra(NamedTuple):
    """Each runs over components first."""

    error: Floats  # one standard deviation of the spectrum, in each channel
    area_error: Floats  # of its integral, as a share
    mixing: Floats  # [k, j]: standard deviation of the share of spectrum j in spectrum k
    instability: Floats  # radians between the spectra from halves of the field and the whole
    crowding: Floats  # by how much all other components raise the noise of its abundances


class OfGroups(NamedTuple):
    detection: Floats  # what each adds to the others, over the most that noise can
    misfit: Floats  # what is left in its pixels beyond noise, as an RMS share of its own signal
    crowding: Floats
    torn: Floats  # share of the steps between its bright pixels at which its shift jumps
    at_edge: Floats  # its height at either end of the band, as a share of its peak
    at_limit: Floats  # share of its bright pixels whose lines are as narrow or broad as they can be


class OfPixels(NamedTuple):
    """(component, pixel) arrays, NaN where too little of a spectrum has data."""

    abundance: Floats
    unclipped: Floats  # without the bound at zero
    unclipped_error: Floats
    abundance_error: Floats  # with the fields' errors
    total_error: Floats  # of the sum of its group's


def of_spectra(fit: Fit, between: Floats) -> OfSpectra:
    """`between` is each group's crowding. What its own shapes trade stays in the group."""
    seen, model, shapes = fit.seen, fit.model, np.abs(fit.model.spectra)
    own = np.einsum("pkk->kp", fit.grams)[fit.free :] * fit.abundance**2
    apart = fit.unclipped.information * fit.scatter * fit.gains[:, None] * fit.abundance**2
    crowding = _crowding(own, apart)
    outer = np.minimum(between[model.group], crowding)

    cells = seen.sky.layout.checkerboard(max(min(seen.sky.layout.shape[1:]) // 4, 1))
    changes = np.array([spectra.preference(fit, half) for half in (cells % 2 == 0, cells < 2)])
    changes *= model.sign[:, None]
    squares = zip(np.mean(changes**2, axis=0), model.width[model.group], strict=True)
    scatter = np.array([ndimage.gaussian_filter1d(*each) for each in squares])
    free, lit, noise = ~model.known[:, None], shapes > 0, spectra.spectrum_noise(fit)
    error = np.maximum(noise, np.sqrt(scatter)) * outer[:, None] * free
    error *= ndimage.maximum_filter1d(lit, 3) | ~model.bounded[:, None]
    area_error = row_norms(error * lit) * np.sqrt(seen.noise_length) / shapes.sum(axis=1)
    angles = spectral_angle(shapes + changes * lit * free, shapes)

    area = shapes.sum(axis=1, keepdims=True)
    shares = changes * outer[:, None] / area @ np.linalg.pinv(shapes / area, 0.05)
    faint = np.sum(shapes * (shapes < DETECTION * noise), axis=1) / area[:, 0]
    pedestals = np.outer(faint * ~model.continuum, model.continuum)  # could be the continuum's
    mixing = np.sqrt(np.mean(shares**2, axis=0) + pedestals**2 + _other_splits(fit) ** 2)
    return OfSpectra(
        np.hypot(error, area_error[:, None] * shapes),  # it is scaled to an area of one
        area_error,
        np.minimum(mixing, 1) * (1 - np.eye(len(shapes))) * free,
        np.sqrt(np.mean(angles**2, axis=0)),
        crowding,
    )


def _other_splits(fit: Fit) -> Floats:
    """[k, j]: the light that blended spectra could trade and fit as well.

    Shapes of one group, and groups that are unresolved or of one profile, can trade about what
    they have in common. Other groups can as far as their misfit hides it.
    """
    model, misfit = fit.model, _misfit(fit)
    between = np.zeros((model.groups,) * 2)
    for g, h in locate.rivals(fit):
        pair, alike = regroup.compared(fit, g, h), regroup.best_lag(fit, g, h)[1] > regroup.ALIKE
        share = (
            pair.blend
            * pair.overlap
            * (1 if alike or pair.blend > regroup.RESOLVED else misfit[[g, h]].max())
        )
        between[g, h] = between[h, g] = share
    units = np.abs(model.spectra) / row_norms(model.spectra)[:, None]
    within = (units @ units.T) ** 2 * np.equal.outer(model.continuum, model.continuum) / 2
    same = np.equal.outer(model.group, model.group)
    return np.where(same, within, between[np.ix_(model.group, model.group)])


def of_groups(fit: Fit) -> OfGroups:
    seen, model, shapes = fit.seen, fit.model, np.abs(fit.group_spectra)
    norms = np.einsum(
        "gk,pkl,gl->gp",
        fit.mixture,
        fit.grams[:, fit.free :, fit.free :],
        fit.mixture,
        optimize=True,
    )
    apart = fit.brightness.information * fit.scatter * fit.group_gains[0, :, None]
    apart *= fit.power / (norms + 1e-300)
    pixels, channels = np.maximum(fit.detected.sum(axis=1), 1), np.count_nonzero(shapes, axis=1)
    edge = (
        np.sqrt(fit.group_gains[0] * pixels) + np.sqrt(seen.sky.beam_area * channels) * ~model.given
    )
    is_bright, widths = fit.strength > DETECTION, model.shift / model.width[:, None]
    shift = np.where(seen.sky.images(is_bright), seen.sky.images(widths), np.nan)
    steps = np.hstack([np.abs(np.diff(shift, axis=n)).reshape(len(shift), -1) for n in (-1, -2)])
    # Centring a field moves its limits, so they show as further pixels that share its extremes.
    ends = [model.spread == pick(model.spread, axis=1, keepdims=True) for pick in (np.min, np.max)]
    at_limit = np.maximum(np.sum(ends & is_bright, axis=2) - 1, 0).sum(axis=0) * model.broadens
    return OfGroups(
        np.sum(apart * fit.detected, axis=1) / (fit.noise * edge**2),
        _misfit(fit),
        _crowding(fit.power, apart),
        np.sum(steps > TEAR, axis=1) / np.maximum(np.isfinite(steps).sum(axis=1), 1),
        shapes[:, [0, -1]].max(axis=1) / shapes.max(axis=1) * ~(model.members @ model.continuum),
        at_limit / np.maximum(is_bright.sum(axis=1), 1),
    )


def _crowding(own: Floats, apart: Floats) -> Floats:
    signal = own.sum(axis=1) + 1e-300
    return np.sqrt(signal / (apart.sum(axis=1) + 1e-6 * signal))


def _misfit(fit: Fit) -> Floats:
    shares = fit.power / (fit.power.sum(axis=0) + 1e-300) * (fit.strength > DETECTION)
    left = shares @ (fit.squares - fit.noise * fit.seen.channels)
    return np.sqrt(np.maximum(left, 0) / (fit.power.sum(axis=1) + 1e-300))


def local_misfit(fit: Fit) -> Floats:
    """(group, pixel) factors on its variances, where its lines leave more than the pixel's scatter.

    That is spread over all channels, while a wrong profile is wrong together over a line's width.
    """
    model, seen, squares = fit.model, fit.seen, fit.residual**2
    factors = np.ones(model.shift.shape)
    for g in np.flatnonzero(model.lines):
        own = fit.abundance * (model.members[g] & ~model.continuum)[:, None]
        weights = np.abs(kernels.light(fit.profiles, own) * seen.root)
        total = weights.sum(axis=1, dtype=float) + 1e-30
        samples = total**2 / (np.vecdot(weights, weights) + 1e-30) / seen.noise_length
        excess = np.vecdot(squares, weights) / total / fit.scatter - 1
        excess -= 3 * np.sqrt(2 / np.maximum(samples, 1))  # three sigma of its own chance
        factors[g] += np.maximum(excess, 0) * max(2 * model.width[g] / seen.noise_length, 1)
    return factors


def of_fields(fit: Fit, ranges: Floats) -> Floats:
    """The (2, group, pixel) variances of the shifts and the spreads.

    Empty sky says only that a shift lies within the (group, 2) `ranges` seen elsewhere.
    """
    model, variance = fit.model, fit.smoothed.variance * local_misfit(fit)
    unseen = (model.moves * (model.width**2 + (np.ptp(ranges, axis=1) / 4) ** 2))[:, None]
    variance[0] = np.where(fit.detected, np.minimum(variance[0], unseen), unseen)
    return variance


def of_pixels(fit: Fit, variance: Floats) -> OfPixels:
    """`variance` is that of the fields."""
    model, misfit = fit.model, local_misfit(fit)[fit.model.group]
    information = fit.linearised(variance, np.array([model.moves, model.broadens]))[0]
    absent = ~model.present[model.group]
    # A component that the others can stand in for has an error whose square must still be held.
    least = PRECISION**4 * np.einsum("pkk->kp", fit.grams)[fit.free :] / fit.scatter + 1e-60
    errors = [np.sqrt(misfit / (own + least)) for own in (fit.unclipped.information, information)]
    total, known = errors[0].copy(), _covered(fit) | absent
    for g in np.flatnonzero(model.members.sum(axis=1) > 1):
        total[model.members[g]] = _total_error(fit, model.members[g], known) * np.sqrt(
            misfit[model.members[g]]
        )
    for values in (*errors, total):  # where it cannot be, it is zero as surely as anywhere
        values[absent] = np.nanmedian(np.where(absent, np.nan, values), axis=1).repeat(
            absent.sum(axis=1)
        )
    # A group that has lost one line to a gap keeps the others.
    total[~(model.members @ known)[model.group]] = np.nan
    planes = [*np.where(known, [fit.abundance, fit.unclipped.value, *errors], np.nan), total]
    return OfPixels(*planes)


def _total_error(fit: Fit, members: Mask, known: Mask) -> Floats:
    """Of the sum of some components where they are `known`. Their spectra have equal areas."""
    sums = np.pad(members * known.T, ((0, 0), (fit.free, 0)))
    scale = np.sqrt(np.einsum("pkk->pk", fit.grams) + 1e-200)
    grams = fit.grams / scale[:, None] / scale[..., None] + 1e-6 * np.eye(sums.shape[1])
    rows = np.where(scale > 1e-90, sums / scale, 0)
    variance = np.vecdot(rows, np.linalg.solve(grams, rows[..., None])[..., 0])
    return np.sqrt(variance * fit.scatter * fit.gains[members].max())


def _covered(fit: Fit) -> Mask:
    """Where enough of a component's spectrum falls on channels with data."""
    seen, count = fit.seen, len(fit.abundance)
    present = (seen.root > 0).astype(np.float32)
    grams = kernels.normal_equations(fit.profiles, seen.data, present, seen.baselines[:0])[0]
    whole = np.sum(fit.model.spectra**2, axis=1, keepdims=True)
    enough = seen.channels >= min(2 * count, present.shape[1] // 2 + 1)
    return enough & (np.einsum("pkk->kp", grams) > LEAST_COVERAGE * whole)
