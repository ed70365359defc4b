"""Results as zarr stores."""

import itertools
import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from unmixcore.engine import atomic
from unmixcore.exceptions import InputError
from unmixcore.readers.spectral_axis import SpectralAxis
from unmixcore.results.netcdf import NESTED
from unmixcore.results.schema import GROUPS_FORMAT_VERSION

CHUNK_SIDE = 1024


def write_zarr(result: xr.Dataset, path: Path) -> None:
    """Zarr format 2, which every zarr reader opens, laid out as `Dataset.to_zarr` would.

    That takes longer over a result's many small arrays than unmixing a small cube does.
    """
    from numcodecs import Blosc

    codec = Blosc("lz4", 5, Blosc.SHUFFLE)
    metadata: dict[str, Any] = {".zgroup": {"zarr_format": 2}, ".zattrs": dict(result.attrs)}
    if labels := sorted(str(name) for name in result.coords if name not in result.dims):
        metadata[".zattrs"]["coordinates"] = " ".join(labels)
    for name, variable in result.variables.items():
        values = variable.values.astype(str) if variable.dtype == object else variable.values
        chunk = [
            max(min(length, CHUNK_SIDE) if dimension in ("y", "x") else length, 1)
            for dimension, length in variable.sizes.items()
        ]
        metadata[f"{name}/.zattrs"] = variable.attrs | {"_ARRAY_DIMENSIONS": variable.dims}
        metadata[f"{name}/.zarray"] = {
            "zarr_format": 2,
            "shape": values.shape,
            "chunks": chunk,
            "dtype": values.dtype.str,
            "fill_value": "NaN" if values.dtype.kind == "f" else None,
            "order": "C",
            "filters": None,
            "dimension_separator": ".",
            "compressor": codec.get_config(),
        }
        (path / str(name)).mkdir(parents=True)
        for key, block in _blocks(values, chunk):
            (path / str(name) / key).write_bytes(codec.encode(block))
    consolidated = {"metadata": metadata, "zarr_consolidated_format": 1}
    for file, content in (metadata | {".zmetadata": consolidated}).items():
        (path / file).write_text(json.dumps(content, default=lambda value: value.tolist()))


def _blocks(values: np.ndarray, chunk: list[int]) -> Iterator[tuple[str, np.ndarray]]:
    """Each chunk's name and content. Those at the edges are padded to the full size."""
    counts = (-(-length // side) for length, side in zip(values.shape, chunk, strict=True))
    for index in itertools.product(*map(range, counts)):
        region = tuple(slice(n * s, (n + 1) * s) for n, s in zip(index, chunk, strict=True))
        part, block = np.asarray(values[region]), np.zeros(chunk, values.dtype)
        block[tuple(map(slice, part.shape))] = part
        yield ".".join(map(str, index)) or "0", block


def write_netcdf(result: xr.Dataset, path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path}: it exists. Remove it, or choose another name.")
    with atomic.scratch_folder(path.parent) as scratch:
        result.drop_encoding().to_netcdf(scratch / path.name, engine="h5netcdf")
        atomic.replace(scratch / path.name, path)


def _opened(path: str | os.PathLike[str]) -> xr.Dataset:
    if not os.path.isfile(path):
        # The codecs of zarr's format 2 would stop `to_zarr`, which writes format 3.
        result: xr.Dataset = xr.open_zarr(path, consolidated=os.path.exists(f"{path}/.zmetadata"))
        return result.drop_encoding()
    result = xr.open_dataset(path, engine="h5netcdf", chunks={}).drop_encoding()
    result.attrs = json.loads(result.attrs[NESTED])
    return result


def open_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """A stored result, of this or any earlier format, as a lazy Dataset.

    `path` is a store such as `out/auto.zarr`, or a netCDF file that `save` wrote. Anything else
    raises `InputError`.
    """
    if not os.path.exists(path):
        with suppress(OSError):
            atomic.recover(Path(path).parent)
    try:
        result = _opened(path)
        version = result.attrs["format_version"]
    except (OSError, ValueError, KeyError):
        raise InputError(
            f"{path}: it is not a result. Give a store such as out/auto.zarr."
        ) from None
    if version > GROUPS_FORMAT_VERSION:
        raise InputError(
            f"{path}: it has format {version}, from a newer unmixcore. Upgrade to open it."
        )
    return result


def result_axis(result: xr.Dataset) -> SpectralAxis:
    axis = result["spectral"]
    return SpectralAxis(
        axis.values,
        axis.attrs["units"],
        axis.attrs["ctype"],
        axis.attrs.get("rest_frequency"),
        axis.attrs["frame"],
    )
