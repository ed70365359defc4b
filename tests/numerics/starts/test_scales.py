import numpy as np
import pytest

from unmixcore.numerics.starts.detection import scales


@pytest.mark.parametrize("channels", [1, 2, 3, 5, 16, 17, 100])
def test_the_compiled_search_sees_every_run(channels):
    for seed in range(20):
        spectra = np.random.default_rng(seed).standard_normal((3, channels), np.float32)
        expected = [max(sums.max(), 0) for sums, _, _ in scales._runs(spectra)]
        np.testing.assert_allclose(scales._highest_runs(spectra), expected, atol=1e-5)
