"""The paper's measures of accuracy, for results with a known truth."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment

from unmixcore.exceptions import InputError
from unmixcore.numerics.arrays import Floats, Integers, spectral_angle
from unmixcore.numerics.model.alignment import aligned, shift_difference
from unmixcore.simulation import Scene

__all__ = ["Score", "nmceb", "nrmse", "sam", "score", "shift_errors"]


class Score(NamedTuple):
    """For each true source: its map's error, its spectrum's angle, and its component."""

    nrmse: Floats
    sam: Floats
    component: Integers  # -1, with an NRMSE of 1 and a right angle, for a missed source


def sam(true: Floats, found: Floats) -> Floats:
    """Angle in radians between `true` and `found` along the last axis, where both have values."""
    both = np.isfinite(true) & np.isfinite(found)
    return spectral_angle(np.where(both, true, 0), np.where(both, found, 0))


def nrmse(true: Floats, found: Floats) -> Floats:
    """Norm of `found` minus `true` over that of `true`, for (..., y, x) maps, where both exist."""
    both = np.isfinite(true) & np.isfinite(found)
    error, size = (np.sum(np.where(both, v, 0) ** 2, axis=(-2, -1)) for v in (found - true, true))
    return np.sqrt(error / size)


def nmceb(result: xr.Dataset) -> Floats:
    """Each component's widest error bar, as a share of its spectrum's peak."""
    width = (result["spectra_upper"] - result["spectra_lower"]).max("spectral")
    return (width / result["spectra"].max("spectral")).values


def score(result: xr.Dataset, truth: Scene) -> Score:
    """Match components to the sources of the scene `truth` by their spectra, and measure each.

    A component that moves is first shifted to where it matches best, and its map counts too.
    """
    spectra = result["spectra"].values
    # A map's flux is what its spectrum holds in the channels that had data.
    true_maps = truth.maps * (truth.spectra @ np.isfinite(spectra).all(axis=0))[:, None, None]
    maps = result["abundance"].values * np.nansum(spectra, axis=1)[:, None, None]
    angles = sam(truth.spectra[:, None], spectra[None])
    merit = np.cos(angles)
    for k in np.flatnonzero(result.get("moves", [])):
        angles[:, k] = [sam(s, aligned(s, spectra[k], truth.velocities)) for s in truth.spectra]
        merit[:, k] = np.cos(angles[:, k]) - np.fmin(nrmse(true_maps, maps[k]), 1)
    sources, matches = linear_sum_assignment(merit, maximize=True)
    count = len(truth.spectra)
    found = Score(np.ones(count), np.full(count, np.pi / 2), np.full(count, -1))
    found.nrmse[sources] = nrmse(true_maps[sources], maps[matches])
    found.sam[sources], found.component[sources] = angles[sources, matches], matches
    return found


def shift_errors(result: xr.Dataset, truth: Scene) -> Floats:
    """For each source of `truth`: the RMS error of its velocity field in km/s, or NaN if missed.

    Pixels count as the true map squared, and a constant offset is left out.
    """
    if truth.shifts is None or "shift" not in result:
        raise InputError("Shifts are scored for the method moving, on a scene whose lines move.")
    shifts = result["shift"].values
    if not result["shift"].attrs["units"]:  # a bare array's axis is in channels
        shifts = shifts * np.median(np.diff(truth.velocities))
    each = zip(score(result, truth).component, truth.shifts, truth.maps, strict=True)
    return np.array(
        [shift_difference(shifts[k], true, flux**2) if k >= 0 else np.nan for k, true, flux in each]
    )
