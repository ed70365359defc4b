"""A result in a few numbers and words, for the terminal, the report and the catalogue."""

from typing import Any

import numpy as np
import xarray as xr

from unmixcore.findings.rule import Finding, text_of
from unmixcore.findings.verdict import on_the_group
from unmixcore.readers import units
from unmixcore.results.band_rows import band_summary
from unmixcore.results.common_units import in_common_units
from unmixcore.results.groups import by_group, flux_shares, is_grouped, members, signs
from unmixcore.results.lines import line_rows
from unmixcore.results.physical_flux import physical_factors
from unmixcore.results.schema import component_numbers
from unmixcore.results.tables import object_rows

MAP_SUM = (
    "Its flux is the sum of its map, which noise cut off at zero makes too high, in a faint cube "
    "several times over. Quote the flux of the method auto."
)
_PARTS = ("residual_rms", "noise_rms", "variation_rms", "baseline_rms")


def residual_over_noise(result: xr.Dataset) -> float:
    """The median over the pixels that shaped the spectra. It is one for a perfect fit.

    Baselines are not misfit, and are left out.
    """
    used = result["pixel_used"].values
    residual, noise = (
        result[name].values[used if used.any() else ...] for name in ("residual_rms", "noise_rms")
    )
    if "baseline_rms" in result:
        baselines = result["baseline_rms"].values[used if used.any() else ...]
        residual = np.sqrt(np.maximum(residual**2 - baselines**2, 0))
    measurable = noise > 0
    return float(np.median(residual[measurable] / noise[measurable])) if measurable.any() else 1.0


def _level(image: xr.DataArray) -> float:
    """The RMS over the whole cube."""
    return float(np.sqrt(np.nanmean(image.values**2)))


def component_rows(result: xr.Dataset) -> list[dict[str, Any]]:
    """Where each component peaks and how wide it is, its summed flux and its verdict."""
    lines = line_rows(result)
    measured = "flux" in result
    fluxes = (
        result["flux"].values if measured else np.nansum(result["abundance"].values, axis=(1, 2))
    )
    errors = (
        [{"flux_error": float(e)} for e in result["flux_error"].values]
        if measured
        else [{}] * len(fluxes)
    )
    factors, unit = physical_factors(result)
    shares = flux_shares(fluxes * (factors or 1))  # of the fluxes that stand beside them
    verdicts, reasons = (
        result[name].values if name in result else [""] * len(fluxes)
        for name in ("verdict", "verdict_reason")
    )
    caveat = "" if measured else MAP_SUM
    rows = [
        {
            "component": number,
            "group": int(result["group"].values[n]) if is_grouped(result) else number,
            "label": str(result["label"].values[n]),
            **lines[n],
            "spectral_unit": result["spectral"].attrs["units"],
            "flux": float(fluxes[n]),
            **errors[n],
            "flux_unit": units.product(result["abundance"].attrs["units"], "pix"),
            "share": float(shares[n]),
            "verdict": str(verdicts[n]),
            "reason": f"{reasons[n]} {caveat}".strip(),
        }
        for n, number in enumerate(component_numbers(result))
    ]
    for row, factor in zip(rows, factors, strict=False):
        row |= {f"physical_{key}": row[key] * factor for key in ("flux", "flux_error")}
        row["physical_flux_unit"] = unit
    return rows


def group_rows(result: xr.Dataset) -> list[dict[str, Any]]:
    """The same of each group as a whole, with its components' numbers and its verdict's grounds."""
    merged, numbers = by_group(result), np.array(component_numbers(result))
    rows = in_common_units(merged, component_rows(merged))[1]
    for row, sign, (group, places) in zip(
        rows, signs(merged), members(result).items(), strict=True
    ):
        del row["component"]
        row |= {"group": group, "components": numbers[places].tolist()}
        row["absorbs"] = bool(sign < 0)  # noise alone can take a faint emitter's flux below zero
        row["findings"] = _grounds(result, row["components"], row["verdict"])
        if "group_verdict" in result:
            row["reason"] = " ".join(map(text_of, row["findings"]))
    return rows


def _grounds(result: xr.Dataset, components: list[int], verdict: str) -> list[Finding]:
    """Once for each code. A doubt of the split within a group is no doubt of a trusted total."""
    found: dict[str, Finding] = {}
    for finding in on_the_group(components, result.attrs.get("findings", [])):
        if finding["severity"] == verdict:
            found.setdefault(finding["code"], finding)
    return list(found.values())


def summarise(result: xr.Dataset) -> dict[str, Any]:
    """What `run.json` says about one method."""
    field, components = in_common_units(result, component_rows(result))
    return {
        "sources": result.sizes["component"],
        "count": result.attrs["count"],
        "residual_over_noise": residual_over_noise(result),
        **{name: _level(result[name]) for name in _PARTS if name in result},
        "field": field,
        "groups": group_rows(result),
        "components": components,
        "objects": object_rows(result),
        "redshift": result.attrs.get("redshift"),
        **band_summary(result),
        "warnings": result.attrs["warnings"],
        "findings": result.attrs.get("findings", []),
    } | {key: result.attrs[key] for key in ("joint", "detection") if key in result.attrs}
