import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from unmixcore.numerics.rebin import Channels, rebin, rebin_noise
from unmixcore.readers.spectral_axis import channel_widths


def channels(centres):
    return Channels(centres, channel_widths(centres))


def line_on(grid):
    """The exact means of a unit Gaussian over the channels."""
    low, high = (grid.centres + side * grid.widths / 2 for side in (-1, 1))
    return (ndtr(high) - ndtr(low)) / grid.widths


steps, offsets, senses = st.floats(0.05, 0.5), st.floats(0, 1), st.sampled_from([1, -1])


@given(steps, steps, offsets, senses, senses)
def test_a_line_keeps_its_shape_and_flux_on_any_grid(first, second, offset, old_sense, new_sense):
    old = channels(np.arange(-9, 9, first)[::old_sense])
    new = channels((np.arange(-8, 7, second) + offset)[::new_sense])
    moved = rebin(line_on(old)[None], old, new)[0]
    np.testing.assert_allclose(moved, line_on(new), atol=0.005 * line_on(new).max())
    np.testing.assert_allclose(moved @ new.widths, 1, atol=1e-6)


def test_the_same_channels_change_nothing_even_if_uneven_and_out_of_order():
    rng = np.random.default_rng(0)
    grid = channels(rng.permutation(np.geomspace(5, 38, 60)))
    values = rng.standard_normal((3, 60))
    values[1, 7] = np.nan
    np.testing.assert_allclose(rebin(values, grid, grid), values, atol=1e-9)


def test_gaps_stay_gaps_and_do_not_spread():
    old, new = channels(np.r_[0:10, 20:30] + 0.0), channels(np.arange(-3, 33) + 0.1)
    values = np.ones((1, 20))
    values[0, 4] = np.nan
    moved = rebin(values, old, new)[0]
    known = np.isin(np.arange(-3, 33), np.r_[0:4, 5:10, 20:30])
    np.testing.assert_allclose(moved, np.where(known, 1, np.nan))


def test_the_noise_is_that_of_rebinned_draws():
    old, new = channels(np.arange(0, 20, 0.3)), channels(np.arange(1, 19, 0.41))
    sigma = 1 + old.centres[None] / 10
    draws = sigma * np.random.default_rng(1).standard_normal((20_000, sigma.size))
    measured = rebin(draws, old, new).std(axis=0)
    np.testing.assert_allclose(rebin_noise(sigma, old, new)[0], measured, rtol=0.03)
