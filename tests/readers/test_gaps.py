"""Zeros that are gaps, and zeros that are values."""

import numpy as np
import pytest
from scipy import ndimage

K, Y, X = np.ogrid[:80, :24, :24]
LINE = np.exp(-0.5 * ((K - 35 - X / 3) / 5) ** 2 - 0.5 * (np.hypot(X - 11, Y - 12) / 7) ** 2)
NOISE = 0.04 * np.random.default_rng(7).standard_normal(LINE.shape)
SKIES = {
    "line": LINE + NOISE,
    "faint continuum": LINE + NOISE + 0.15,
    "bright, sloping continuum": LINE + NOISE + 20 * np.exp(K / 80),
    "smoothed noise": LINE + ndimage.gaussian_filter(NOISE, 1.2),
}
COVERED = {
    "drifting footprint": (abs(Y - 11 - K / 40) < 9) & (abs(X - 10 - K / 25) < 9),
    "chip gap": abs(K - 20 - Y / 2) > 2,
    "one lost channel in a corner": (K != 50) | (X > 9),
    "mosaic of thirds": abs(K - 13 - 27 * (X // 8)) < 16,
    "short blue end": K >= Y,
}


def codes(cube):
    return [finding["code"] for finding in cube.findings]


@pytest.mark.parametrize("sky", SKIES)
@pytest.mark.parametrize("covered", COVERED)
def test_zeros_beyond_the_coverage_are_missing(loaded, sky, covered):
    given = np.float32(SKIES[sky] * COVERED[covered])
    cube, values = loaded(given)
    np.testing.assert_array_equal(np.isnan(values), given == 0)
    assert codes(cube) == ["zeros-missing"]


def test_in_rounded_data_only_long_runs_are_gaps(loaded):
    covered = np.broadcast_to(abs(K - 60 - Y / 4) > 6, LINE.shape)
    given = np.int16(np.round(100 * SKIES["line"]) * covered)
    missing = np.isnan(loaded(given)[1])
    assert missing[~covered].all()
    assert missing[covered & (given == 0)].mean() < 0.05  # those that touch the gap


KEPT = {
    "clipped at zero": SKIES["line"] > 0,
    "clipped at 3 sigma": SKIES["line"] > 0.12,
    "clipped on both sides": abs(SKIES["line"]) > 0.1,
    "smoothed mask": ndimage.gaussian_filter(SKIES["line"], 2) > 0.02,
    "dilated mask": ndimage.binary_dilation(SKIES["line"] > 0.2, iterations=2),
}


@pytest.mark.parametrize("kept", KEPT)
def test_zeros_where_the_emission_is_faint_are_values(loaded, kept):
    given = np.float32(SKIES["line"] * KEPT[kept])
    cube, values = loaded(given)
    assert not np.isnan(values[:, given.any(axis=0)]).any()
    assert not cube.findings


@pytest.mark.parametrize("sky", ["line", "faint continuum"])
@pytest.mark.parametrize("factor", [1e-3, 1e-12])
@pytest.mark.parametrize("lost", [[38, 39, 40], [0, 1], [7, 79]])
def test_nearly_blank_channels_are_missing(loaded, sky, factor, lost):
    given = np.float32(SKIES[sky])
    given[lost] *= factor
    cube, values = loaded(given)
    assert np.flatnonzero(np.isnan(values).any(axis=(1, 2))).tolist() == lost
    assert codes(cube) == ["channels-nearly-blank"]
    assert not np.isnan(loaded(given, zeros="data")[1]).any()


def test_blank_channels_are_found_within_a_range(loaded):
    given = np.float32(SKIES["line"])
    given[38] *= 1e-6
    values = loaded(given, spectral_range="30:70")[1]
    assert np.flatnonzero(np.isnan(values).any(axis=(1, 2))).tolist() == [8]


@pytest.mark.parametrize(
    "given",
    [LINE, LINE**25, (LINE + NOISE) * np.exp(K / 8), LINE + NOISE * np.where(K < 20, 0.1, 1)],
    ids=["no noise", "narrow and without noise", "steep", "a deeper window"],
)
def test_faint_channels_are_not_blank(loaded, given):
    assert not loaded(np.float32(given))[0].blank_channels
