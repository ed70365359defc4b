import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from unmixcore.numerics.arrays import median
from unmixcore.numerics.filters import reaching, smoothed

SEEDS, SIZES = st.integers(0, 10**6), st.integers(1, 60)


@given(seed=SEEDS, size=SIZES, sigma=st.floats(0.05, 40), mirrored=st.booleans())
def test_smoothing_is_scipys(seed, size, sigma, mirrored):
    values, mode = np.random.default_rng(seed).random(size), "reflect" if mirrored else "constant"
    true = ndimage.gaussian_filter1d(values, sigma, mode=mode)
    np.testing.assert_allclose(smoothed(values, sigma, mirrored), true, atol=1e-12)


@given(seed=SEEDS, size=SIZES)
def test_stretches_with_a_peak_are_those_that_it_spreads_through(seed, size):
    stretches, peaks = np.random.default_rng(seed).random((2, size)) < [[0.7], [0.2]]
    true = ndimage.binary_propagation(peaks & stretches, mask=stretches)
    np.testing.assert_array_equal(reaching(stretches, peaks), true)


@given(seed=SEEDS, size=SIZES)
def test_the_median_is_numpys(seed, size):
    values = np.random.default_rng(seed).random(size)
    assert median(values) == np.median(values)
