"""A survey's table: a row for each cube, method and component."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from unmixcore.survey import objects
from unmixcore.survey.columns import Column, as_text, ecsv, is_known
from unmixcore.survey.entries import Entry
from unmixcore.survey.ledger import CATALOGUE, OBJECTS, SPREADSHEET
from unmixcore.survey.outputs import rewrite
from unmixcore.text.verdicts import groups_in

# The first column never starts with "#", which would turn its row into a comment.
COLUMNS = {
    "cube": Column(str, "Name of the cube's result folder"),
    "status": Column(str, "done, failed, waiting, running, outdated, gone or skipped"),
    "method": Column(str, "The unmixing method"),
    "sources": Column(int, "Number of components"),
    "component": Column(int, "Number, in order of centroid; in a joint survey, the same in all"),
    "label": Column(str, "Name of a known or shared spectrum, or else the component's number"),
    "centroid": Column(float, "Of the spectrum's tallest feature, in spectral_unit"),
    "width": Column(float, "Standard deviation of that feature, in spectral_unit"),
    "spectral_unit": Column(str, "The cube's own"),
    "flux": Column(float, "Total of the map, in flux_unit; too high where it has no flux_error"),
    "flux_unit": Column(str, "The cube's unit, times that of its axis, times pixels"),
    "verdict": Column(str, "trust, caution or distrust"),
    "residual": Column(float, "Median residual over noise, in pixels with signal"),
    "object": Column(str, "From the cube's header"),
    "path": Column(str, "The cube's file"),
    "cause": Column(str, "Why the file has its status"),
    "leading": Column(bool, "Whether the report leads with this method"),
    "ra": Column(float, "ICRS, of the map's brightest part; with no source, of the field", "deg"),
    "dec": Column(float, "ICRS, as ra", "deg"),
    "peak": Column(float, "Where the spectrum is highest, at a shift of zero, in spectral_unit"),
    "fwhm": Column(float, "Full width at half that height, in spectral_unit"),
    "peak_velocity": Column(float, "The peak, in the convention and frame of the axis", "km / s"),
    "fwhm_velocity": Column(float, "The full width, at the source or on a velocity axis", "km / s"),
    "peak_frequency": Column(float, "The peak, as observed", "GHz"),
    "peak_wavelength": Column(float, "The peak, as observed, in vacuum", "um"),
    "flux_error": Column(float, "One standard deviation, in flux_unit"),
    "physical_flux": Column(float, "The flux, in physical_flux_unit; of auto and moving only"),
    "physical_flux_error": Column(float, "One standard deviation, in physical_flux_unit"),
    "physical_flux_unit": Column(str, "The usual one for such a cube, such as Jy km/s"),
    "energy_flux": Column(float, "The flux, in one unit for all cubes", "W / m2"),
    "energy_flux_error": Column(float, "One standard deviation", "W / m2"),
    "limit": Column(float, "Peak of the faintest beam-sized line that would be found"),
    "limit_unit": Column(str, "The cube's own"),
    "beam_major": Column(float, "Full width at half maximum", "arcsec"),
    "beam_minor": Column(float, "Full width at half maximum", "arcsec"),
    "beam_angle": Column(float, "Position angle of the major axis", "deg"),
    "mean_velocity": Column(float, "peak_velocity over the map, weighted by flux", "km / s"),
    "reason": Column(str, "The verdict's grounds, or why the flux should not be quoted"),
    "warnings": Column(str, "All that the result warns of, such as flux that the cube lacks"),
    "shared_spectra": Column(str, "Digest of the shared spectra that the cube was mapped with"),
    "shared_misfit": Column(float, "Share of the cube's signal that they miss"),
    "shared_fit": Column(bool, "Whether they describe the cube"),
    "date": Column(str, "Of the analysis, in UTC"),
    "date_obs": Column(str, "Of the observation, from the cube's header"),
    "groups": Column(int, "Number of things that the components make up"),
    "group": Column(int, "The thing that the component belongs to"),
    "findings": Column(str, "Codes of the result's warnings and of this verdict's grounds"),
}
_FIRST_HEADINGS = ("\n" + " ".join([*COLUMNS][:16]) + "\n").encode()  # all that 0.1.0 had
# What a spreadsheet would also turn into a number, a date or a truth value.
_CONVERTIBLE = re.compile(
    r"\s*([=+@-].*|[\d\s.,:/%$-]+(e[+-]?\d+)?|true|false"
    r"|[\d\s/-]*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\d\s/-]*)",
    re.IGNORECASE,
)


def write_catalogue(out: Path, entries: Sequence[Entry]) -> None:
    rows = [row for entry in entries if entry.status != "paired" for row in _rows(entry)]
    rewrite(out / CATALOGUE, ecsv(COLUMNS, rows), _FIRST_HEADINGS)
    rewrite(out / OBJECTS, ecsv(objects.COLUMNS, objects.object_rows(entries)), _FIRST_HEADINGS)
    if _is_ours_or_free(out / SPREADSHEET):
        rewrite(out / SPREADSHEET, _csv(rows), _FIRST_HEADINGS)


def _rows(entry: Entry) -> list[dict[str, Any]]:
    cube = {"cube": entry.name, "status": entry.status, "path": entry.path, "cause": entry.cause}
    if not entry.record:
        return [cube]
    cube |= {"object": entry.record["input"]["object"], "date_obs": entry.observed}
    cube["date"] = entry.record["started"].removesuffix("+00:00")
    rows = []
    for method, result in entry.record["results"].items():
        field, joint = result.get("field", {}), result.get("joint", {})
        whole = {
            "method": method,
            "leading": method == entry.leading,
            "sources": result["sources"],
            "groups": len(groups_in(result)),
            "residual": result["residual_over_noise"],
            "reason": result["count"]["reason"],
            "warnings": " ".join(result["warnings"]) or None,
            "findings": _codes(result, None),
            "limit": (result.get("detection") or {}).get("limit"),
            "limit_unit": field.get("unit"),
            "shared_spectra": joint.get("spectra"),
            "shared_misfit": joint.get("misfit"),
            "shared_fit": joint.get("fits"),
        }
        parts = [
            {"group": part["component"], "findings": _codes(result, part["component"])} | part
            for part in result["components"]
        ]
        if entry.superseded and joint:  # their numbers now stand for other spectra
            parts = [
                part
                | {
                    "component": None,
                    "group": None,
                    "label": f"{part['label']} of {joint['spectra']}",
                }
                for part in parts
            ]
        rows += [cube | field | whole | part for part in parts or [{}]]
    return [{name: row[name] for name in COLUMNS if is_known(row.get(name))} for row in rows]


def _codes(result: dict[str, Any], component: int | None) -> str | None:
    own = (f for f in result.get("findings", ()) if f["component"] in (None, component))
    return " ".join(dict.fromkeys(finding["code"] for finding in own)) or None


def _csv(rows: Sequence[dict[str, Any]]) -> str:
    """The byte-order mark tells spreadsheets that it is UTF-8."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(f"{name} [{c.unit}]" if c.unit else name for name, c in COLUMNS.items())
    for row in rows:
        writer.writerow(as_text(row.get(name, ""), _CONVERTIBLE.fullmatch) for name in COLUMNS)
    return "\ufeff" + text.getvalue()


def _is_ours_or_free(path: Path) -> bool:
    """A user may have exported a table of their own under this name."""
    try:
        with path.open("rb") as file:
            start = file.read(1000)
    except FileNotFoundError:
        return True
    return start.startswith("\ufeffcube,status,".encode()) and b",ra [deg]," in start
