"""Let `Dataset.to_netcdf` write a result, whose nested attributes netCDF has no place for.

xarray has no hook for that, and its own comparisons would tell a subclass from a plain Dataset. So
the method is wrapped. Every Dataset but a result, on which it could only fail, passes untouched.
"""

import json
from functools import wraps
from typing import Any

import xarray as xr

NESTED = "unmixcore_attributes"
_to_netcdf = xr.Dataset.to_netcdf


def flattened(result: xr.Dataset) -> xr.Dataset:
    """With its plain attributes, and all of them once more as JSON."""
    flat = result.copy()
    flat.attrs = {name: v for name, v in result.attrs.items() if type(v) in (str, int, float)}
    flat.attrs[NESTED] = json.dumps(result.attrs, default=lambda value: value.tolist())
    return flat


@wraps(_to_netcdf)
def _with_results(data: xr.Dataset, *arguments: Any, **options: Any) -> Any:
    is_result = "unmixcore_version" in data.attrs and isinstance(data.attrs.get("settings"), dict)
    return _to_netcdf(flattened(data) if is_result else data, *arguments, **options)


xr.Dataset.to_netcdf = _with_results  # type: ignore[method-assign,assignment]
