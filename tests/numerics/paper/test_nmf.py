import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from tests import oracles
from unmixcore.numerics.arrays import spectral_angle
from unmixcore.numerics.paper import nmf
from unmixcore.numerics.paper.kde import mode_and_half_maximum
from unmixcore.numerics.paper.kmeans import correlation_kmeans, farthest_spectra
from unmixcore.simulation import gaussian_lines


def mixture(seed, pixels, channels, sources):
    rng = np.random.default_rng(seed)
    clean = rng.dirichlet(np.full(sources, 0.4), pixels) @ gaussian_lines(sources, channels)
    return np.maximum(clean + 0.02 * rng.standard_normal(clean.shape), 1e-16), rng.uniform(
        1, 2, channels
    )


@settings(max_examples=20)
@given(
    seed=st.integers(0, 999),
    pixels=st.integers(12, 90),
    channels=st.integers(30, 70),
    sources=st.integers(1, 6),
)
def test_exact_path_follows_the_papers_updates_and_stopping_rule(seed, pixels, channels, sources):
    data, widths = mixture(seed, pixels, channels, sources)
    maps, spectra = nmf.random_start(data.shape, sources, seed, 0)
    expected, losses = oracles.nmf(data, spectra, maps, widths, 1e-3)

    run = nmf.run_nmf(nmf.factor(data, sources, exact=True), maps, spectra, widths, 1e-3, 5000)

    assert run.iterations == len(losses)
    np.testing.assert_allclose(run.spectra, expected, atol=1e-3 * expected.max())
    assert run.loss == pytest.approx(losses[-1] / np.sum(data**2), rel=2e-3)


def test_low_rank_path_stops_on_the_true_loss():
    data, widths = mixture(0, 900, 200, 4)
    maps, spectra = nmf.random_start(data.shape, 4, 0, 0)
    expected, losses = oracles.nmf(data, spectra, maps, widths, 1e-4)
    factored = nmf.factor(data, 4)

    run = nmf.run_nmf(factored, maps, spectra, widths, 1e-4, 5000)

    assert len(factored.left) <= 12
    assert run.iterations == pytest.approx(len(losses), rel=0.03)
    assert run.loss == pytest.approx(losses[-1] / np.sum(data**2), rel=0.01)
    assert spectral_angle(run.spectra, expected).max() < 0.003


def test_the_loss_never_rises():
    data, widths = mixture(3, 200, 80, 3)
    start, factored = nmf.random_start(data.shape, 3, 0, 0), nmf.factor(data, 3)
    losses = [nmf.run_nmf(factored, *start, widths, 1e-12, limit).loss for limit in range(1, 40)]
    assert (np.diff(losses) < 0).all()


def test_a_start_with_exact_zeros_can_leave_them():
    data, widths = mixture(3, 200, 80, 2)
    maps, spectra = nmf.random_start(data.shape, 2, 0, 0)
    spectra[:, 38:42] = 0
    run = nmf.run_nmf(nmf.factor(data, 2), maps, spectra, widths, 1e-6, 5000)
    assert run.spectra[:, 40].max() > 0.3 * run.spectra.max()


@given(seed=st.integers(0, 999), scale=st.integers(-20, 20))
def test_mode_and_half_maximum_match_scipys_density(seed, scale):
    samples = np.random.default_rng(seed).gamma(6, size=100)
    grid = np.linspace(-5, 30, 7001)
    density = stats.gaussian_kde(samples, 1.06 * 100**-0.2)(grid)
    low = np.flatnonzero(density < density.max() / 2)
    sides = grid[low[low < density.argmax()].max()], grid[low[low > density.argmax()].min()]

    mode, *found = mode_and_half_maximum(samples[:, None] * 10.0**scale)[:, 0] / 10.0**scale

    assert np.interp(mode, grid, density) > 0.999 * density.max()
    np.testing.assert_allclose(found, sides, atol=0.03)


@pytest.mark.parametrize("runs", [1, 50])
def test_runs_that_agree_have_no_spread(runs):
    np.testing.assert_allclose(mode_and_half_maximum(np.full((runs, 2), 0.3)), 0.3)


def test_clusters_follow_shape_and_not_scale():
    rng = np.random.default_rng(0)
    truth = rng.integers(3, size=200)
    spectra = (gaussian_lines(3, 60)[truth] + 0.05 * rng.random((200, 60))) * rng.uniform(
        1, 99, (200, 1)
    )
    labels = correlation_kmeans(spectra, farthest_spectra(spectra, 3))
    assert len(set(zip(truth, labels, strict=True))) == len(set(labels)) == 3


def test_no_cluster_is_left_empty():
    assert set(correlation_kmeans(np.tile(np.arange(5.0), (6, 1)), np.arange(3))) == {0, 1, 2}
