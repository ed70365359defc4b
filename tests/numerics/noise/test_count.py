import itertools

import numpy as np
import pytest

from benchmarks import scenes
from unmixcore import simulate, unmix
from unmixcore.numerics.paper.gradient_count import gradient_count


def test_gradient_rule_takes_the_last_gentle_run():
    # The first two eigenvalues are close, which must not end the count.
    assert gradient_count(np.r_[100, 99, 20, 5, np.linspace(1, 0.9, 16)]) == (4, True)
    assert not gradient_count(np.linspace(1, 0.9, 20) ** np.linspace(3, 1, 20)).clear


@pytest.mark.parametrize(
    ("sources", "distance", "snr"), list(itertools.product((2, 6), (2, 6), (10, 30)))
)
def test_both_counts_are_right_at_the_corners_of_the_papers_grid(sources, distance, snr):
    count = unmix(simulate(sources=sources, distance=distance, snr=snr).cube).attrs["count"]
    assert (count["sources"], count["paper_count"], count["rule"]) == (sources, sources, "break")


@pytest.mark.parametrize("kind", scenes.NOISE_KINDS)
@pytest.mark.parametrize(("side", "channels"), [(40, 150), (14, 600)])
def test_count_under_each_kind_of_noise(kind, side, channels):
    for seed in range(2):
        assert unmix(scenes.noise(kind, (channels, side, side), seed)).sizes["component"] == 0
        assert unmix(scenes.under_noise(kind, seed, side, channels).cube).sizes["component"] == 4


@pytest.mark.parametrize("kind", scenes.NOISE_KINDS)
def test_noise_is_measured_per_pixel_and_channel(kind):
    scene = scenes.under_noise(kind, 0, 48, 300)
    noise = scene.cube - np.tensordot(scene.spectra.T, scene.maps, 1)
    result = unmix(scene.cube)
    by_pixel = result["noise_rms"].values / np.sqrt(np.mean(noise**2, axis=0))
    by_channel = result["noise_spectrum"].values / np.sqrt(np.mean(noise**2, axis=(1, 2)))
    assert np.median(by_pixel) == pytest.approx(1, abs=0.07)
    assert np.percentile(by_channel, 95) / np.percentile(by_channel, 5) < 1.3
    if kind != "uneven pixels":  # there, a typical pixel is quieter than the mean one
        assert np.median(by_channel) == pytest.approx(1, abs=0.07)


def test_a_source_that_fills_field_and_band_is_not_taken_for_noise():
    rng = np.random.default_rng(0)
    y, x = np.mgrid[:14, :15] / 15
    spectra = np.cumsum(rng.standard_normal((3, 180)), axis=1) ** 2 + 5
    cube = np.tensordot(spectra.T, [1 + x, 0.2 * y, 0.1 * np.sin(5 * x * y) ** 2], 1)
    result = unmix(cube + 0.05 * rng.standard_normal(cube.shape))
    assert result.sizes["component"] == 3
    assert np.median(result["noise_spectrum"]) == pytest.approx(0.05, rel=0.05)


@pytest.mark.parametrize("method", ["auto", "mass-nmf-map"])
def test_a_cube_without_noise_is_counted(method):
    cube = simulate(sources=3, distance=5, snr=np.inf, side=30, channels=60).cube
    assert unmix(cube, method, runs=3).sizes["component"] == 3


def test_named_methods_say_when_they_use_the_noise_aware_count():
    result = unmix(scenes.under_noise("uneven channels", 0, 48, 200).cube, "mass")
    assert result.attrs["count"]["paper_count"] != 4
    assert result.sizes["component"] == 4
    assert any("noise-aware count" in warning for warning in result.attrs["warnings"])
