"""The arrays of a zarr store, an HDF5 or NetCDF file or an xarray Dataset, still undecoded.

xarray opens only one group, only with named dimensions, and takes zarr 2's default fill of zero
for missing data. So files are walked with their own libraries.
"""

import base64
import struct
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from unmixcore.exceptions import InputError
from unmixcore.readers.labelled.arrays import Array, is_unpacked, valid_range
from unmixcore.readers.voxels.planes import Packed, Region, Source

if TYPE_CHECKING:
    import xarray as xr

_NETCDF_FILLS = {"i2": -32767, "i4": -2147483647, "f4": 15 * 2.0**119, "f8": 15 * 2.0**119}
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


@contextmanager
def open_arrays(path: Path, start: bytes) -> Iterator[list[Array]]:
    """`start` holds a file's first bytes."""
    opener = _zarr if path.is_dir() else _netcdf_3 if start.startswith(b"CDF") else _hdf5
    opened = opener(path)
    try:
        arrays = opened.__enter__()
    except InputError:
        raise
    except Exception as error:  # each backend has errors of its own
        cause = (str(error) or repr(error)).splitlines()[0].split(". ")[0]
        if path.is_dir():
            raise InputError(
                f"it is not a zarr dataset or a CASA image ({cause}). For a folder of cubes, use "
                "unmix survey"
            ) from None
        raise InputError(
            f"it is truncated or not valid NetCDF or HDF5 ({cause}). Copy it again"
        ) from None
    try:
        yield arrays
    finally:
        opened.__exit__(None, None, None)


def arrays_of(
    dataset: "xr.Dataset",
    name: str,
    reopen: Callable[[], AbstractContextManager["xr.Dataset"]] | None = None,
) -> list[Array]:
    """`reopen` gives a NetCDF 3 file's dataset again, for unpacking."""

    @contextmanager
    def opened(key: Any) -> Iterator[Callable[[Region], Any]]:
        with reopen() if reopen else nullcontext(dataset) as again:
            yield lambda region: again.variables[key][region].values

    def source(key: Any) -> Source:
        variable = dataset.variables[key]
        if reopen is None and variable.chunks is None:
            return variable.values
        preferred = variable.encoding.get("preferred_chunks", {})
        preferred = preferred | {d: sizes[0] for d, sizes in variable.chunksizes.items()}
        chunks = tuple(min(int(preferred.get(d, 1)), size) for d, size in variable.sizes.items())
        return Packed(name, variable.shape, variable.dtype, chunks, partial(opened, key))

    return [
        Array(
            str(key),
            tuple(map(str, variable.dims)),
            variable.shape,
            variable.dtype,
            _decoded_attributes(variable),
            partial(source, key),
            variable.to_numpy,
            dict(dataset.attrs),
            _NETCDF_FILLS.get(variable.dtype.str[1:]) if reopen else None,
            key in dataset.coords,
        )
        for key, variable in dataset.variables.items()
    ]


def _decoded_attributes(variable: "xr.Variable") -> dict[str, Any]:
    """xarray unpacks a variable's values, but leaves its valid range in packed units."""
    attributes, packing = dict(variable.attrs), variable.encoding
    if (valid := valid_range(attributes)) and not is_unpacked(attributes):
        scale, zero = packing.get("scale_factor", 1), packing.get("add_offset", 0)
        if (scale, zero) != (1, 0):
            attributes["valid_range"] = np.sort(np.add(valid, [-0.5, 0.5]) * scale + zero)
    return attributes


@contextmanager
def _netcdf_3(path: Path) -> Iterator[list[Array]]:
    import xarray as xr

    options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    reopen = partial(xr.open_dataset, path, cache=False, mask_and_scale=False, **options)
    with reopen() as dataset:
        yield arrays_of(dataset, str(path), reopen)


