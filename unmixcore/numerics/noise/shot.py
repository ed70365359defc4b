"""Noise that follows the signal, and how each voxel's noise differs from its pixel's and channel's.

Shot noise multiplies the variance by 1 + signal / knee. No scaling of pixels and channels makes
that even. But if each one's mean variance is the same, the eigenvalues of noise end where they
would if it were (Landa, Zhang & Kluger 2022). So the levels are those of that balance.
"""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.noise.levels import whiten
from unmixcore.numerics.noise.scatter import SIGMA_PER_MEDIAN, rough_scale

KNEES = np.geomspace(0.3, 3e-5, 9)  # that are tried, as shares of the brightest signal
WORTHWHILE = 0.02  # fall in the deviance of each voxel; less would change no weight much
WIDEST_BEAM = 10.0  # in pixels; noise that is smoother still is a radio receiver's, not photons'
NOISIEST = 10.0  # times the mean variance; a voxel beyond it could make an eigenvalue alone


class Voxels(NamedTuple):
    weights: Floats | None  # from 0, a gap, to 1; None if all are 1
    relative: Floats | None = None  # the variance after weighting, with means of one; None if even
    pixel: Floats = np.ones(1)  # the levels that it was divided by, up to a factor
    channel: Floats = np.ones(1)


def voxel_noise(data: Floats, sigma: Floats | None, signal: Floats | None, knee: float) -> Voxels:
    """`sigma` is the given uncertainty. Without one, `signal` and `knee` say what they can."""
    valid = np.isfinite(data)
    shot = None if signal is None or np.isinf(knee) else 1 + np.fmax(signal, 0) / np.float32(knee)
    if sigma is not None:
        # Only noise that the signal does not explain makes a voxel worth less than its neighbours.
        own = sigma if shot is None else sigma / np.sqrt(shot)
        pixel = rough_scale(own)
        channel = rough_scale((own / pixel[:, None].astype(own.dtype)).T) / SIGMA_PER_MEDIAN
        weights = np.where(valid, 1 / np.fmax(whiten(own, pixel, channel), 1) ** 2, 0)
        variance = np.nan_to_num(sigma**2) * weights
    elif shot is not None:
        weights, variance = valid.astype(data.dtype), shot * valid
    else:
        return Voxels(None if valid.all() else valid.astype(data.dtype))
    row, column = balance(variance, valid)
    relative = whiten(variance, row, column)
    excess = np.maximum(relative / NOISIEST, 1)
    return Voxels(weights / excess, np.where(valid, relative / excess, 1), row**0.5, column**0.5)


def balance(variance: Floats, valid: Floats | None = None) -> tuple[Floats, Floats]:
    """A factor for each row and column, over which their means are one (Sinkhorn's scaling)."""
    rows, columns = variance.shape
    across, down = (columns, rows) if valid is None else (valid.sum(axis=1), valid.sum(axis=0))
    column = np.ones(columns, variance.dtype)
    for _ in range(12):
        row = (variance @ (1 / column) + 1e-30) / np.maximum(across, 1).astype(variance.dtype)
        column = ((1 / row) @ variance + 1e-30) / np.maximum(down, 1).astype(variance.dtype)
    return row.astype(float), column.astype(float)


def fit_knee(squares: Floats, signal: Floats, leverage: float, beam_area: float) -> float:
    """The signal at which shot noise equals the rest, by likelihood. Infinite if there is none.

    `squares` are of noise, NaN in gaps. A model has moved the share `leverage` of it about.
    """
    valid = np.isfinite(squares + signal)
    squares, signal = (np.where(valid, np.maximum(v, 0), 0) for v in (squares, signal))
    if not (signal.any() and squares.any()):
        return np.inf

    def deviance(shape: Floats) -> float:
        expected = whiten(shape * valid, *balance(shape * valid, valid))
        expected = leverage + (1 - leverage) * expected + 1e-20
        row, column = balance(squares / expected, valid)
        return float(np.mean(np.log(expected * row[:, None] * column + 1e-300), where=valid))

    even = deviance(np.ones_like(signal))

    def best_knee(power: int) -> tuple[float, float]:
        best = even, np.inf
        for knee in signal.max() * KNEES:
            if (trial := deviance(1 + (signal / np.float32(knee)) ** power)) > best[0] + WORTHWHILE:
                break
            best = min(best, (trial, float(knee)))
        return best

    fitted, knee = best_knee(1)
    chance = 25 * beam_area / valid.sum()  # five standard deviations
    # Misfit follows the signal too, but as its square.
    return knee if even - fitted > max(WORTHWHILE, chance) and fitted < best_knee(2)[0] else np.inf


def beside(data: Floats) -> Floats:
    """Each voxel's signal as the channels on either side show it, free of its own noise."""
    padded = np.pad(np.nan_to_num(data), ((0, 0), (1, 1)), "reflect")
    return (padded[:, 2:] + padded[:, :-2]) / 2
