import numpy as np
import pytest

from unmixcore.numerics.projection import MOST_ROWS, RUN, project


@pytest.mark.parametrize("rows", [0, 1, MOST_ROWS, MOST_ROWS + 1])
@pytest.mark.parametrize("shape", [(3, 5), (8, 1), (37, RUN + 3)])
def test_it_is_the_matrix_product_with_gaps_kept(rows, shape):
    rng = np.random.default_rng(0)
    left, data = (rng.standard_normal(s, np.float32) for s in ((rows, shape[0]), shape))
    data[1, -1] = np.nan
    np.testing.assert_allclose(project(left, data), left.astype(float) @ data, atol=2e-5)
