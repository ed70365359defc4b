"""A result as the things that it found: each group, with its components added up."""

import numpy as np
import xarray as xr

from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.results.schema import component_numbers

_SUMMED = ("abundance", "abundance_denoised", "flux")
_WEIGHTED = ("spectra", "spectra_lower", "spectra_upper")
_OF_THE_GROUP = ("flux", "flux_error", "verdict")


def members(result: xr.Dataset) -> dict[int, Integers]:
    """The places of each group's components, by its number. Without `group`, each is its own."""
    numbers = result["group"].values if is_grouped(result) else component_numbers(result)
    return {int(n): np.flatnonzero(np.equal(numbers, n)) for n in sorted(set(numbers))}


def is_grouped(result: xr.Dataset) -> bool:
    """Whether groups are other than the components, each under its own number."""
    return "group" in result and not np.array_equal(result["group"], result["component"])


def by_group(result: xr.Dataset) -> xr.Dataset:
    """The result with one component for each group, so that all that shows one can show a group.

    Maps are summed, and spectra averaged by flux. Fields are shared, and what cannot be added up
    is the brightest component's. A map's error is the sum in quadrature, which is too large where
    components trade flux. This is for showing only: its model is not the result's.
    """
    if not is_grouped(result):
        return _with_own_verdicts(result, [str(label) for label in result["label"].values])
    groups, flux = members(result), result["flux"].values
    places = list(groups.values())
    merged = result.isel(component=[p[np.argmax(np.abs(flux[p]))] for p in places])
    merged = merged.drop_vars(["ambiguity_lower", "ambiguity_upper"], errors="ignore")
    ways = dict.fromkeys(_SUMMED, lambda values, _: values.sum(axis=0))
    ways |= dict.fromkeys(_WEIGHTED, lambda values, p: _shares(flux[p]) @ values)
    ways["abundance_error"] = lambda values, _: np.sqrt(np.square(values).sum(axis=0))
    ways["detected"] = lambda values, _: values.any(axis=0)
    for name in ways.keys() & result.keys():
        each = result[name].values
        merged[name] = merged[name].copy(data=[ways[name](each[p], p) for p in places])
    labels = [
        f"group {number}" if len(p) > 1 else _given_label(result, p[0]) or f"group {number}"
        for number, p in groups.items()
    ]
    numbers = ("component", list(groups), result["component"].attrs)
    return _with_own_verdicts(merged.assign_coords(component=numbers), labels)


def signs(result: xr.Dataset) -> Floats:
    """Minus one for each component that absorbs, and one for the others."""
    maps = result["abundance"].values
    least, most = (end.reduce(maps, axis=(1, 2), initial=0) for end in (np.fmin, np.fmax))
    return np.where(-least > most, -1.0, 1.0)


def flux_shares(fluxes: Floats) -> Floats:
    """Of all that is emitted, so an absorber's is negative. If none emits, of all absorbed."""
    return fluxes / (fluxes[fluxes > 0].sum() or -fluxes.sum() or 1)


def _shares(fluxes: Floats) -> Floats:
    total = fluxes.sum()
    return fluxes / total if total else np.full(len(fluxes), 1 / len(fluxes))


def _given_label(result: xr.Dataset, place: int) -> str:
    label = str(result["label"].values[place])
    return label * (label != f"component {component_numbers(result)[place]}")


def _with_own_verdicts(merged: xr.Dataset, labels: list[str]) -> xr.Dataset:
    """With each group's own total, verdict and name. `labels` stand in for a mere number."""
    if "group_verdict" not in merged:  # of an earlier release, a paper's method, or no source
        return merged.assign(label=("component", np.array(labels, str)))
    named = zip(merged["group_label"].values, merged["group"].values, labels, strict=True)
    labels = [label if own == f"group {n}" else str(own) for own, n, label in named]
    numbered = zip(labels, merged["group"].values, strict=True)
    labels = [label + f" {n}" * (labels.count(label) > 1) for label, n in numbered]
    totals = {name: merged[f"group_{name}"] for name in _OF_THE_GROUP}
    return merged.assign(totals).assign(label=("component", np.array(labels, str)))
