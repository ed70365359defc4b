"""The velocity and dispersion fields that people are shown, for the report and the plots alike."""

import xarray as xr

from unmixcore.results.groups import by_group, signs
from unmixcore.results.model import velocity_maps, width_maps

STARS, GAS = "stars", "gas"


def fields_of(result: xr.Dataset) -> list[dict[str, xr.DataArray]]:
    """Each group's "velocity" and "width", where they are measured. Empty without motion."""
    groups = by_group(result)
    if "shift" not in groups:
        return [{} for _ in range(groups.sizes["component"])]
    depth = groups["abundance"] * xr.DataArray(signs(groups), dims="component")
    groups = groups.assign(abundance=depth)
    velocities, widths = velocity_maps(groups), width_maps(groups)
    fields = []
    for n, label in enumerate(groups["label"].values):
        width = widths[n].assign_attrs(long_name="Dispersion")
        if label == STARS:  # a spectrum of blended absorption lines has no width of its own
            added = groups["broadening"][n].where(velocities[n].notnull())
            width = added.assign_attrs(width.attrs, long_name="Dispersion against typical")
        fields.append({"velocity": velocities[n], "width": width})
    return fields
