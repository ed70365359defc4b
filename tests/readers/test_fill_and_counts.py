import numpy as np
import pytest

from unmixcore import unmix
from unmixcore.findings.rule import warnings_among
from unmixcore.readers.voxels.statistics import value_statistics


def photons(scene, peak, background=0.0):
    clean = np.tensordot(scene.spectra.T, scene.maps, 1)
    clean = np.maximum(clean - 0.1 * clean.max(), 0)
    return np.random.default_rng(0).poisson(peak * clean / clean.max() + background)


@pytest.mark.parametrize(
    ("dtype", "gain"), [("u2", 1), ("i8", 1), ("f4", 1), ("i4", 40), ("f4", 3.7e-5)]
)
@pytest.mark.parametrize("peak", [1, 300])
def test_a_pixel_without_a_photon_is_a_measurement(loaded, scene, dtype, gain, peak):
    counts = photons(scene, peak)
    assert not counts.any(axis=0).all()
    cube, values = loaded((gain * counts).astype(dtype))
    np.testing.assert_allclose(values, gain * counts, 1e-6)
    assert cube.quantum == pytest.approx(gain)


def test_dark_pixels_are_mapped(scene):
    assert np.isfinite(unmix(photons(scene, 20), sources=3)["abundance"]).all()


def test_an_empty_border_round_a_bright_background_was_not_exposed(loaded, scene):
    counts = photons(scene, 20, background=0.5)
    counts[:, :4] = 0
    missing = np.isnan(loaded(counts)[1])
    assert missing[:, :4].all()
    assert not missing[:, 4:].any()
    assert not np.isnan(loaded(counts, zeros="data")[1]).any()


def test_clipped_floats_are_not_counts(loaded, scene):
    for factor in (1, 1e20):
        assert loaded(np.maximum(scene.cube, 0) * np.float32(factor))[0].quantum == 0


@pytest.mark.parametrize("fill", [9.969209968386869e36, -1e30, 1e20, 1e10, -9999, -999.9, 32767])
@pytest.mark.parametrize("where", [np.s_[55], np.s_[:70, :, 3:], np.s_[3:5, 7, 8]])
def test_undeclared_fill_is_missing(loaded, scene, fill, where):
    spoiled, expected = scene.cube.copy(), scene.cube.copy()
    spoiled[where], expected[where] = fill, np.nan
    cube, values = loaded(spoiled)
    np.testing.assert_array_equal(values, expected)
    assert f"{fill:g}" in warnings_among(cube.findings)[0]


def test_huge_fill_that_was_regridded_is_missing(loaded, scene):
    spoiled = scene.cube.copy()
    spoiled[9] = 1e20 * np.random.default_rng(0).random(spoiled[9].shape)
    assert np.flatnonzero(np.isnan(loaded(spoiled)[1]).all(axis=(1, 2))).tolist() == [9]


def test_a_bright_source_and_a_saturated_one_are_not_fill(loaded, scene):
    bright = scene.cube * 1e4
    bright[40:44, 5, 5] = 1e4 * bright.max() * np.array([0.3, 1, 1, 0.4])
    cube, values = loaded(bright)
    np.testing.assert_array_equal(values, bright)
    assert not cube.findings


def test_a_rare_fill_is_seen_beside_a_common_one_in_a_large_sample():
    values = np.random.default_rng(0).standard_normal((300, 3000)).astype(np.float32)
    values[:100], values[200, [1, 2]] = -32768, -2000
    statistics = value_statistics(values, 3000)
    assert statistics.fills == [-32768, -2000]
    assert statistics.scale == 4  # the 99.9th percentile of a Gaussian's sizes is 3.3
