"""Better spectra for given abundances and fields, and their noise."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from unmixcore.numerics.arrays import Floats, Integers, Mask, median, unit_rows
from unmixcore.numerics.compiled import kernel
from unmixcore.numerics.filters import reaching, smoothed
from unmixcore.numerics.fit import continua
from unmixcore.numerics.fit.fit import DETECTION, Fit
from unmixcore.numerics.model import kernels
from unmixcore.numerics.model.grid import SHARPEST_DETAIL, broadening
from unmixcore.numerics.model.splines import RUNG

SWEEPS = 4  # over the components, in which each allows for the others' corrections
WING = 5.0  # line widths over which faint channels are averaged, and then its square
FAINT = 2.5  # sigma under which they are left to a wider average, or at last set to zero


def improved(fit: Fit, held: bool = False) -> Floats:
    """A Newton step for all spectra. Its Hessian depends only on the distance between knots.

    Only while the fields are `held` may spectra take shapes that could stand in for those.
    """
    model, grid, sign = fit.model, fit.seen.grid, fit.model.sign[:, None]
    pull, weight = _pulled(fit, fit.abundance, fit.residual)
    current, root, noise = fit.knot_spectra, np.sqrt(weight), _knot_noise(fit, weight)
    shares = unit_rows(fit.abundance * fit.seen.pixel_root)
    couplings, damping = _couplings(fit, shares), _damping(fit)[model.group]
    pulls = fft.rfft((pull / root).astype(np.float32), grid.length)
    change, moved, spectra = np.zeros_like(current), np.zeros_like(pulls), model.spectra.copy()
    # Beyond its reach a bounded line has no pull, and would only echo the others' changes.
    allowed = ndimage.maximum_filter1d(current != 0, 3) | ~model.bounded[:, None]
    # Continua go first. Solved together, they and the lines would share what only one may keep.
    for kind in (model.continuum, ~model.continuum):
        if not (free := kind & ~model.known).any():
            continue
        sharers = [np.flatnonzero(model.template == n) for n in np.unique(model.template[free])]
        meet = np.ptp(model.group[free]) or np.count_nonzero(model.spectra[free], axis=0).max() > 1
        for sweep in reversed(range(SWEEPS if meet else 1)):
            for own in sharers:
                k, left = own[0], pulls[own] - (couplings[own] * moved).sum(axis=1)
                steps = np.fft.irfft(left * damping[own], grid.length)[:, : grid.size]
                step = (steps * root[own]).sum(axis=0) / weight[own].sum(axis=0)
                # Sharers push on one another, so each sweep goes only part of the way.
                target = sign[k] * (current[k] + change[k] + (step - change[k]) / len(own))
                target *= allowed[k]
                if not sweep and not model.continuum[k]:
                    target = _lines_alone(
                        fit, k, target, (noise[own] ** -2).sum(axis=0) ** -0.5, held
                    )
                change[own] = sign[k] * np.maximum(target, 0) - current[own]
                moved[own] = np.fft.rfft((root[own] * change[own]).astype(np.float32), grid.length)
        signs, step = sign[free], grid.on_channels(change[free])
        lit = grid.on_channels(signs * (current + change)[free]) > 0
        spectra[free] = signs * lit * np.maximum(signs * (spectra[free] + step), 0)
        if (free & model.continuum).any():
            spectra = continua.restrained(fit, spectra, grid.on_channels(noise), held)
            moved[free] = fft.rfft((root * (grid.on_knots(spectra) - current))[free], grid.length)
    return np.where(spectra.any(axis=1, keepdims=True), spectra, model.spectra)


def _lines_alone(fit: Fit, k: int, spectrum: Floats, noise: Floats, held: bool) -> Floats:
    """Without noise, and without a pedestal: that is a continuum or a baseline."""
    model, width = fit.model, fit.model.width[fit.model.group[k]]
    if starlit := continua.is_starlit(fit):
        spectrum = spectrum - (0 if model.bounded[k] else continua.level(spectrum, width))
        light = fit.abundance[model.continuum] @ fit.abundance[k]
        light = light / (fit.abundance[k] @ fit.abundance[k] + 1e-300)
        noise = np.hypot(noise, continua.FLATNESS * light @ fit.knot_spectra[model.continuum])
    else:
        spectrum = spectrum - continua.pedestal(spectrum)
    own = model.members[model.group[k]] & ~model.continuum
    mix = fit.mixture[model.group[k]]
    lines = without_noise(spectrum, noise, width, wings=not starlit)
    # Lines of one group that overlapped could stand in for its shifts.
    if own.sum() == 1 or (held and model.bounded[k]):
        return lines
    sizes = np.abs(fit.knot_spectra[own]) * mix[own, None]
    return lines * (np.abs(fit.knot_spectra[k]) * mix[k] >= sizes.max(axis=0))


def at_rest(fit: Fit, k: int, factors: Floats, values: Floats) -> Floats:
    """The spectrum, in component `k`'s frame, that times `factors` best gives weighted `values`."""
    factors = np.outer(np.arange(len(fit.abundance)) == k, factors)
    pull, weight = _carried_back(fit, factors, values)
    return fit.seen.grid.on_channels(pull / (weight + 1e-2 * weight.max() + 1e-100))[k]


