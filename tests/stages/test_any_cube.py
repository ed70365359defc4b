"""Whatever small cube comes in, a well-formed result comes out, or a refusal that it deserves."""

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from unmixcore import InputError, model_cube, unmix
from unmixcore.results.summary import summarise
from unmixcore.settings import METHODS

CONTENTS = {
    "noise": lambda rng, shape: rng.standard_normal(shape),
    "uniform": lambda rng, shape: rng.random(shape),
    "constant": lambda rng, shape: np.ones(shape),
    "negative": lambda rng, shape: -1 - rng.random(shape),
    "counts": lambda rng, shape: rng.poisson(0.3, shape).astype(float),
    "one spectrum": lambda rng, shape: rng.random((shape[0], 1, 1)) * np.ones(shape),
    "heavy tails": lambda rng, shape: rng.standard_cauchy(shape),
    "mixture": lambda rng, shape: np.tensordot(
        rng.random((shape[0], 2)), rng.random((2, *shape[1:])), 1
    ),
}


def is_too_small(cube, sources):
    """Refusing is right only if too few spectra or channels hold data."""
    held = np.nan_to_num(cube.reshape(len(cube), -1)) != 0
    pixels = np.sum(held.sum(axis=0) >= max(np.median(held.sum(axis=0)), 1))
    channels = np.sum(held.sum(axis=1) >= min(5, held.shape[1] / 2))
    return min(pixels, channels) < max(3, sources or 0)


@settings(max_examples=100)
@given(
    shape=st.tuples(*(st.sampled_from(n) for n in ((3, 4, 9, 40), (1, 2, 7, 25), (1, 3, 12, 25)))),
    content=st.sampled_from(list(CONTENTS)),
    missing=st.sampled_from([0, 0.1, 0.7]),
    method=st.sampled_from(["auto"] * 5 + list(METHODS)),
    sources=st.sampled_from([None, None, 1, 2, 3, 6]),
    seed=st.integers(0, 99),
)
@example((40, 7, 12), "mixture", 0, "auto", None, 0)
@example((9, 1, 25), "noise", 0.7, "auto", 6, 1)
@example((9, 1, 3), "noise", 0.7, "auto", None, 22)
@example((9, 7, 3), "counts", 0.7, "auto", 2, 66)
@example((40, 2, 3), "counts", 0.7, "auto", 1, 59)
def test_a_result_or_a_message(shape, content, missing, method, sources, seed):
    rng = np.random.default_rng(seed)
    cube = CONTENTS[content](rng, shape)
    cube[rng.random(shape) < missing] = np.nan
    try:
        result = unmix(cube, method, sources, runs=3, sample_pixels=400)
    except InputError as error:
        assert str(error).startswith("ndarray: ")  # noqa: PT017
        assert is_too_small(cube, sources), error  # noqa: PT017
        return
    spectra = result["spectra"].values[:, np.isfinite(result["noise_spectrum"])]
    assert (spectra >= 0).all()
    np.testing.assert_allclose(spectra.sum(axis=1), 1)
    assert not np.isinf(result["abundance"]).any()
    assert not (result["abundance"] < 0).any()
    assert summarise(result)["sources"] == result.attrs["count"]["sources"]
    assert result.sizes["component"] == sources or not sources
    if content == "mixture" and not (missing or sources) and min(shape) >= 7:
        assert result.sizes["component"] == 2
        np.testing.assert_allclose(model_cube(result), cube, atol=0.1 * cube.max())
