"""A result in a few numbers and words, for the terminal, the report and the catalogue."""

from typing import Any

import numpy as np
import xarray as xr

from unmixcore.readers import units
from unmixcore.results.common_units import in_common_units
from unmixcore.results.lines import line_rows
from unmixcore.results.physical_flux import physical_factors
from unmixcore.results.schema import component_numbers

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
    quoted = fluxes * (factors or 1)  # shares are of the fluxes that stand beside them
    verdicts, reasons = (
        result[name].values if name in result else [""] * len(fluxes)
        for name in ("verdict", "verdict_reason")
    )
    caveat = "" if measured else MAP_SUM
    rows = [
        {
            "component": number,
            "label": str(result["label"].values[n]),
            **lines[n],
            "spectral_unit": result["spectral"].attrs["units"],
            "flux": float(fluxes[n]),
            **errors[n],
            "flux_unit": units.product(result["abundance"].attrs["units"], "pix"),
            "share": float(quoted[n] / (quoted.sum() or 1)),
            "verdict": str(verdicts[n]),
            "reason": f"{reasons[n]} {caveat}".strip(),
        }
        for n, number in enumerate(component_numbers(result))
    ]
    for row, factor in zip(rows, factors, strict=False):
        row |= {f"physical_{key}": row[key] * factor for key in ("flux", "flux_error")}
        row["physical_flux_unit"] = unit
    return rows


def summarise(result: xr.Dataset) -> dict[str, Any]:
    """What `run.json` says about one method."""
    field, components = in_common_units(result, component_rows(result))
    return {
        "sources": result.sizes["component"],
        "count": result.attrs["count"],
        "residual_over_noise": residual_over_noise(result),
        **{name: _level(result[name]) for name in _PARTS if name in result},
        "field": field,
        "components": components,
        "warnings": result.attrs["warnings"],
        "findings": result.attrs.get("findings", []),
    } | {key: result.attrs[key] for key in ("joint", "detection") if key in result.attrs}
