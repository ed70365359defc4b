"""A result as its report shows it: by group, with single components as detail."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from unmixcore.numerics.arrays import Integers
from unmixcore.results.groups import by_group, members
from unmixcore.results.kinematics import GAS, STARS, fields_of, kinds_of


class Subject(NamedTuple):
    result: xr.Dataset
    groups: xr.Dataset  # with one component for each group
    members: list[Integers]  # the places in `result` of each group's components
    parts: xr.Dataset  # the components of the groups that have several, group by group
    fields: list[dict[str, xr.DataArray]]  # of each group, those that the data call for

    @classmethod
    def of(cls, result: xr.Dataset) -> "Subject":
        groups, places = by_group(result), list(members(result).values())
        detailed = np.array([n for own in places if len(own) > 1 for n in own], int)
        fields = fields_of(result)
        for n, own in enumerate(fields):
            for name, flag in {"velocity": "moves", "width": "broadens"}.items():
                if name in own and not groups[flag].values[n]:
                    del own[name]
            if "optical_depth" in result:
                depths = result["optical_depth"][places[n]].max("component")
                if (depths > 0).any():
                    own["depth"] = depths.assign_attrs(long_name="Greatest optical depth", units="")
        return cls(result, groups, places, result.isel(component=detailed), fields)

    @property
    def galaxy(self) -> list[int]:
        """The places of the stars and the gas, if it has stars."""
        kinds = kinds_of(self.groups)
        ordered = [n for name in (STARS, GAS) for n, kind in enumerate(kinds) if kind == name]
        return ordered if STARS in kinds else []

    def first_part(self, group: int) -> int:
        """Where a group's components begin in `parts`."""
        return sum(len(own) for own in self.members[:group] if len(own) > 1)
