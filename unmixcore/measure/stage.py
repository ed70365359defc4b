"""The stage that adds lines, moments and objects to a result."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import xarray as xr

from unmixcore.engine.jobs import run_here
from unmixcore.engine.runner import Artifact, Runner, Workshop, stage
from unmixcore.engine.store import make_key
from unmixcore.findings.rule import Finding, warnings_among
from unmixcore.measure import physical
from unmixcore.measure.absorption import corrected, weak_balmer_lines
from unmixcore.measure.band import Band, band_of
from unmixcore.measure.group_maps import GroupMap
from unmixcore.measure.groups import groups_of
from unmixcore.measure.line_list import line_list
from unmixcore.measure.line_maps import line_maps
from unmixcore.measure.line_totals import are_seen, line_values
from unmixcore.measure.lines import Line
from unmixcore.measure.moments import main_line, moments
from unmixcore.measure.objects import Source, objects_of
from unmixcore.measure.profile_fit import beneath
from unmixcore.measure.shapes import overlapping_wings
from unmixcore.numerics.arrays import Floats, Integers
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
    added = schema.build(found.values, found.units, {}).variables
    return (
        result.drop_vars(schema.PASSING)
        .assign(added)
        .assign_attrs(
            redshift=found.redshift,
            redshift_reason=found.reason,
            findings=findings,
            warnings=warnings_among(findings),
        )
    )


# All else that is read follows from these and the cube.
_READ = (
    "component", "group", "group_label", "spectra", "channel_used", "unclipped", "detected",
    "flux", "flux_error", "group_flux_error", "shift", "broadening", "noise_rms", "residual_rms",
)  # fmt: skip


@stage("measure", version=14)
def measure(
    cube: Cube, result: xr.Dataset, *, redshift: float | None, work: Workshop
) -> Measurements:
    band, groups = band_of(result), groups_of(result)
    found = line_list(band, groups, redshift)
    lines, rest, doubts = corrected(cube, band, groups, found.lines, beneath(band, found.lines))
    maps = line_maps(cube, band, lines, rest, work)
    wings = overlapping_wings(band, lines)
    seen = are_seen(band, lines, maps)
    lines, maps = list(compress(lines, seen)), maps if seen.all() else maps[:, seen]
    skies = {group.number: GroupMap(band, group, lines, maps) for group in groups}
    values, sources = _on_the_sky(band, list(skies.values()), lines, maps)
    values |= line_values(band, lines, maps, skies, doubts[seen])

    factors, of_lines, unit = physical.factors_of(result, band, lines)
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
    findings = found.findings + wings + weak_balmer_lines(groups, values)
    return Measurements(values, units, found.redshift, found.reason, findings)


def _on_the_sky(
    band: Band, skies: Sequence[GroupMap], lines: Sequence[Line], maps: Floats
) -> tuple[dict[str, Any], list[Source]]:
    """The variables of the groups' moments, and all their objects."""
    shape, places = (len(skies), *maps.shape[2:]), [main_line(lines, sky.group) for sky in skies]
    intensity, owner = np.full(shape, np.nan, maps.dtype), np.full(shape, -1, np.int32)
    velocity, dispersion = np.empty((2, *shape), np.float32)
    zeros, sources = [""] * len(skies), list[Source]()

    def measure_group(n: int) -> tuple[list[Source], Integers]:
        sky, place = skies[n], places[n]
        line = lines[place] if place >= 0 else None
        np.copyto(intensity[n], maps[0, place] if line else sky.values, where=sky.group.detected)
        velocity[n], dispersion[n], zeros[n] = moments(band, sky.group, line)
        return objects_of(band, sky, line)

    order = np.argsort([-abs(sky.flux) for sky in skies], kind="stable").tolist()
    for n, (own, numbers) in zip(order, run_here(measure_group, order), strict=True):
        np.add(numbers, len(sources) - 1, out=owner[n], where=numbers > 0)
        sources += own
    return {
        "moment_group": np.array([sky.group.number for sky in skies], int),
        "moment_line": np.array(places, int),
        "velocity_zero": np.array(zeros, str),
        "intensity": intensity,
        "velocity": velocity,
        "dispersion": dispersion,
        "object_map": owner,
    }, sources
