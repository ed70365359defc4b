"""The pixel solve, against SciPy's bounded least squares and NumPy's inverse."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from unmixcore.numerics.fit.solve import solve, unbounded

SEEDS = st.integers(0, 10**6)


@given(
    seed=SEEDS,
    free=st.integers(0, 3),
    bounded=st.integers(1, 5),
    shared=st.booleans(),
    likeness=st.sampled_from([0, 1, 30]),
)
def test_amounts_are_those_of_bounded_least_squares(seed, free, bounded, shared, likeness):
    rng, size = np.random.default_rng(seed), free + bounded
    rows = rng.normal(size=(1 if shared else 3, size, 20)) + likeness * rng.normal(size=20)
    scales = 10 ** rng.uniform(-3, 3, (size, 1))
    data = rng.normal(size=(3, 20))
    grams = (scales * rows) @ (scales * rows).mT
    amounts = solve(grams[0] if shared else grams, np.vecdot(scales * rows, data[:, None]), free)
    lowest = np.r_[np.full(free, -np.inf), np.zeros(bounded)]
    for p, spectrum in enumerate(data):
        best = lsq_linear(rows[p % len(rows)].T, spectrum, (lowest, np.inf), "bvls", tol=1e-14).x
        np.testing.assert_allclose(scales[:, 0] * amounts[:, p], best, atol=1e-7)
    assert (amounts[free:] >= 0).all()


@given(
    seed=SEEDS, stiffness=st.lists(st.sampled_from([0, 0.3, 40, np.inf]), min_size=1, max_size=6)
)
def test_each_step_is_that_of_the_inverse_with_the_others_free(seed, stiffness):
    rng, stiffness = np.random.default_rng(seed), np.array(stiffness, float)
    rows = rng.normal(size=(2, len(stiffness), 15)) + rng.normal(size=15)
    grams, gradient = rows @ rows.mT, rows @ rng.normal(size=15)
    information, step = unbounded(grams, gradient.T, stiffness[:, None])
    for p, i in np.ndindex(gradient.shape):
        prior = np.where(np.arange(len(stiffness)) == i, 0, stiffness)
        loose = np.isfinite(prior)
        covariance = np.linalg.inv(grams[p][loose][:, loose] + np.diag(prior[loose]))
        own = np.count_nonzero(loose[:i])
        assert information[i, p] == pytest.approx(1 / covariance[own, own])
        assert step[i, p] == pytest.approx(covariance[own] @ gradient[p, loose])


def test_a_row_without_data_says_nothing_and_spoils_no_other():
    grams, gradient = np.diag([4.0, 0, 9])[None], np.array([[2.0, 0, -3]])
    information, step = unbounded(grams, gradient.T, np.zeros(1))
    np.testing.assert_allclose(information[:, 0], [4, 0, 9])
    np.testing.assert_allclose(step[:, 0], [1 / 2, 0, -1 / 3])
    np.testing.assert_allclose(solve(grams, gradient, 0)[:, 0], [1 / 2, 0, 0])
