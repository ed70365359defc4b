import json

import numpy as np
import pytest
import xarray as xr

from unmixcore.results import zarr_store


@pytest.mark.parametrize("components", [3, 0])
def test_the_store_is_the_one_that_xarray_writes(clean, tmp_path, monkeypatch, components):
    monkeypatch.setattr(zarr_store, "CHUNK_SIDE", 16)  # which divides neither side
    result = clean.isel(component=slice(components)).assign(level=np.float32(2))
    zarr_store.write_zarr(result, tmp_path / "ours")
    ours = xr.open_zarr(tmp_path / "ours", consolidated=True)
    xr.testing.assert_identical(ours, result)
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "ours", consolidated=False), result)

    chunks = {name: {"chunks": v.encoding["chunks"]} for name, v in ours.variables.items()}
    result.to_zarr(tmp_path / "theirs", zarr_format=2, encoding=chunks, write_empty_chunks=True)
    ours, theirs = (
        {path.relative_to(root): path for path in root.rglob("*") if path.is_file()}
        for root in (tmp_path / "ours", tmp_path / "theirs")
    )
    assert ours.keys() == theirs.keys()
    for name in (name for name in ours if name.name in (".zarray", ".zattrs", ".zgroup")):
        assert json.loads(ours[name].read_text()) == json.loads(theirs[name].read_text())
