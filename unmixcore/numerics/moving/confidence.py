"""How well each moving component is known: the error of its spectrum, and grounds for doubt."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from unmixcore.numerics.arrays import Floats, row_norms, spectral_angle
from unmixcore.numerics.moving import spectra
from unmixcore.numerics.moving.model import DETECTION, Fit
from unmixcore.numerics.moving.settle import continua

TEAR = 4.0  # line widths between neighbouring pixels. A disc's centre reaches two or three


class Confidence(NamedTuple):
    """Each runs over components first."""

    error: Floats  # one standard deviation of the spectrum, in each channel
    area_error: Floats  # of its integral, as a share
    mixing: Floats  # [k, j]: standard deviation of the share of spectrum j in spectrum k
    instability: Floats  # radians between the spectra from halves of the field and the whole
    detection: Floats  # what it adds to the others, over the most that noise can
    misfit: Floats  # what is left in its pixels beyond noise, as an RMS share of its own signal
    blending: Floats  # by how much the others raise the noise of its abundances
    torn: Floats  # share of the steps between its bright pixels at which its shift jumps
    at_edge: Floats  # its height at either end of the band, as a share of its peak


def confidence(fit: Fit, noise: float) -> Confidence:
    """`noise` is the variance of the weighted data."""
    pixels, model, count = fit.pixels, fit.model, fit.count
    own = np.einsum("pkk->kp", fit.grams)[:count] * fit.abundance**2
    apart = fit.unclipped.information * fit.scatter * fit.gains[0, :, None]
    signal = own.sum(axis=1) + 1e-300
    blending = np.sqrt(signal / (np.sum(apart * fit.abundance**2, axis=1) + 1e-6 * signal))

    side = max(min(pixels.sky.layout.shape[1:]) // 4, 1)
    cells = pixels.sky.layout.checkerboard(side)
    changes = np.array(
        [spectra.preference(fit, cells % 2 == 0), spectra.preference(fit, cells < 2)]
    )
    scatter = np.array(
        [
            ndimage.gaussian_filter1d(own, width)
            for own, width in zip(np.mean(changes**2, axis=0), model.width, strict=True)
        ]
    )
    free = ~model.known[:, None]
    error = np.maximum(spectra.spectrum_noise(fit), np.sqrt(scatter)) * blending[:, None] * free
    lit = model.spectra > 0
    area_error = row_norms(error * lit) * np.sqrt(pixels.noise_length) / model.spectra.sum(axis=1)
    error = np.hypot(error, area_error[:, None] * model.spectra)  # it is scaled to an area of one
    angles = spectral_angle(model.spectra + changes * lit * free, model.spectra)

    distinct = np.sum(apart * fit.abundance**2 * fit.detected, axis=1)
    seen = np.maximum(fit.detected.sum(axis=1), 1)
    edge = (
        np.sqrt(fit.gains[0] * seen) + np.sqrt(pixels.sky.beam_area * lit.sum(axis=1)) * free[:, 0]
    )
    left = (fit.squares - noise * pixels.channels) * own / (own.sum(axis=0) + 1e-300)
    return Confidence(
        error,
        area_error,
        np.hypot(_mixing(model.spectra, changes * blending[:, None]), _pedestals(fit)) * free,
        np.sqrt(np.mean(angles**2, axis=0)),
        distinct / (noise * edge**2),
        np.sqrt(np.maximum(np.sum(left * (fit.strength > DETECTION), axis=1), 0) / signal),
        blending,
        _torn(fit),
        model.spectra[:, [0, -1]].max(axis=1) / model.spectra.max(axis=1),
    )


def _mixing(spectra: Floats, changes: Floats) -> Floats:
    area = spectra.sum(axis=1, keepdims=True)
    shares = changes / area @ np.linalg.pinv(spectra / area)
    return np.minimum(np.sqrt(np.mean(shares**2, axis=0)), 1) * (1 - np.eye(len(spectra)))


def _pedestals(fit: Fit) -> Floats:
    """[k, j]: the share of lines k that is too faint to tell from the continuum j."""
    values, smooth = fit.model.spectra, continua(fit.model)
    faint = values < DETECTION * spectra.spectrum_noise(fit)
    return np.outer(~smooth * np.sum(values * faint, axis=1) / values.sum(axis=1), smooth)


def _torn(fit: Fit) -> Floats:
    sky, model = fit.pixels.sky, fit.model
    bright = sky.images(1.0 * (fit.strength > DETECTION)) > 0
    shift = np.where(bright, sky.images(model.shift / model.width[:, None]), np.nan)
    steps = np.hstack([np.abs(np.diff(shift, axis=n)).reshape(fit.count, -1) for n in (-1, -2)])
    return np.sum(steps > TEAR, axis=1) / np.maximum(np.isfinite(steps).sum(axis=1), 1)
