from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from unmixcore.engine.store import Store
from unmixcore.findings.fitting import HIGH_RESIDUAL
from unmixcore.numerics.layout import Layout
from unmixcore.stages.spectra import Decision, Measures

KINDS = st.sampled_from(["<f4", ">f8", "<i8", "u1", "?", "<U3", "<c16"])
SHAPES = arrays.array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=3)


def stored(folder, output):
    Store(folder).put("entry", output)
    return Store(folder).get("entry")


@given(st.lists(arrays.arrays(KINDS, SHAPES), max_size=3))
def test_arrays_come_back_as_they_were(tmp_path_factory, values):
    back = stored(tmp_path_factory.mktemp("store"), [array.T for array in values])()
    for array, copy in zip(values, back, strict=True):
        np.testing.assert_array_equal(copy, array.T, strict=True)
        assert copy.flags.writeable


def test_nested_types_come_back_as_themselves(tmp_path):
    output = {
        "decision": Decision(2, "given", "µ", (HIGH_RESIDUAL(ratio=3),)),
        "measures": Measures(purity=np.ones(1, "f4")),
        "layout": Layout((1, 2, 3), np.arange(1)),
        "scalars": [np.float32(0.1), np.int64(3), np.inf, None, True, ["array"]],
    }
    assert repr(stored(tmp_path, output)()) == repr(output)


def test_an_entry_whose_type_has_changed_is_absent(tmp_path, monkeypatch):
    assert stored(tmp_path, [replace(Measures(), purity=np.ones(2))])
    monkeypatch.setattr("unmixcore.stages.spectra.Measures", Decision)
    assert Store(tmp_path).get("entry") is None


def test_what_would_need_a_pickle_is_refused(tmp_path):
    with pytest.raises(TypeError, match="cannot keep a set"):
        stored(tmp_path, {"names": {"a"}})
