import tracemalloc

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tests import oracles
from unmixcore.numerics.arrays import unit_rows
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.paper import spacecorr
from unmixcore.numerics.paper.mass import farthest_pair, mass


@settings(max_examples=30)
@given(
    seed=st.integers(0, 999),
    pixels=st.integers(8, 900),
    sources=st.integers(2, 5),
    noise=st.sampled_from([0.01, 1.0]),
)
def test_mass_matches_the_version_with_all_pairs(seed, pixels, sources, noise):
    rng = np.random.default_rng(seed)
    data = rng.dirichlet(np.ones(sources), pixels) @ rng.random((sources, 60)) ** 4
    data += noise * rng.random(data.shape)
    expected, chosen = oracles.mass(data, sources, 0.99)
    spectra, anchors = mass(data, sources, 0.99)
    assert list(anchors) == chosen
    np.testing.assert_allclose(spectra, expected, atol=1e-9)


def test_mass_holds_no_pixels_by_pixels_matrix():
    unit = unit_rows(np.random.default_rng(0).random((12_000, 20), np.float32))
    tracemalloc.start()
    farthest_pair(unit)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * len(unit) ** 2 / 10


@given(seed=st.integers(0, 999))
def test_zone_quality_and_column_match_the_correlation_matrix(seed):
    data = np.random.default_rng(seed).random((25, 12))
    quality, columns = spacecorr.zone_estimates(data, np.arange(25)[None], np.full(12, 1e-3))
    expected_quality, expected_column = oracles.zone(data)
    np.testing.assert_allclose(quality, [expected_quality])
    np.testing.assert_allclose(unit_rows(columns[0]), unit_rows(expected_column))


def test_zones_lie_side_by_side_or_overlap_and_faint_ones_are_dropped():
    layout, data = Layout((1, 10, 15), np.arange(150)), np.ones((150, 4))
    assert len(spacecorr.bright_zones(data, layout, 5, 5, 0.2)) == 2 * 3
    assert len(spacecorr.bright_zones(data, layout, 5, 1, 0.2)) == 6 * 11
    data[75:] = 0.19
    assert spacecorr.bright_zones(data, layout, 5, 5, 0.2).max() == 74
