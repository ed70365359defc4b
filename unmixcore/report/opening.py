"""The report's first two lines: what was found, fit to paste into a note."""

import numpy as np
import xarray as xr

from unmixcore.report.measured import totals
from unmixcore.report.tables import flux_of
from unmixcore.report.wording import after_number, measurement, number
from unmixcore.results.axis_views import axis_views
from unmixcore.results.typesetting import typeset
from unmixcore.results.zarr_store import result_axis
from unmixcore.text.quantities import listed
from unmixcore.text.verdicts import Row, counted

MOST_NAMED = 4  # groups; the table has them all
SPAN = (1, 99)  # percentiles of a velocity field, as on its colour bar


def opening(
    name: str, summary: Row, result: xr.Dataset, velocities: list[xr.DataArray | None]
) -> list[str]:
    """`velocities` has the field of each group that moves."""
    groups = summary["groups"]
    found = f"unmixcore finds {counted(summary)} in {name}"
    if not groups:
        return [f"{found}.", *_limit(summary)]
    brightest = np.argsort([-abs(group["share"]) for group in groups])[:MOST_NAMED]
    named = sorted(brightest.tolist())
    redshift = round(result.attrs.get("redshift") or 0, 4)
    channel = result["channel_width"].median() / abs(result["spectral"]).max()
    # One of less than a channel says nothing, and on an axis in km/s the velocities say it.
    if abs(redshift) > channel and axis_views(result_axis(result))[0].unit != "km/s":
        found += f", at a redshift of {redshift:.4f}"
    places = [_place(groups[n], velocities[n], result) for n in named]
    if [group["label"] for group in groups] in (["component 0"], ["group 0"]):
        return [f"{found}, {places[0]}.", _fluxes(groups) + _brightest_line(result, groups)]
    each = [f"{groups[n]['label']}, {place}" for n, place in zip(named, places, strict=True)]
    fainter = [f"and {len(groups) - len(named)} fainter"] * (len(groups) > len(named))
    fluxes = _fluxes([groups[n] for n in named]) + _brightest_line(result, groups)
    return [f"{found}: {'; '.join(each + fainter)}.", fluxes]


def _place(group: Row, velocity: xr.DataArray | None, result: xr.Dataset) -> str:
    if velocity is not None and (profile := _summed_line(group, result)):
        return profile
    value, unit = (group.get("mean_text") or group["peak_text"]).partition(" ")[::2]
    said = [f"peaking at {value} {typeset(unit)}".rstrip()] * group["has_peak"]
    if velocity is not None and velocity.notnull().any():
        span = number(float(np.ptp(np.nanpercentile(velocity.values, SPAN))), 2)
        said.append(f"with velocities that span {span} {typeset(velocity.attrs['units'])}".rstrip())
    return " ".join(said) or "with no peak in the band"


def _summed_line(group: Row, result: xr.Dataset) -> str:
    """Of a group that is one object."""
    own = np.flatnonzero(np.equal(result.get("object_group", []), group["group"]))
    if len(own) != 1:
        return ""
    centre, width = (result[name][own[0]] for name in ("object_velocity", "object_w50"))
    if not (np.isfinite(centre) and width > 0):
        return ""
    digits, unit = max(2 - int(np.log10(width) // 1), 0), typeset(width.attrs["units"])
    return f"at {float(centre):z.{digits}f} {unit} with a W50 of {float(width):.{digits}f} {unit}"


def _brightest_line(result: xr.Dataset, groups: list[Row]) -> str:
    """Where a band's flux could be mistaken for it."""
    if result.sizes.get("line", 0) <= len(groups):
        return ""
    fluxes, errors, unit = totals(result, "line")
    n = np.argmax(np.nan_to_num(np.abs(fluxes)))
    name = f", {result['line_name'].values[n]}," * bool(result["line_name"].values[n])
    amount = f"{measurement(fluxes[n], errors[n])} {after_number(typeset(unit))}".rstrip()
    return f" The brightest of {len(fluxes)} lines{name} has {amount}."


def _fluxes(groups: list[Row]) -> str:
    values, errors, units = zip(*map(flux_of, groups), strict=True)
    if errors[0] is None:
        return "The paper's methods give no flux to quote, and no verdict; the method auto does."
    amounts = listed([measurement(*pair) for pair in zip(values, errors, strict=True)], len(values))
    subject = "Its total flux over the whole band is"
    if len(groups) > 1:
        subject = "Their total fluxes over the whole band are"
    absorbed = ", where a negative flux is absorbed" * any(group["absorbs"] for group in groups)
    return f"{subject} {amounts} {after_number(typeset(units[0]))}".rstrip() + f"{absorbed}."


def _limit(summary: Row) -> list[str]:
    if "detection" not in summary:
        return []
    unit = after_number(typeset(summary["field"]["unit"]))
    peak = f"{number(summary['detection']['limit'])} {unit}".strip()
    return [f"A beam-sized line with a peak of {peak} would have been found."]
