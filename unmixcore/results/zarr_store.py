"""Results as zarr stores."""

import os
from pathlib import Path

import xarray as xr

from unmixcore.exceptions import InputError
from unmixcore.readers.spectral_axis import SpectralAxis
from unmixcore.results.schema import FORMAT_VERSION

CHUNK_SIDE = 1024


def write_zarr(result: xr.Dataset, path: Path) -> None:
    """Zarr format 2, which every zarr reader opens, and without a warning."""
    encoding = {
        name: {
            "chunks": tuple(
                max(min(length, CHUNK_SIDE) if dimension in ("y", "x") else length, 1)
                for dimension, length in variable.sizes.items()
            )
        }
        for name, variable in result.variables.items()
    }
    result.to_zarr(
        path, zarr_format=2, consolidated=True, encoding=encoding, write_empty_chunks=True
    )


def open_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """A stored result, such as `out/auto.zarr`, from this or any earlier version, lazily."""
    try:
        result: xr.Dataset = xr.open_zarr(path, consolidated=True)
        version = result.attrs["format_version"]
    except (OSError, ValueError, KeyError):
        raise InputError(
            f"{path}: it is not a result. Give a store such as out/auto.zarr."
        ) from None
    if version > FORMAT_VERSION:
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
