"""The one test between models, which extra freedom cannot win.

A free parameter lowers a fit's squares by the noise variance along it, and raises the squares on
a fresh observation by as much. So it costs twice that (Mallows' Cp), with the noise's
correlation.
"""

from dataclasses import replace

import numpy as np

from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.fit.fit import DETECTION, Fit
from unmixcore.numerics.model.grid import Grid
from unmixcore.numerics.model.groups import at_rest
from unmixcore.numerics.model.observation import Observation

CALIBRATION = 0.03  # how well the noise variance is known; less misfit cannot be told from it
MATERIAL = 0.01  # share of the light's squares that earns a place, if the fit is never perfect
NOTABLE = 0.1  # share of a misfit or of a peak, under which a part of it is beside the point


def of_fixed(seen: Observation, spectra: Floats) -> Fit:
    """Fixed spectra as a model, on a grid that is the channels, so that nothing is interpolated."""
    grid = Grid(np.arange(spectra.shape[1], dtype=float))
    model = at_rest(grid, spectra / spectra.max(axis=1, keepdims=True), len(seen.data))
    return Fit(replace(seen, grid=grid), model._replace(moves=~model.moves))


def beats(fit: Fit, rival: Fit) -> bool:
    gain, noise = advantage(fit, rival)
    return gain > DETECTION * noise


def spoils(changed: Fit, fit: Fit) -> bool:
    """Whether a change costs a notable share of the squares where there is light."""
    loss = changed.squares.sum() - fit.squares.sum()
    return bool(loss >= NOTABLE * np.sum(fit.squares, where=_lit(fit)))


def advantage(fit: Fit, rival: Fit) -> tuple[float, float]:
    """How much lower the squares of `fit` would be on a fresh observation, and its noise."""
    noise, lit = np.minimum(fit.scatter, rival.scatter), _lit(fit) | _lit(rival)
    if not lit.any():
        return 0.0, 0.0
    gain = np.sum(gains(fit, rival), where=lit)
    gain -= np.median(noise[lit]) * (spectra_penalty(fit) - spectra_penalty(rival))
    unit, area = np.median(noise[lit]) * fit.gains.max(), fit.seen.sky.beam_area
    return float(gain), float(unit * np.sqrt(2 * area * lit.sum()))


def gains(fit: Fit, rival: Fit) -> Floats:
    """Each pixel's part in that, before the spectra's cost."""
    saving = _penalty(rival) - _penalty(fit)
    return rival.squares - fit.squares + np.minimum(fit.scatter, rival.scatter) * saving


def misfit_removed(fit: Fit, rival: Fit) -> float:
    """The share of what `rival` leaves beyond noise that `fit` would remove from fresh data."""
    seen, lit = fit.seen, _lit(fit) | _lit(rival)
    noise = fit.noise * np.sum(seen.channels - _penalty(fit) / 2, where=lit)
    # Far less than the noise means that the noise is not known, and says nothing of the fit.
    left = abs(np.sum(fit.squares, where=lit) - noise) - CALIBRATION * noise
    gain = max(advantage(fit, rival)[0], 0)
    return float(gain / (gain + max(left, 0) + 1e-300))


def spectra_penalty(fit: Fit) -> float:
    """The cost of the channels in which spectra are free, and of the noise they seek out."""
    model, seen, free = fit.model, fit.seen, ~fit.model.known
    channels = 2 * np.count_nonzero(model.spectra[free], axis=1)
    spectrum = seen.sky.beam_area * channels
    image = seen.noise_length * fit.detected[model.group[free]].sum(axis=1)
    return float(np.sum(spectrum + 2 * np.sqrt(spectrum * image)))


def _lit(fit: Fit) -> Mask:
    return np.logical_or.reduce(fit.detected | _bright(fit))


def _bright(fit: Fit) -> Mask:
    """Spectra that are much alike hide each other's detection, but each holds real signal."""
    return fit.power > DETECTION**2 * fit.scatter * fit.group_gains[0, :, None]


def _penalty(fit: Fit) -> Floats:
    """What each pixel pays for its parameters, in units of its noise variance."""
    # On empty sky a parameter only gives back what it took, so that wide fields cost nothing.
    active = (fit.abundance > 0) * (1 + (fit.detected | _bright(fit))[fit.model.group])
    return fit.gains @ active + 2 * (fit.field_freedom + fit.free * fit.seen.noise_length)
