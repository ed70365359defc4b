"""The compiled model, against Gaussian lines that are shifted and broadened exactly."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from unmixcore.numerics.model import kernels
from unmixcore.numerics.model.grid import Grid

AXES = {
    "even": np.arange(120.0),
    "logarithmic": 330 * np.log(np.linspace(1, 1.44, 120)),
    "with a gap": np.r_[np.arange(50.0), np.arange(53.0, 123)],
}


def doublet(axis, shift, width):
    offsets = axis - np.reshape(shift, (-1, 1))
    width = np.reshape(width, (-1, 1))
    lines = (
        np.exp(-0.5 * ((offsets - 40) / width) ** 2)
        + np.exp(-0.5 * ((offsets - 75) / width) ** 2) / 2
    )
    return lines / width


def profiles(grid, spectrum, shift, spread):
    fields = (np.atleast_2d(shift) / grid.step, np.atleast_2d(spread))
    return kernels.profiles(grid, spectrum, np.array([3 / grid.step]), *fields)


@settings(max_examples=30)
@given(axis=st.sampled_from(list(AXES)), shift=st.floats(-20, 20), factor=st.floats(0.8, 2.5))
def test_a_multiplet_moves_and_widens_but_keeps_its_spacing_and_flux(axis, shift, factor):
    values = AXES[axis]
    model = profiles(Grid(values), doublet(values, 0, 3), shift, 2 * np.log(factor))
    exact = doublet(values, shift, 3 * factor)
    np.testing.assert_allclose(kernels.evaluate(model)[0], exact, atol=0.03 * exact.max())


@pytest.mark.parametrize("axis", AXES)
def test_normal_equations_hold_the_derivatives(axis):
    values, rng = AXES[axis], np.random.default_rng(0)
    grid, spectrum = Grid(values), doublet(values, 0, 3)
    shift, spread = rng.uniform(-9, 9, 5), 0.05 + 0.1 * rng.integers(0, 9, 5)
    data, root = rng.random((2, 5, len(values)), np.float32)

    def at(moved, widened):
        return kernels.evaluate(profiles(grid, spectrum, shift + moved, spread + widened))[0]

    by_shift = (at(0.01, 0) - at(-0.01, 0)) / 0.02 * grid.step
    rows = (
        np.stack([at(0, 0), by_shift, (at(0, 0.01) - at(0, -0.01)) / 0.02], axis=1) * root[:, None]
    )
    grams, projections = kernels.normal_equations(
        profiles(grid, spectrum, shift, spread), data, root, 3
    )
    np.testing.assert_allclose(grams, rows @ rows.mT, atol=2e-4)
    np.testing.assert_allclose(projections, np.einsum("prc,pc->pr", rows, data), atol=1e-3)


@pytest.mark.parametrize("axis", AXES)
def test_carrying_back_undoes_each_shift(axis):
    values, shift = AXES[axis], np.linspace(-12, 12, 200)
    grid, data = Grid(values), doublet(values, shift, 3).astype(np.float32)
    model, ones = profiles(grid, data[:1], shift, 0 * shift), np.ones_like(data)
    total, weight = (kernels.carried_back(model, ones[None, :, 0], v, ones) for v in (data, ones))
    inside = slice(grid.pad, grid.pad + grid.size)
    mean = grid.on_channels(total[:, inside] / weight[:, inside])
    np.testing.assert_allclose(mean, doublet(values, 0, 3), atol=0.006)


def test_a_step_is_that_of_the_whole_normal_equations():
    rng = np.random.default_rng(1)
    rows, data, abundance = rng.normal(size=(4, 30)), rng.normal(size=30), np.array([2.0, 3.0])
    stiffness = np.array([[5.0], [np.inf]])
    information, gradient = kernels.linearise(
        (rows @ rows.T)[None], (rows @ data)[None], abundance[:, None], stiffness
    )
    jacobian = rows[:3] * [[1], [1], [2]]
    covariance = np.linalg.inv(jacobian @ jacobian.T + np.diag([0, 0, 5]))
    step = covariance @ jacobian @ (data - abundance @ rows[:2])
    np.testing.assert_allclose(information[:3, 0], 1 / np.diag(covariance) - [0, 0, 5])
    np.testing.assert_allclose(gradient[:3, 0], step / np.diag(covariance))


@pytest.mark.parametrize("width", [1.0, 2.5, 6.0])
def test_the_line_width_ignores_other_lines_and_a_continuum(width):
    axis = np.arange(300.0)
    spectrum = width * doublet(axis - 60, 0, width)[0] + 1 + axis / 500
    assert Grid(axis).line_width(spectrum) == pytest.approx(width, rel=0.06)
