import numpy as np
import pytest

from benchmarks import scenes
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.noise.copies import bin_numbers
from unmixcore.numerics.noise.model import estimate_noise

Y, X = np.divmod(np.arange(24 * 24), 24)
SQUARES = Y // 4 * 6 + X // 4


@pytest.mark.parametrize("kind", ["white", "hanning", "slow"])
def test_scaled_copies_share_a_bin_whatever_their_gaps(kind):
    spectra = 100 + scenes.noise(kind, (200, 6, 6), 0).reshape(200, -1).T
    spectra[::3, 20:150] = np.nan
    factors = np.random.default_rng(0).uniform(0.1, 3, (len(SQUARES), 1))
    assert (bin_numbers((spectra[SQUARES] * factors).astype("f4")) == SQUARES).all()


def test_spectra_that_are_merely_alike_are_not_copies():
    rng, line = np.random.default_rng(1), np.exp(-0.5 * ((np.arange(60) - 30) / 4) ** 2)
    clean = np.outer(rng.uniform(1, 2, 5000), line)
    for data in (clean, clean + rng.normal(0, 1e-5, clean.shape), rng.poisson(0.05 * clean)):
        assert (bin_numbers(data.astype("f4")) == np.arange(5000)).all()


def test_copied_noise_has_no_signal_and_its_own_level():
    rng = np.random.default_rng(2)
    factors = rng.uniform(0.5, 2, len(SQUARES))
    data = (rng.standard_normal((36, 400))[SQUARES] * factors[:, None]).astype("f4")
    model = estimate_noise(data, None, Layout((1, 24, 24), np.arange(len(data))), 36)
    assert model.rank == 0
    assert (model.bins == SQUARES).all()
    assert model.pixel == pytest.approx(factors, rel=0.15)
