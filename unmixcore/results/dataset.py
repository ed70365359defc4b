"""The Dataset that users are given, which differs from xarray's only in that netCDF takes it."""

import json
from typing import Any

import xarray as xr

NESTED = "unmixcore_attributes"


class Dataset(xr.Dataset):
    __slots__ = ()

    def to_netcdf(self, *arguments: Any, **options: Any) -> Any:
        """NetCDF has no nested attributes, so all of them also go into a single one, as JSON."""
        plain = {k: v for k, v in self.attrs.items() if type(v) in (str, int, float)}
        nested = json.dumps(self.attrs, default=lambda value: value.tolist())
        flat = xr.Dataset(self.data_vars, self.coords, plain | {NESTED: nested})
        return flat.to_netcdf(*arguments, **options)


def as_result(result: xr.Dataset) -> Dataset:
    own = Dataset({name: result.variables[name] for name in result.variables}, attrs=result.attrs)
    own.set_close(result.close)
    return own.set_coords(list(result.coords))
