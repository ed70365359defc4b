"""The velocity and dispersion fields that people are shown, for the report and the plots alike."""

import xarray as xr

from unmixcore.results.groups import by_group
from unmixcore.results.model import velocity_maps, width_maps

STARS, GAS = "stars", "gas"


def fields_of(result: xr.Dataset) -> list[dict[str, xr.DataArray]]:
    """Each group's "velocity" and "width", where they are measured. Empty without motion."""
    groups = by_group(result)
    if "shift" not in groups:
        return [{} for _ in range(groups.sizes["component"])]
    fields = []
    for n, (velocity, width) in enumerate(zip(*_moments(groups), strict=True)):
        if "velocity_zero" in velocity.coords:
            velocity = velocity.assign_attrs(zero=str(velocity["velocity_zero"].values))
        if kinds_of(groups)[n] == STARS:  # blended absorption lines have no width to add to
            added = groups["broadening"][n].where(velocity.notnull().values)
            width = added.assign_attrs(
                width.attrs, long_name="Dispersion against typical", relative=True
            )
        fields.append({"velocity": velocity, "width": width})
    return fields


def kinds_of(groups: xr.Dataset) -> list[str]:
    """What the fit takes each group for. Unlike a label, two groups may share it."""
    known = "group_label" in groups
    return groups["group_label"].values.tolist() if known else [""] * groups.sizes["component"]


def _moments(groups: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Those that the result and its FITS file hold. Earlier releases stored only the shifts."""
    if "velocity" not in groups:
        return velocity_maps(groups), width_maps(groups).assign_attrs(long_name="Dispersion")
    numbers = groups.get("group", groups["component"]).values
    moments = groups.set_coords("velocity_zero").sel(moment_group=numbers)
    return (
        moments["velocity"].assign_attrs(long_name="Velocity"),
        moments["dispersion"].assign_attrs(long_name="Dispersion"),
    )
