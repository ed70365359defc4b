"""A survey's table of objects: a row for each separate source in each cube's leading result."""

from collections.abc import Sequence
from typing import Any

from unmixcore.survey.columns import Column
from unmixcore.survey.entries import Entry

COLUMNS = {
    "cube": Column(str, "Name of the cube's result folder"),
    "status": Column(str, "The cube's, as in the catalogue"),
    "method": Column(str, "The method that the cube's report leads with"),
    "object": Column(int, "Its number in that result"),
    "group": Column(int, "The group that it is a source of"),
    "label": Column(str, "The group's name"),
    "verdict": Column(str, "The group's: trust, caution or distrust"),
    "ra": Column(float, "ICRS, of its centroid", "deg"),
    "dec": Column(float, "ICRS, of its centroid", "deg"),
    "x": Column(float, "Column of its centroid, from 0", "pix"),
    "y": Column(float, "Row of its centroid, from 0", "pix"),
    "pixels": Column(int, "Area in which it is detected"),
    "major": Column(float, "FWHM from its second moments, with the beam", "arcsec"),
    "minor": Column(float, "The same, across", "arcsec"),
    "angle": Column(float, "Of the major axis, from the map's north to east", "deg"),
    "flux": Column(float, "In the whole band, in flux_unit"),
    "flux_error": Column(float, "One standard deviation, in flux_unit"),
    "flux_unit": Column(str, "The cube's unit, times that of its axis, times pixels"),
    "physical_flux": Column(float, "The flux, in physical_flux_unit"),
    "physical_flux_error": Column(float, "One standard deviation, in physical_flux_unit"),
    "physical_flux_unit": Column(str, "The usual one for such a cube, such as Jy km/s"),
    "line": Column(str, "The line that the velocity and the widths are of"),
    "velocity": Column(float, "Systemic: midway between the edges of W50", "km / s"),
    "velocity_zero": Column(str, "What the velocity is measured against"),
    "w50": Column(float, "Width of its summed line at 50% of the peak", "km / s"),
    "w20": Column(float, "Width of its summed line at 20% of the peak", "km / s"),
    "redshift": Column(float, "The cube's, at which its lines are named"),
}


def object_rows(entries: Sequence[Entry]) -> list[dict[str, Any]]:
    """A result of an earlier version, or of the paper's methods, has none."""
    rows = []
    for entry in entries:
        answer = entry.answer or {}
        cube = {"cube": entry.name, "status": entry.status, "redshift": answer.get("redshift")}
        groups = {group["group"]: group for group in answer.get("groups", ())}
        for row in answer.get("objects", ()):
            own = {key: groups[row["group"]][key] for key in ("label", "verdict")}
            rows.append(row | own | cube | {"method": entry.leading})
    return rows
