"""The pool's fringes: channels that most of its pixels lack.

Filled in for the many from the few, such channels would steer the search. So the spectra are
found without them, and then carried into them by regression on the pixels that have data there.
"""

import numpy as np
import xarray as xr

from unmixcore.engine.runner import stage
from unmixcore.numerics.arrays import Floats, Mask, row_norms
from unmixcore.numerics.lowrank import weighted_grams
from unmixcore.numerics.nnls import solve_gram
from unmixcore.stages.components import Z_95
from unmixcore.stages.joint.misfit import misfit

LEAST_COVERAGE = 0.5
CURVES = ("spectra", "spectra_lower", "spectra_upper")


def is_core(pool: xr.Dataset) -> Mask:
    """The channels to search in. They are all, if too few are well covered to search alone."""
    core = pool["coverage"].values >= LEAST_COVERAGE
    return core | (core.sum() < max(3, len(core) / 3))


@stage("core", version=1)
def core(pool: xr.Dataset) -> xr.Dataset:
    part = pool.isel(channel=is_core(pool))
    part = part.isel(pixel=part["flux"].count("channel").values >= 3)
    return part.assign(coverage=part["flux"].notnull().mean("pixel"))


@stage("fringes", version=1)
def extended(pool: xr.Dataset, found: xr.Dataset) -> xr.Dataset:
    """The `CURVES` on all channels, and the misfit that they leave in the fringes."""
    inner, curves = is_core(pool), np.array([found[name].values for name in CURVES])
    flux, sigma = (pool[name].values.astype(float) for name in ("flux", "sigma"))
    seen = (np.isfinite(flux[:, inner]).sum(axis=1) >= 3) & np.isfinite(flux[:, ~inner]).any(axis=1)
    flux, sigma = flux[seen], sigma[seen]
    abundance = fit_rows(flux[:, inner], sigma[:, inner], curves[0])[0]
    flux, sigma = flux[:, ~inner], sigma[:, ~inner]
    spectra, grams = fit_rows(flux.T, sigma.T, abundance.T)
    model = abundance @ spectra.T

    squares = np.nan_to_num((flux - model) / sigma) ** 2
    scatter = np.maximum(squares.sum(axis=0) / np.maximum(np.isfinite(flux).sum(axis=0), 1), 1)
    # A component that no pixel there holds could be anything up to its own peak.
    prior = np.diag(curves[0].max(axis=1) ** -2.0)
    variance = np.einsum("ckk->kc", np.linalg.inv(grams / scatter[:, None, None] + prior))
    inherited = row_norms(curves[2] - curves[0]) / row_norms(curves[0])
    spread = np.hypot(Z_95 * np.sqrt(variance), inherited[:, None] * spectra.T)

    whole = np.empty((*curves.shape[:2], len(inner)))
    whole[..., inner] = curves
    whole[..., ~inner] = spectra.T, np.maximum(spectra.T - spread, 0), spectra.T + spread
    whole /= (whole[0] @ pool["width"].values)[:, None]
    return xr.Dataset(
        {name: (("component", "channel"), c) for name, c in zip(CURVES, whole, strict=True)},
        attrs={"misfit": misfit(flux, model, sigma) if len(flux) else 1.0},
    )


def fit_rows(data: Floats, sigma: Floats, basis: Floats) -> tuple[Floats, Floats]:
    """Non-negative amounts of the rows of `basis` in each row of `data`, and the Gram matrices."""
    weights = np.nan_to_num(sigma**-2)
    grams = weighted_grams(weights, basis)
    return solve_gram(grams, (weights * np.nan_to_num(data)) @ basis.T), grams
