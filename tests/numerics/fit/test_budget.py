"""The error budget, against fits with spectra that are drawn wrong at random."""

import numpy as np
import pytest

from unmixcore.numerics.fit import budget

FLUX, NOISE = np.array([10.0, 3, 0.5]), np.array([0.02, 0.05, 0.1])
MIXING = np.array([[0, 0.02, 0.005], [0.01, 0, 0.03], [0.004, 0.02, 0]])
AREA_ERROR = np.array([0.004, 0.01, 0.03])


@pytest.fixture(scope="module")
def fitted():
    """Each spectrum takes in shares of the others at its own cost, and its integral is off."""
    rng, draws = np.random.default_rng(0), 20_000
    shares = MIXING * rng.standard_normal((draws, 3, 3))
    spectra = shares + np.eye(3) * (1 - shares.sum(axis=2, keepdims=True))
    spectra *= 1 + AREA_ERROR[:, None] * rng.standard_normal((draws, 3, 1))
    return np.linalg.solve(spectra.mT, FLUX), NOISE * rng.standard_normal((draws, 3))


def test_a_flux_scatters_as_its_error_says(fitted):
    error = budget.whole_error(NOISE, FLUX, budget.traded(MIXING, AREA_ERROR))
    np.testing.assert_allclose(error, sum(fitted).std(axis=0), rtol=0.02)


@pytest.mark.parametrize("group", [[0, 1, 2], [0, 0, 1], [1, 0, 1], [0, 0, 0]])
def test_trades_within_a_group_leave_its_total_alone(fitted, group):
    totals = fitted[0] @ np.equal.outer(group, np.unique(group))
    variance = budget.of_totals(MIXING, AREA_ERROR, FLUX, np.array(group))
    np.testing.assert_allclose(np.sqrt(variance), totals.std(axis=0), rtol=0.02)