@contextmanager
def _zarr(path: Path) -> Iterator[list[Array]]:
    import zarr

    def walk(node: Any, name: str, inherited: dict[str, Any]) -> Iterator[Array]:
        attributes = dict(node.attrs)
        if isinstance(node, zarr.Group):
            for key, member in sorted(node.members(), key=lambda pair: pair[0]):
                yield from walk(member, f"{name}/{key}".lstrip("/"), inherited | attributes)
            return
        names = getattr(node.metadata, "dimension_names", None)
        names = names or attributes.get("_ARRAY_DIMENSIONS") or [""] * node.ndim
        if isinstance(fill := attributes.get("_FillValue"), str) and node.dtype.kind == "f":
            attributes["_FillValue"] = _zarr_float(fill)
        # In format 2, xarray keeps _FillValue as the store's fill. Packed zeros are no values.
        if node.metadata.zarr_format == 2 and {"scale_factor", "add_offset"} & set(attributes):
            attributes.setdefault("_FillValue", node.fill_value)
        read: Any = partial(nullcontext, node.__getitem__)
        yield Array(
            name,
            tuple(name or "" for name in names),
            node.shape,
            node.dtype,
            attributes,
            partial(Packed, str(path), node.shape, node.dtype, node.chunks, read),
            lambda: node[...],
            inherited,
            node.fill_value,
        )

    yield list(walk(zarr.open(path, mode="r"), "", {}))


def _zarr_float(text: str) -> float:
    """JSON has no NaN, so it is spelled out, or by xarray given as a double in base 64."""
    try:
        return float(text)
    except ValueError:
        return float(struct.unpack("<d", base64.b64decode(text))[0])


@contextmanager
def _hdf5(path: Path) -> Iterator[list[Array]]:
    import h5py

    with path.open("rb") as start:
        if start.read(4) != b"\x89HDF" and not h5py.is_hdf5(path):  # MATLAB's has a preamble
            raise InputError(
                "it is not FITS, zarr, NetCDF, HDF5 or .npy. Convert it to one of those"
            )

    @contextmanager
    def opened(name: str) -> Iterator[Callable[[Region], Any]]:
        with h5py.File(path, "r") as again:
            yield again[name].__getitem__

    def array(name: str, node: Any) -> Array:
        inherited: dict[str, Any] = {}
        for depth in range(name.count("/") + 1):
            inherited |= _hdf5_attributes(file["/" + "/".join(name.split("/")[:depth])])
        chunks = tuple(map(min, node.chunks or (1,) * node.ndim, node.shape))
        return Array(
            name,
            (name.rpartition("/")[2],) if node.is_scale else tuple(map(_hdf5_dimension, node.dims)),
            node.shape,
            node.dtype,
            _hdf5_attributes(node),
            partial(Packed, str(path), node.shape, node.dtype, chunks, partial(opened, name)),
            lambda: node[...],
            inherited,
            # NetCDF gives bytes a default fill too, but says that it marks nothing.
            node.fillvalue if node.dtype.kind in "fiu" and node.dtype.itemsize > 1 else None,
            node.is_scale,
        )

    with h5py.File(path, "r") as file:
        nodes: dict[str, Any] = {}
        file.visititems(nodes.__setitem__)
        yield [
            array(name, node)
            for name, node in nodes.items()
            if isinstance(node, h5py.Dataset)
            and node.shape
            and _BARE_DIMENSION not in str(node.attrs.get("NAME"))
        ]


def _hdf5_dimension(dimension: Any) -> str:
    name = dimension[0].name.rpartition("/")[2] if len(dimension) else dimension.label
    return str(name)


def _hdf5_attributes(node: Any) -> dict[str, Any]:
    attributes = {}
    for key in node.attrs:
        try:
            value = node.attrs[key]
        except (OSError, TypeError):  # of a type that NumPy lacks
            continue
        if isinstance(value, np.ndarray | np.generic) and value.size == 1:
            value = value.item()
        attributes[key] = value.decode(errors="replace") if isinstance(value, bytes) else value
    return attributes