def preference(fit: Fit, half: Mask) -> Floats:
    """Half the difference between the spectra that a `half` of the pixels and the rest ask for."""
    pull, weight = _pulled(fit, fit.abundance * np.where(half, 1, -1), fit.residual)
    return fit.seen.grid.on_channels(pull / weight)


def spectrum_noise(fit: Fit) -> Floats:
    """The standard deviation of each spectrum in each channel."""
    weight = _pulled(fit, fit.abundance, fit.seen.data)[1]
    noise = _knot_noise(fit, weight) / np.sqrt(fit.seen.noise_length)
    return fit.seen.grid.on_channels(noise)


def without_noise(spectrum: Floats, noise: Floats, width: float, wings: bool = True) -> Floats:
    """Lines as they are, faint `wings` averaged, and zero elsewhere.

    Noise that was merely cut at zero would leave a pedestal, and add to every pixel's flux.
    """
    weights, open_, kept = noise**-2, np.ones_like(spectrum), np.zeros_like(spectrum)
    scales = np.minimum(width * WING ** np.arange(3 if wings else 1), len(spectrum) / 4)
    for n, scale in enumerate(scales):
        total, weight = (smoothed(v * open_, scale, False) for v in (spectrum * weights, weights))
        significance = total / np.sqrt(weight / (2 * np.sqrt(np.pi) * scale) + 1e-300)
        if not wings:  # what a continuum leaves scatters to both sides, and by more than noise
            significance /= np.maximum(continua.scatter(significance), 1)
        share = open_ * (significance - FAINT).clip(0, 1)  # a ramp, so that fits settle
        share *= reaching(share > 0, (significance > DETECTION) | (open_ < 1))
        kept += share * (total / (weight + 1e-300) if n else spectrum)
        open_ -= share
    return np.maximum(kept, 0)


def _carried_back(fit: Fit, factors: Floats, values: Floats) -> tuple[Floats, Floats]:
    seen = fit.seen
    return kernels.carried_back(
        seen.grid, fit.profiles, factors, values, seen.root, ~fit.model.bounded
    )


def _pulled(fit: Fit, factors: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The same, with some weight also where there are no data."""
    pull, weight = _carried_back(fit, factors, values)
    return pull, weight + 1e-4 * weight.mean(axis=1, keepdims=True) + 1e-100


def _knot_noise(fit: Fit, weight: Floats) -> Floats:
    """As if knots were independent, so that sums over a line have the right noise."""
    seen = fit.seen
    power = fit.abundance**2
    area = np.minimum(  # a source smaller than the beam has fewer pixels to share their noise
        seen.sky.beam_area,
        (fit.abundance.sum(axis=1) ** 2 + 1e-300) / (power.sum(axis=1) + 1e-300),
    )
    return np.sqrt(median(fit.scatter) * seen.noise_length * area[:, None] / weight)


def _couplings(fit: Fit, shares: Floats) -> NDArray[np.complex64]:
    """Transforms of how a change in one spectrum shows in another's frame."""
    grid, group, count = fit.seen.grid, fit.model.group, len(shares)
    couplings = np.empty((count, count, len(grid.frequency)), np.complex64)
    couplings[:] = (shares @ shares.T * (1 - np.eye(count)))[..., None]
    first, second = np.array(np.nonzero(group[:, None] < group))
    lags = _lag_histograms(fit.model.shift.take(group, axis=0), shares, first, second, grid.length)
    couplings[first, second] = fft.rfft(lags)
    couplings[second, first] = couplings[first, second].conj()
    return couplings


@kernel
def _lag_histograms(
    shift: Floats, shares: Floats, first: Integers, second: Integers, length: int
) -> Floats:
    histograms = np.zeros((len(first), length), np.float32)
    for n in range(len(first)):
        for p in range(shift.shape[1]):
            weight = shares[first[n], p] * shares[second[n], p]
            if weight:
                lag = shift[second[n], p] - shift[first[n], p]
                lower = int(np.floor(lag))
                histograms[n, lower % length] += weight * (1 + lower - lag)
                histograms[n, (lower + 1) % length] += weight * (lag - lower)
    return histograms


def _damping(fit: Fit) -> Floats:
    """Narrow pixels sharpen a correction, so it must be smoothed as much beforehand."""
    model, grid = fit.model, fit.seen.grid
    damping = np.ones((model.groups, len(grid.frequency)), np.float32)
    detail = np.linspace(0, 2 * SHARPEST_DETAIL, 40)
    for g in np.flatnonzero(model.broadens):
        rungs, least = (model.spread[g] - model.spread[g].min()) / RUNG, model.spread[g].min()
        weights = np.bincount((rungs + 0.5).astype(int), fit.power[g] + 1e-100)
        response = weights @ broadening(detail, 1, least + RUNG * np.arange(len(weights)))
        gain = np.maximum(response / weights.sum(), 1)
        damping[g] = np.interp(grid.frequency * model.width[g], detail, 1 / gain)
    return damping
