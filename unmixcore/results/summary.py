"""A result in a few numbers and words, for the terminal, the report and the catalogue."""

from typing import Any

import numpy as np
import xarray as xr

from unmixcore.readers import units
from unmixcore.results.common_units import in_common_units
from unmixcore.results.lines import line_rows


def residual_over_noise(result: xr.Dataset) -> float:
    """The median over the pixels that shaped the spectra. It is one for a perfect fit."""
    used = result["pixel_used"].values
    residual, noise = (
        result[name].values[used if used.any() else ...] for name in ("residual_rms", "noise_rms")
    )
    measurable = noise > 0
    return float(np.median(residual[measurable] / noise[measurable])) if measurable.any() else 1.0


def residual_level(result: xr.Dataset) -> float:
    """RMS of data minus model over the whole cube."""
    return float(np.sqrt(np.nanmean(result["residual_rms"].values ** 2)))


def component_rows(result: xr.Dataset) -> list[dict[str, Any]]:
    """Where each component peaks and how wide it is, its summed flux and its verdict."""
    lines = line_rows(result)
    fluxes = np.nansum(result["abundance"].values, axis=(1, 2))
    verdicts, reasons = (
        result[name].values if name in result else [""] * len(fluxes)
        for name in ("verdict", "verdict_reason")
    )
    return [
        {
            "component": n,
            "label": str(label),
            **lines[n],
            "spectral_unit": result["spectral"].attrs["units"],
            "flux": float(fluxes[n]),
            "flux_unit": units.product(result["abundance"].attrs["units"], "pix"),
            "share": float(fluxes[n] / (fluxes.sum() or 1)),
            "verdict": str(verdicts[n]),
            "reason": str(reasons[n]),
        }
        for n, label in enumerate(result["label"].values)
    ]


def summarise(result: xr.Dataset) -> dict[str, Any]:
    """What `run.json` says about one method."""
    field, components = in_common_units(result, component_rows(result))
    return {
        "sources": result.sizes["component"],
        "count": result.attrs["count"],
        "residual_rms": residual_level(result),
        "residual_over_noise": residual_over_noise(result),
        "field": field,
        "components": components,
        "warnings": result.attrs["warnings"],
    } | {key: result.attrs[key] for key in ("joint",) if key in result.attrs}
