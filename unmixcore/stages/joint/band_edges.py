"""The edges of the pool's band: channels that most of its pixels lack.

Filled in for the many from the few, such channels would steer the search. So the spectra are
found without them, and then carried into them by regression on the pixels that have data there.
"""

from typing import NamedTuple

import numpy as np

from unmixcore.engine.runner import stage
from unmixcore.numerics.arrays import Floats, Mask, row_norms
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.lowrank import weighted_grams
from unmixcore.numerics.nnls import solve_gram
from unmixcore.stages.joint.misfit import misfit
from unmixcore.stages.joint.pool import Pool
from unmixcore.stages.sample import Sample
from unmixcore.stages.spectra import Z_95, Spectra

LEAST_COVERAGE = 0.5


class Curves(NamedTuple):
    """The shared spectra on all of the pool's channels."""

    curves: Floats  # (3, component, channel): the spectra, then their lower and upper bounds
    misfit: float = 0.0  # that they leave at the band's edges


def well_covered(pool: Pool) -> Mask:
    """The channels to search in. They are all, if too few are well covered to search alone."""
    inner = pool.sample.coverage >= LEAST_COVERAGE
    return inner | (inner.sum() < max(3, len(inner) / 3))


def curves_of(found: Spectra) -> Curves:
    bounded = (found.spectra, found.spectra_lower, found.spectra_upper)
    return Curves(np.array([found.spectra if curve is None else curve for curve in bounded]))


@stage("common-band", version=1)
def common_band(pool: Pool) -> Sample:
    whole, inner = pool.sample, well_covered(pool)
    pixels = np.isfinite(whole.flux[:, inner]).sum(axis=1) >= 3
    kept = np.ix_(pixels, inner)
    return Sample(
        flux=whole.flux[kept],
        sigma=None if whole.sigma is None else whole.sigma[kept],
        layout=Layout(whole.layout.shape, whole.layout.positions[pixels]),
        y=whole.y[pixels],
        x=whole.x[pixels],
        index=whole.index[inner],
        value=whole.value[inner],
        width=whole.width[inner],
        coverage=np.isfinite(whole.flux[kept]).mean(axis=0),
        field_pixels=int(pixels.sum()),
        findings=[],
    )


@stage("band-edges", version=1)
def extended(pool: Pool, found: Spectra) -> Curves:
    inner, curves = well_covered(pool), curves_of(found).curves
    flux, sigma = pool.sample.flux.astype(float), np.asarray(pool.sample.sigma, float)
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
    whole /= (whole[0] @ pool.sample.width)[:, None]
    return Curves(whole, misfit(flux, model, sigma) if len(flux) else 1.0)


def pool_misfit(pool: Pool, found: Curves) -> float:
    """The share of the pooled pixels' signal that the spectra miss."""
    if not len(spectra := found.curves[0]):
        return 0.0
    flux, sigma = pool.sample.flux.astype(float), np.asarray(pool.sample.sigma, float)
    return misfit(flux, fit_rows(flux, sigma, spectra)[0] @ spectra, sigma)


def fit_rows(data: Floats, sigma: Floats, basis: Floats) -> tuple[Floats, Floats]:
    """Non-negative amounts of the rows of `basis` in each row of `data`, and the Gram matrices."""
    weights = np.nan_to_num(sigma**-2)
    grams = weighted_grams(weights, basis)
    return solve_gram(grams, (weights * np.nan_to_num(data)) @ basis.T), grams
