import numpy as np
import pytest

from unmixcore.numerics.residual_sums import RUN, residual_sums


@pytest.mark.parametrize(
    ("channels", "pixels", "sources"), [(3, 5, 0), (8, RUN + 37, 4), (13, 100, 9), (2, 1, 1)]
)
def test_sums_are_those_of_the_plain_residual(channels, pixels, sources):
    rng = np.random.default_rng(channels)
    data = rng.standard_normal((channels, pixels), np.float32)
    data[rng.random(data.shape) < 0.1] = np.nan
    spectra, abundance = rng.random((sources, channels)), rng.standard_normal((sources, pixels))
    level, calm = rng.uniform(0.5, 2, (2, channels))
    left = np.nan_to_num(data - spectra.T @ abundance)
    white = left / level[:, None]
    expected = [
        np.isfinite(data).sum(axis=0),
        np.sum(left**2, axis=0),
        calm[1:-1] @ np.diff(left, 2, axis=0) ** 2,
        np.sum(white**2, axis=0),
        np.abs(white).sum(axis=0),
        np.abs(white).max(axis=0),
        np.sum(np.minimum(white, 0) ** 2, axis=0),
    ]
    for overwrite in (False, True):
        sums = residual_sums(data, spectra, abundance, level, calm, overwrite)
        np.testing.assert_allclose(sums, expected, rtol=1e-4, atol=1e-5)
    np.testing.assert_allclose(data, left, atol=1e-5)
