"""The stage that adds lines, moments and objects to a result."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import xarray as xr

from unmixcore.engine.jobs import run_here
from unmixcore.engine.runner import Artifact, Runner, Workshop, stage
from unmixcore.engine.store import make_key
from unmixcore.findings.rule import Finding, warnings_among
from unmixcore.measure import physical
from unmixcore.measure.band import Band, band_of
from unmixcore.measure.groups import Group, groups_of
from unmixcore.measure.line_list import line_list
from unmixcore.measure.line_maps import line_maps
from unmixcore.measure.line_totals import are_seen, line_values
from unmixcore.measure.lines import Line
from unmixcore.measure.moments import main_line, moments
from unmixcore.measure.objects import Census, group_map, objects_of
from unmixcore.numerics.arrays import Floats
from unmixcore.readers.cube import Cube
from unmixcore.readers.voxels.digest import hash_array
from unmixcore.results import schema


@dataclass(frozen=True)
class Measurements:
    values: dict[str, Any]  # of the result's variables
    units: dict[str, str]
    redshift: float | None
    reason: str
    findings: list[Finding]


def measured(
    run: Runner, cube: Artifact[Cube], result: xr.Dataset, redshift: float | None
) -> xr.Dataset:
    """The result with its measurements, if its method gives fluxes that are fit to quote."""
    if "flux" not in result:
        return result
    content = [hash_array(result[name].values) for name in _READ if name in result]
    key = make_key(content, result.attrs["noise"])
    found = run(measure, cube, Artifact(key, lambda: result), redshift=redshift).value
    findings = [*result.attrs["findings"], *found.findings]
    return result.assign(schema.build(found.values, found.units, {}).variables).assign_attrs(
        redshift=found.redshift,
        redshift_reason=found.reason,
        findings=findings,
        warnings=warnings_among(findings),
    )


# All else that is read follows from these and the cube.
_READ = (
    "component", "group", "group_label", "spectra", "channel_used", "unclipped", "detected",
    "flux", "flux_error", "group_flux_error", "shift", "broadening", "noise_rms", "residual_rms",
)  # fmt: skip


@stage("measure", version=2)
def measure(
    cube: Cube, result: xr.Dataset, *, redshift: float | None, work: Workshop
) -> Measurements:
    band, groups = band_of(result), groups_of(result)
    found = line_list(band, groups, redshift)
    maps = line_maps(cube, band, found.lines, work)
    seen = are_seen(band, found.lines, maps)
    lines, maps = list(compress(found.lines, seen)), maps if seen.all() else maps[:, seen]
    described = run_here(partial(_describe, band, lines, maps), groups)
    censuses = [census for census, _ in described]
    apertures = {
        group.number: census.inside for group, census in zip(groups, censuses, strict=True)
    }
    values = line_values(band, lines, maps, apertures) | _stacked(described, maps.shape[2:])

    factors, of_lines, unit = physical.factors_of(result, band, lines)
    sources = [source for census in censuses for source in census.sources]
    values |= physical.object_values(result, groups, sources, factors)
    for ending in ("", "_error"):
        values[f"physical_flux{ending}"] = result[f"flux{ending}"].values * factors
        values[f"line_physical_flux{ending}"] = values[f"line_total{ending}"] * of_lines
    units = {
        "axis": result["spectral"].attrs["units"],
        "integral": result["abundance"].attrs["units"],
        "total": result["flux"].attrs["units"],
        "physical": unit,
        "shift": band.unit,
    }
    values = {name: value for name, value in values.items() if unit or "physical" not in name}
    return Measurements(values, units, found.redshift, found.reason, found.findings)


def _describe(
    band: Band, lines: Sequence[Line], maps: Floats, group: Group
) -> tuple[Census, dict[str, Any]]:
    """A group's objects, and its part of the moments' variables."""
    place = main_line(lines, group)
    line = lines[place] if place >= 0 else None
    image, error = group_map(band, group, lines, maps)
    velocity, dispersion, zero = moments(band, group, line)
    return objects_of(band, group, image, error, line), {
        "moment_group": group.number,
        "moment_line": place,
        "velocity_zero": zero,
        "intensity": np.where(group.detected, maps[0, place] if line else image, np.nan),
        "velocity": velocity,
        "dispersion": dispersion,
    }


def _stacked(
    described: Sequence[tuple[Census, dict[str, Any]]], shape: tuple[int, ...]
) -> dict[str, Any]:
    values: dict[str, Any] = {
        name: np.array([own[name] for _, own in described], kind) for name, kind in _KINDS.items()
    }
    firsts = np.cumsum([0, *(len(census.sources) for census, _ in described)])
    numbers = [
        np.where(c.numbers, c.numbers + first - 1, -1)
        for (c, _), first in zip(described, firsts, strict=False)
    ]
    values["object_map"] = np.array(numbers, np.int16 if firsts[-1] < 2**15 else np.int32)
    for name in ("intensity", "velocity", "dispersion", "object_map"):
        values[name] = values[name].reshape(-1, *shape)
    return values


_KINDS = {
    "moment_group": int, "moment_line": int, "velocity_zero": str,
    "intensity": float, "velocity": np.float32, "dispersion": np.float32,
}  # fmt: skip
