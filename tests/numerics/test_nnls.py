import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from unmixcore.numerics.fit.still_maps import MapModel, fit_maps
from unmixcore.numerics.fit.still_pixels import PixelFit
from unmixcore.numerics.nnls import nnls


@settings(max_examples=200)
@given(
    seed=st.integers(0, 2**32),
    sources=st.integers(1, 30),
    likeness=st.sampled_from([1, 1e-1, 1e-2, 1e-4, 1e-6]),
    data_scale=st.integers(-20, 20),
    spectra_scale=st.integers(-20, 20),
)
def test_agrees_with_scipy(seed, sources, likeness, data_scale, spectra_scale):
    rng = np.random.default_rng(seed)
    spectra = rng.random(40) + likeness * rng.random((sources, 40))
    amounts = rng.random((12, sources)) * (rng.random((12, sources)) < 0.5)
    data = amounts @ spectra + 0.1 * likeness * rng.standard_normal((12, 40))
    data[0] = -data[0]

    found = nnls(spectra * 10.0**spectra_scale, data * 10.0**data_scale)
    found *= 10.0 ** (spectra_scale - data_scale)

    expected, residuals = zip(*(optimize.nnls(spectra.T, row) for row in data), strict=True)
    assert (found >= 0).all()
    ours = np.linalg.norm(found @ spectra - data, axis=1)
    np.testing.assert_allclose(ours, residuals, rtol=1e-9, atol=2e-7 * np.abs(data).max())
    if likeness >= 1e-4:  # beyond that, many abundances fit equally well
        np.testing.assert_allclose(found, expected, atol=1e-4)


def test_repeated_and_empty_spectra_still_give_the_best_fit():
    rng = np.random.default_rng(0)
    distinct = rng.random((2, 30))
    spectra = np.vstack([distinct, distinct[0], np.zeros(30)])
    data = rng.random((50, 2)) @ distinct
    np.testing.assert_allclose(nnls(spectra, data) @ spectra, data, atol=1e-9)


def model_of(spectra, baselines=None):
    ones, baselines = np.ones(spectra.shape[1]), spectra[:0] if baselines is None else baselines
    return MapModel(PixelFit(spectra, baselines, ones, ones, np.ones(1)), ones / 6)


@pytest.mark.parametrize("weighted", [False, True])
def test_maps_match_scipy_on_the_voxels_that_exist(weighted):
    rng = np.random.default_rng(1)
    spectra, sigma = rng.random((3, 14)), rng.uniform(0.05, 0.5, (14, 700)).astype("f4")
    data = (spectra.T @ rng.random((3, 700)) + sigma * rng.normal(size=sigma.shape)).astype("f4")
    data[rng.random(data.shape) < 0.05] = np.nan
    data[:, 0] = np.nan

    fit = fit_maps(model_of(spectra), data, sigma if weighted else None)

    assert np.isnan(fit.abundance[:, 0]).all()
    assert np.isnan(fit.residual_rms[0])
    for pixel in range(1, 700):
        good = np.isfinite(data[:, pixel])
        weights = 1 / sigma[good, pixel] if weighted else np.ones(good.sum())
        expected = optimize.nnls((spectra[:, good] * weights).T, data[good, pixel] * weights)[0]
        np.testing.assert_allclose(fit.abundance[:, pixel], expected, atol=1e-4)
        residual = data[good, pixel] - expected @ spectra[:, good]
        assert fit.residual_rms[pixel] == pytest.approx(np.sqrt(np.mean(residual**2)), rel=1e-4)


def test_a_source_whose_channels_are_all_missing_is_unknown_rather_than_zero():
    spectra = np.kron(np.eye(2), np.ones(10))
    data = np.ones((20, 1), "f4")
    data[10:] = np.nan
    np.testing.assert_allclose(fit_maps(model_of(spectra), data).abundance[:, 0], [1, np.nan])


@pytest.mark.parametrize("missing", [0, 0.05])
def test_baselines_match_scipys_bounded_fit_with_their_prior(missing):
    rng = np.random.default_rng(2)
    spectra, baselines = rng.random((3, 14)), rng.standard_normal((2, 14))
    data = spectra.T @ rng.random((3, 50)) + baselines.T @ rng.standard_normal((2, 50))
    data = (data + 0.3 * rng.standard_normal(data.shape)).astype("f4")
    data[rng.random(data.shape) < missing] = np.nan

    fit = fit_maps(model_of(spectra, baselines), data)

    for pixel, values in enumerate(data.T):
        good = np.isfinite(values)
        design = np.vstack([np.vstack([baselines, spectra]).T[good], np.eye(2, 5)])
        lowest = [-np.inf] * 2 + [0] * 3
        best = optimize.lsq_linear(design, np.r_[values[good], 0, 0], (lowest, np.inf), "bvls").x
        np.testing.assert_allclose(
            np.r_[fit.baselines[:, pixel], fit.abundance[:, pixel]], best, 0, 1e-4
        )
        free = np.linalg.lstsq(design, np.r_[values[good], 0, 0])[0]
        np.testing.assert_allclose(fit.unclipped[:, pixel], free[2:], 0, 1e-4)
