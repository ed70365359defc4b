"""The one error budget: what errors in the spectra add to the noise of maps and fluxes."""

import numpy as np

from unmixcore.numerics.arrays import Floats, Integers


def traded(mixing: Floats, area_error: Floats) -> Floats:
    """Times the squared abundances, the variance of what comes from others or goes to them.

    `mixing[k, j]` is the error of the share of spectrum j in spectrum k, and `area_error` that of
    each spectrum's integral.
    """
    return mixing.T**2 + np.diag(np.sum(mixing**2, axis=1) + area_error**2)


def whole_error(noise: Floats, values: Floats, shares: Floats) -> Floats:
    """Of maps or fluxes, from their `noise` and the `shares` that are `traded`."""
    moved = np.tensordot(shares, np.nan_to_num(values).astype(float) ** 2, 1)
    return np.sqrt(noise**2 + moved).clip(max=np.finfo(values.dtype).max).astype(values.dtype)


def of_totals(mixing: Floats, area_error: Floats, flux: Floats, group: Integers) -> Floats:
    """The variance that the spectra add to each group's flux. Trades within it cancel."""
    between = np.not_equal.outer(group, group)
    return np.bincount(group, traded(mixing * between, area_error) @ flux**2).astype(float)
