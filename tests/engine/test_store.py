import numpy as np
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from unmixcore.engine.store import Store

KINDS = st.sampled_from(["<f4", ">f8", "<i8", "u1", "?", "<U3", "<c16"])
SHAPES = arrays.array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=3)


@given(st.lists(arrays.arrays(KINDS, SHAPES), max_size=3))
def test_a_dataset_comes_back_as_it_was(tmp_path_factory, values):
    dataset = xr.Dataset(
        {
            f"v{n}": ([f"d{n}{axis}" for axis in range(array.ndim)], array.T, {"units": "µm"})
            for n, array in enumerate(values)
        },
        coords={"name": ["a", "bc"], "weight": ("name", [1.0, np.nan])},
        attrs={"count": np.int64(3), "nested": {"words": ["a"], "limit": np.inf, "none": None}},
    )
    store = Store(tmp_path_factory.mktemp("store"))
    store.put("entry", dataset)
    stored = store.get("entry")()
    xr.testing.assert_identical(stored, dataset)
    for name, array in stored.data_vars.items():
        assert (array.dtype, array.values.flags.writeable) == (dataset[name].dtype, True)
