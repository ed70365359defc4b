"""Better spectra for given abundances and fields, and their noise."""

import numpy as np
from scipy import fft, ndimage

from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.moving import kernels
from unmixcore.numerics.moving.grid import Grid
from unmixcore.numerics.moving.model import Fit

SWEEPS = 4  # over the components, in which each allows for the others' corrections
WING = 5.0  # line widths over which faint channels are averaged, and then its square
FAINT = 2.5  # sigma under which they are left to a wider average, or at last set to zero


def improved(fit: Fit) -> Floats:
    """A Newton step for all spectra. Its Hessian depends only on the distance between knots."""
    model, grid = fit.model, fit.pixels.grid
    pull, weight = _carried_back(fit, fit.abundance, fit.residual), _weight(fit)
    current, root, noise = grid.on_knots(model.spectra), np.sqrt(weight), _knot_noise(fit, weight)
    couplings, damping = _couplings(fit), _damping(fit)
    change, moved = np.zeros_like(current), np.zeros((fit.count, len(grid.frequency)), complex)
    sweeps = SWEEPS if fit.count > 1 else 1
    for sweep in range(sweeps):
        for k in np.flatnonzero(~model.known):
            others = fft.irfft(np.sum(couplings[k] * moved, axis=0), grid.length)[: grid.size]
            step = (pull[k] - root[k] * others) / weight[k]
            if model.broadens[k]:
                step = fft.irfft(fft.rfft(step, grid.length) * damping[k], grid.length)[: grid.size]
            target = current[k] + step
            if sweep == sweeps - 1:
                target = without_noise(target, noise[k], model.width[k])
            change[k] = np.maximum(target, 0) - current[k]
            moved[k] = fft.rfft(root[k] * change[k], grid.length)
    spectra = np.maximum(model.spectra + grid.on_channels(change), 0)
    return np.where(model.known[:, None], model.spectra, spectra * _support(grid, current + change))


def preference(fit: Fit, half: Mask) -> Floats:
    """Half the difference between the spectra that a `half` of the pixels and the rest ask for."""
    pull = _carried_back(fit, fit.abundance * np.where(half, 1, -1), fit.residual)
    return fit.pixels.grid.on_channels(pull / _weight(fit))


def spectrum_noise(fit: Fit) -> Floats:
    """The standard deviation of each spectrum in each channel."""
    return fit.pixels.grid.on_channels(_knot_noise(fit, _weight(fit))) / np.sqrt(
        fit.pixels.noise_length
    )


def without_noise(spectrum: Floats, noise: Floats, width: float) -> Floats:
    """Lines as they are, faint wings averaged, and zero elsewhere.

    Noise that was merely cut at zero would leave a pedestal, and add to every pixel's flux.
    """
    weights, open_, kept = noise**-2, np.ones_like(spectrum), np.zeros_like(spectrum)
    for n, scale in enumerate(np.minimum(width * WING ** np.arange(3), len(spectrum) / 4)):
        sums = [spectrum * weights * open_, weights * open_]
        total, weight = ndimage.gaussian_filter1d(sums, scale, mode="constant")
        significance = total / np.sqrt(weight / (2 * np.sqrt(np.pi) * scale) + 1e-300)
        share = open_ * np.clip(significance - FAINT, 0, 1)  # a ramp, so that fits settle
        kept += share * (total / (weight + 1e-300) if n else spectrum)
        open_ -= share
    return np.maximum(kept, 0)


def _support(grid: Grid, spectra: Floats) -> Mask:
    return grid.on_channels(spectra) > 0


def _carried_back(fit: Fit, factors: Floats, values: Floats) -> Floats:
    """Sums beyond the band belong to its end values, which are held there."""
    grid, sums = (
        fit.pixels.grid,
        kernels.carried_back(fit.profiles, factors, values, fit.pixels.root),
    )
    inside = sums[:, grid.pad : grid.pad + grid.size].copy()
    inside[:, 0] += sums[:, : grid.pad].sum(axis=1)
    inside[:, -1] += sums[:, grid.pad + grid.size :].sum(axis=1)
    return inside


def _weight(fit: Fit) -> Floats:
    weight = _carried_back(fit, fit.abundance**2, fit.pixels.root)
    return weight + 1e-4 * weight.mean(axis=1, keepdims=True) + 1e-100


def _knot_noise(fit: Fit, weight: Floats) -> Floats:
    """As if knots were independent, so that sums over a line have the right noise."""
    pixels = fit.pixels
    power = fit.abundance**2
    area = np.minimum(  # a source smaller than the beam has fewer pixels to share their noise
        pixels.sky.beam_area,
        (fit.abundance.sum(axis=1) ** 2 + 1e-300) / (power.sum(axis=1) + 1e-300),
    )
    return np.sqrt(np.median(fit.scatter) * pixels.noise_length * area[:, None] / weight)


def _shares(fit: Fit) -> Floats:
    """Each component's weighted abundances, with a norm of one."""
    weighted = fit.abundance * fit.pixels.pixel_root
    return weighted / (np.linalg.norm(weighted, axis=1, keepdims=True) + 1e-300)


def _couplings(fit: Fit) -> Floats:
    """Transforms of how a change in one spectrum shows in another's frame."""
    grid, shift, shares = fit.pixels.grid, fit.model.shift, _shares(fit)
    couplings = np.zeros((fit.count, fit.count, len(grid.frequency)), complex)
    for k, other in zip(*np.triu_indices(fit.count, 1), strict=True):
        lag, weights = shift[other] - shift[k], shares[k] * shares[other]
        lower = np.floor(lag).astype(int)
        upper = weights * (lag - lower)
        histogram = np.bincount(lower % grid.length, weights - upper, grid.length)
        histogram += np.bincount((lower + 1) % grid.length, upper, grid.length)
        couplings[k, other] = fft.rfft(histogram)
        couplings[other, k] = couplings[k, other].conj()
    return couplings


def _damping(fit: Fit) -> Floats:
    """Narrow pixels sharpen a correction, so it must be smoothed as much beforehand."""
    model, grid = fit.model, fit.pixels.grid
    damping = np.ones((fit.count, len(grid.frequency)))
    for k, share in zip(np.flatnonzero(model.broadens), _shares(fit)[model.broadens], strict=True):
        weights, edges = np.histogram(model.spread[k], 12, weights=share**2)
        response = weights @ grid.response(model.width[k], (edges[1:] + edges[:-1]) / 2)
        damping[k] = 1 / np.maximum(response, 1)
    return damping
