import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from unmixcore.numerics import pyramid
from unmixcore.numerics.photometry.apertures import sum_error

SHAPES = st.tuples(st.integers(1, 23), st.integers(1, 23))


def beam_noise(shape, sigma, seed=0):
    noise = np.random.default_rng(seed).standard_normal(shape)
    noise = ndimage.gaussian_filter(noise, sigma, mode="wrap", axes=(-2, -1))
    return noise / noise.std(), max(4 * np.pi * sigma**2, 1)


@given(SHAPES, st.integers(0, 99))
def test_a_level_is_scipys_weighted_mean(shape, seed):
    image, weights = np.random.default_rng(seed).random((2, *shape)) + 0.1
    kernel = np.outer(*[[1, 4, 6, 4, 1]] * 2)
    total, weight = (
        ndimage.convolve(v, kernel, mode="constant") for v in (image * weights, weights)
    )
    coarse = list(pyramid.levels(image, weights, 1))[min(1, image.size - 1)]
    np.testing.assert_allclose(coarse.images, (total / weight)[::2, ::2], 1e-5)


@given(SHAPES, st.integers(0, 99), st.floats(1, 60))
def test_what_is_far_above_the_noise_comes_back_unchanged(shape, seed, beam_area):
    image = 1e4 * np.random.default_rng(seed).standard_normal(shape)
    np.testing.assert_allclose(pyramid.denoised(image, np.ones(shape), beam_area), image, 0, 3)


@pytest.mark.parametrize("sigma", [0, 1.5])
def test_each_level_knows_its_noise_and_little_of_it_is_kept(sigma):
    noise, area = beam_noise((512, 512), sigma)
    for level in list(pyramid.levels(noise, np.ones(noise.shape), area))[:4]:
        assert level.images[2:-2, 2:-2].var() == pytest.approx(level.variance, rel=0.15)
    assert pyramid.denoised(noise, np.ones(noise.shape), area).std() < 0.25


@pytest.mark.parametrize("sigma", [0, 1.5])
def test_an_apertures_error_is_the_scatter_of_its_sums(sigma):
    noise, area = beam_noise((2000, 32, 32), sigma)
    inside = np.hypot(*(np.mgrid[:32, :32] - 16)) < 6
    expected = noise[:, inside].sum(axis=1).std()
    assert sum_error(np.ones((32, 32)), inside, area) == pytest.approx(expected, rel=0.06)
