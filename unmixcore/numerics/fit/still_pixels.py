"""Normal equations for pixels that all have the same spectra, which matrix products give."""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.fit.solve import solve
from unmixcore.numerics.lowrank import weighted_grams
from unmixcore.numerics.noise.correlation import projected_covariance
from unmixcore.numerics.projection import project

LEAST_COVERAGE = 0.02  # of a spectrum's sum of squares; with less, its abundance is unknown


class Solution(NamedTuple):
    """Each is (row, pixel)."""

    amounts: Floats  # of the baselines, then of the spectra
    unclipped: Floats  # the spectra's, were they allowed below zero
    spread: Floats  # of those, for unit noise; NaN where they are unknown


class PixelFit:
    """`baselines` are at their RMS amplitude where the `noise` of each channel is as given."""

    def __init__(
        self,
        spectra: Floats,
        baselines: Floats,
        weights: Floats,
        noise: Floats,
        correlation: Floats,
    ) -> None:
        self.rows, self.free, self.noise = np.vstack([baselines, spectra]), len(baselines), noise
        self.weights, self.correlation = self._scaled(weights[:, None])[:, 0], correlation
        self.prior, root = np.eye(self.free, len(self.rows)), np.sqrt(self.weights)
        frame, self.triangle = np.linalg.qr(np.vstack([(self.rows * root).T, self.prior]))
        projector = frame[: len(root)].T * root
        self.projector, own = projector.astype(np.float32), self.triangle[self.free :, self.free :]
        self.gram, self.inverse = own.T @ own, np.linalg.pinv(own, 1e-10)
        estimator = self.inverse @ projector[self.free :]
        leak = estimator @ baselines.T
        self.covariance = leak @ leak.T
        if len(spectra):
            self.covariance += projected_covariance(estimator * noise, correlation, floor=0)
        self.spread = np.sqrt(np.abs(np.diag(self.covariance)))[:, None]

    def without_baselines(self) -> "PixelFit":
        spectra = self.rows[self.free :]
        return PixelFit(spectra, spectra[:0], self.weights, self.noise, self.correlation)

    def shared(self, data: Floats) -> Solution:
        """With the channels' weights, and so one Gram matrix. Pixels with gaps stay unknown."""
        free, projected = self.free, project(self.projector, data).astype(float)
        spread = np.where(np.isnan(projected[free:]), np.nan, self.spread)
        projected[np.isnan(projected)] = 0
        amounts = solve(self.triangle.T @ self.triangle, projected.T @ self.triangle, free)
        return Solution(amounts, self.inverse @ projected[free:], spread)

    def weighted(self, data: Floats, variance: Floats | None) -> tuple[Solution, Floats]:
        """With a Gram matrix for each pixel. Also the weights, for unit noise as in `shared`."""
        free, valid = self.free, ~np.isnan(data)
        weights = valid * self.weights[:, None]
        if variance is not None:
            weights = self._scaled(np.where(weights > 0, 1 / variance.astype(float), 0))
        whole = weighted_grams(weights.T, self.rows) + self.prior.T @ self.prior
        sums = (self.rows @ np.where(valid, weights * data, 0)).T
        ridge = 1e-10 * np.diag(np.diag(self.gram) + 1e-300)
        inverse = np.linalg.inv(whole + np.pad(ridge, (free, 0)))[:, free:]
        growth = np.abs(
            np.einsum("pkk->pk", inverse[..., free:]) / np.diag(np.linalg.inv(self.gram + ridge))
        )
        power = self.rows[free:] ** 2 * self.weights
        seen = power @ valid.astype(float) >= LEAST_COVERAGE * power.sum(axis=1, keepdims=True)
        return Solution(
            solve(whole, sums, free),
            np.einsum("pkl,pl->kp", inverse, sums),
            np.where(seen, self.spread * np.sqrt(growth.T), np.nan),
        ), weights

    def _scaled(self, weights: Floats) -> Floats:
        typical = self.noise**2 @ weights / np.maximum(np.count_nonzero(weights, axis=0), 1)
        return weights / np.where(typical > 0, typical, 1)
