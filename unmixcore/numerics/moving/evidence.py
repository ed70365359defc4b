"""Tests between models, which extra freedom cannot win.

A free parameter lowers a fit's squares by the noise variance along it, and raises the squares on
a fresh observation by as much. So it is charged twice that (Mallows' Cp), with the noise's
correlation. A field is charged as if it were free in every pixel, though it is smoothed.
"""

import numpy as np

from unmixcore.numerics.arrays import Floats, energy
from unmixcore.numerics.moving.model import DETECTION, Fit
from unmixcore.numerics.moving.weighting import noise_variance

CALIBRATION = 0.03  # how well the noise variance is known; less misfit cannot be told from it


def charge(fit: Fit) -> Floats:
    """What each pixel pays for its parameters, in units of its noise variance."""
    # Spectra that are much alike hide each other's detection, but each holds real signal.
    norms = np.einsum("pkk->kp", fit.grams)[: fit.count]
    bright = norms * fit.abundance**2 > DETECTION**2 * fit.scatter * fit.gains[0, :, None]
    # On empty sky a parameter only gives back what it took, so that wide fields cost nothing.
    active = (fit.abundance > 0) * (1 + (fit.detected | bright))
    return fit.gains[0] @ active + 2 * _field_freedom(fit)


def _field_freedom(fit: Fit) -> Floats:
    fields = fit.gains[1] * fit.model.moves + fit.gains[2] * fit.model.broadens
    return fields @ (fit.detected & (fit.strength > 1))


def advantage(fit: Fit, rival: Fit) -> tuple[float, float]:
    """How much lower the squares of `fit` would be on a fresh observation, and its noise."""
    noise, saving = np.minimum(fit.scatter, rival.scatter), charge(rival) - charge(fit)
    if 2 * fit.count < rival.count:
        # Fixed spectra can tile a slight motion down to the noise, with many components. A smooth
        # field has far less than half of the freedom that it is charged for.
        saving += _field_freedom(fit)
    gain = np.sum(rival.squares - fit.squares + noise * saving)
    gain -= np.median(noise) * (spectra_charge(fit) - spectra_charge(rival))
    unit, area = np.median(noise) * fit.gains[0].max(), fit.pixels.sky.beam_area
    return float(gain), float(unit * np.sqrt(2 * area * len(noise)))


def beats(fit: Fit, rival: Fit) -> bool:
    gain, noise = advantage(fit, rival)
    return gain > DETECTION * noise


def misfit_removed(fit: Fit, rival: Fit) -> float:
    """The share of what `rival` leaves beyond noise that `fit` would remove from fresh data."""
    pixels = fit.pixels
    noise = noise_variance(fit.residual, pixels.root, pixels.correlation) * pixels.channels.sum()
    gain, left = max(advantage(fit, rival)[0], 0), fit.squares.sum() - (1 + CALIBRATION) * noise
    return float(gain / (gain + max(left, 0) + 1e-300))


def holds_unweighted(fit: Fit, rival: Fit) -> bool:
    """Whether `fit` is no worse with even weights, beyond the noise that the rival absorbs.

    Where uncertainties are wild, a model can win under them and still miss the brightest light.
    """
    pixels = fit.pixels
    ours, theirs = _plain_squares(fit), _plain_squares(rival)
    return bool(
        ours <= theirs * (1 + CALIBRATION + 2 * rival.gains[0].sum() / pixels.channels.mean())
    )


def _plain_squares(fit: Fit) -> float:
    residual, root = fit.residual, fit.pixels.root
    return energy(np.divide(residual, root, out=residual, where=root > 0))


def spectra_charge(fit: Fit) -> float:
    """What free spectra can take from noise, beyond their abundances' share: see `noise_edge`."""
    pixels, free = fit.pixels, ~fit.model.known
    spectrum = pixels.sky.beam_area * pixels.channels.mean()
    image = pixels.noise_length * fit.detected[free].sum(axis=1)
    return float(np.sum(spectrum + 2 * np.sqrt(spectrum * image)))
