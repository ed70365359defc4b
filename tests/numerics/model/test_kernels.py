"""The compiled model, against Gaussian lines that are shifted and broadened exactly."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from unmixcore.numerics.model import kernels, splines
from unmixcore.numerics.model.grid import Grid
from unmixcore.numerics.simd import LANES

AXES = {
    "even": np.arange(120.0),
    "logarithmic": 330 * np.log(np.linspace(1, 1.44, 120)),
    "nearly even": 6e4 * np.log(np.linspace(1, 1.002, 120)),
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
    return splines.profiles(grid, spectrum, np.array([3 / grid.step]), *fields)


@settings(max_examples=30)
@given(axis=st.sampled_from(list(AXES)), shift=st.floats(-20, 20), factor=st.floats(0.8, 2.5))
def test_a_multiplet_moves_and_widens_but_keeps_its_spacing_and_flux(axis, shift, factor):
    values = AXES[axis]
    model = profiles(Grid(values), doublet(values, 0, 3), shift, 2 * np.log(factor))
    exact = doublet(values, shift, 3 * factor)
    np.testing.assert_allclose(
        kernels.light(model, np.ones((1, 1))), exact, atol=0.03 * exact.max()
    )


@given(
    start=st.floats(-1e4, 1e4), step=st.floats(0.01, 100), gap=st.integers(1, 30),
    bend=st.sampled_from([0, 1e-12, 1e-7, 1e-4, -2e-3]), shift=st.floats(-12, 12),
)  # fmt: skip
def test_a_missing_channel_and_any_bend_leave_a_shift_right(start, step, gap, bend, shift):
    steps = np.delete(np.arange(120.0), gap)
    values = np.log1p(bend * steps) / bend if bend else steps
    grid, one = Grid(start + step * values), np.ones(1)
    knot = grid.step / step
    found = kernels.shifted(grid, doublet(values, 0, 3)[0], one * shift / knot, 0 * one, 3 / knot)
    np.testing.assert_allclose(found, doublet(values, shift, 3), atol=0.006)


def test_a_line_a_channel_wide_comes_back_from_its_table_on_an_axis_of_wavelengths():
    channels = np.arange(300.0)
    grid, zero = Grid(np.log(5000 + 8 * channels)), np.zeros(1)
    lines = np.exp(-0.5 * (channels - [[20.3], [150], [280.5]]) ** 2).sum(axis=0)
    np.testing.assert_allclose(kernels.shifted(grid, lines, zero, zero, 1.0)[0], lines, atol=0.025)


class Gas:
    """Two lines that share their fields, and an absorber with its own, in six pixels."""

    centres, heights, group = np.array([40, 48, 75]), np.array([1, 0.6, -0.8]), np.array([0, 0, 1])
    width = 3.0

    def __init__(self, axis):
        rng = np.random.default_rng(0)
        self.axis, self.grid = AXES[axis], Grid(AXES[axis])
        self.shift = rng.uniform(-9, 9, (2, 6))
        self.shift[:, :2] = [[-38, 14], [42, -14]]  # over the band's ends, and onto each other
        self.spread = splines.RUNG * (rng.integers(0, 9, (2, 6)) + 0.5)  # between two rungs
        self.abundance = rng.uniform(0.5, 2, (3, 6))
        self.abundance[1, 3] = 0
        self.data, self.root = rng.random((2, 6, len(self.axis)), np.float32)
        self.root[:, 44] = 0

    def exact(self, shift, spread):
        """(component, pixel, channel)."""
        widths = self.width * np.exp(spread / 2)[self.group, :, None]
        offsets = self.axis - (self.centres[:, None] + shift[self.group])[..., None]
        return self.heights[:, None, None] * np.exp(-0.5 * (offsets / widths) ** 2) / widths

    def profiles(self, present=True):
        spectra, step = self.exact(*np.zeros((2, 2, 1)))[:, 0], self.grid.step
        fields = self.shift[self.group] / step, self.spread[self.group]
        return splines.profiles(self.grid, spectra, np.full(3, self.width / step), *fields, present)

    def light(self, moved=0, widened=0):
        each = self.exact(self.shift + moved, self.spread + widened)
        return np.einsum("kp,kpc->pc", self.abundance, each)


# On an uneven axis the spectrum is first interpolated onto even knots.
TOLERANCE = {"even": 2e-3, "nearly even": 1e-2, "logarithmic": 1e-2, "with a gap": 4e-2}


@pytest.mark.parametrize("axis", AXES)
def test_residuals_are_the_weighted_data_less_each_line(axis):
    gas = Gas(axis)
    slope, tilts = np.linspace(-1, 1, len(gas.axis))[None], np.arange(6.0)[None]
    amounts = np.vstack([tilts, gas.abundance])
    left = kernels.residuals(gas.profiles(), amounts, gas.data, gas.root, slope)
    exact = gas.data - gas.root * (gas.light() + tilts.T * slope)
    np.testing.assert_allclose(left, exact, atol=TOLERANCE[axis] / 2)


@pytest.mark.parametrize("axis", AXES)
def test_normal_equations_hold_the_baselines_and_the_derivatives_of_each_group(axis):
    gas, small = Gas(axis), 1e-4
    baselines = np.vander(np.linspace(-1, 1, len(gas.axis)), 2).T / 10
    first, second = small * np.eye(2)[..., None]
    derivatives = [
        (gas.light(first) - gas.light(-first)) * gas.grid.step,
        (gas.light(second) - gas.light(-second)) * gas.grid.step,
        gas.light(0, first) - gas.light(0, -first),
    ]
    rows = [*baselines, *gas.exact(gas.shift, gas.spread), *np.divide(derivatives, 2 * small)]
    rows = np.stack([row * gas.root for row in rows], axis=1)
    fields = np.array([[0, 2], [0, 2], [1, -1]])  # the absorber's width is held
    grams, projections = kernels.normal_equations(
        gas.profiles(), gas.data, gas.root, baselines, gas.abundance, fields
    )
    norms = np.linalg.norm(rows, axis=2)
    errors = (grams - rows @ rows.mT)[:, 2:] / (norms[:, 2:, None] * norms[:, None])
    assert np.abs(errors).max() < 3 * TOLERANCE[axis]
    np.testing.assert_array_equal(grams[:, :2, 2:], grams[:, 2:, :2].mT)
    errors = (projections - np.einsum("prc,pc->pr", rows, gas.data))[:, 2:] / norms[:, 2:]
    assert np.abs(errors).max() < 3 * TOLERANCE[axis] * np.linalg.norm(gas.data, axis=1).min()


@pytest.mark.parametrize("axis", ["even", "logarithmic"])
def test_a_line_reaches_all_of_its_light_and_little_more(axis):
    gas = Gas(axis)
    first, last = gas.profiles().reach.T[..., None] * LANES
    channels = np.arange(len(gas.axis))
    reached = (first <= channels) & (channels < last)
    light = np.abs(gas.exact(gas.shift, gas.spread))
    assert light[~reached].max() < 10 * splines.NEGLIGIBLE * light.max()
    assert np.all(reached.sum(axis=2) < np.sum(light > 1e-6 * light.max(), axis=2) + 2 * LANES)


def test_a_component_has_no_light_and_no_equations_where_it_is_absent():
    gas, present = Gas("even"), np.ones((3, 6), bool)
    present[2, 1::2] = False
    model, none = gas.profiles(present), np.zeros((0, len(gas.axis)))
    found = kernels.light(model, gas.abundance)
    grams, projections = kernels.normal_equations(model, gas.data, gas.root, none)
    gas.abundance *= present
    np.testing.assert_allclose(found, gas.light(), atol=1e-3)
    np.testing.assert_array_equal(grams.any(axis=2), present.T)
    np.testing.assert_array_equal(projections != 0, present.T)


@pytest.mark.parametrize("axis", AXES)
def test_carrying_back_undoes_each_shift(axis):
    values, shift = AXES[axis], np.linspace(-12, 12, 200)
    grid, data = Grid(values), doublet(values, shift, 3).astype(np.float32)
    model, ones = profiles(grid, data[:1], shift, 0 * shift), np.ones_like(data)
    factors, anywhere = ones[None, :, 0], np.array([True])
    total, weight = kernels.carried_back(grid, model, factors, data, ones, anywhere)
    mean = grid.on_channels(total / weight)
    np.testing.assert_allclose(mean, doublet(values, 0, 3), atol=0.006)


@pytest.mark.parametrize("width", [1.0, 2.5, 6.0])
def test_the_line_width_ignores_other_lines_and_a_continuum(width):
    axis = np.arange(300.0)
    spectrum = width * doublet(axis - 60, 0, width)[0] + 1 + axis / 500
    assert Grid(axis).line_width(spectrum) == pytest.approx(width, rel=0.06)
