"""Put a method's artifacts together as a result, in the cube's own units."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from astropy.io import fits

from unmixcore.findings.fitting import STORED_WARNING
from unmixcore.findings.rule import warnings_among
from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.noise.correlation import correlation_length
from unmixcore.readers import units
from unmixcore.readers.beams import channel_areas
from unmixcore.readers.cube import Cube
from unmixcore.results import schema
from unmixcore.results.lines import convention_notes
from unmixcore.results.summary import residual_over_noise
from unmixcore.settings import Settings
from unmixcore.stages import count as counting
from unmixcore.text.decoding import printable
from unmixcore.text.quantities import plural
from unmixcore.version import __version__

COMPLETE_SIGMA = 1.645  # above the threshold, where 95% of sources pass it


def assemble(
    method: str,
    settings: Settings,
    cube: Cube,
    sample: xr.Dataset,
    noise: xr.Dataset,
    count: xr.Dataset,
    found: xr.Dataset,
    maps: xr.Dataset,
) -> xr.Dataset:
    axis, (channels, rows, columns) = cube.axis, cube.window
    width, index = float(np.median(axis.widths)), sample["index"].values
    y, x = sample["y"].values, sample["x"].values

    def on_axis(values: Floats, outside: float = 0.0) -> Floats:
        full = np.full((*values.shape[:-1], len(axis.values)), outside)
        full[..., channels] = np.nan
        full[..., index] = values
        return full

    pixel_used = np.zeros(cube.shape[1:], bool)
    pixel_used[y, x] = found["pixel_used"].values
    given = (
        found["given_label"].values if "given_label" in found else [""] * found.sizes["component"]
    )
    level = noise["channel_level"].values * np.median(noise["pixel_level"].values) * cube.scale
    values: dict[str, Any] = {
        "spectral": axis.values,
        "y": np.arange(rows.start, rows.stop),
        "x": np.arange(columns.start, columns.stop),
        "component": np.arange(len(given)),
        "label": np.array(
            [printable(str(name)) or f"component {n}" for n, name in enumerate(given)], str
        ),
        "channel_width": axis.widths,
        "channel_used": on_axis(found["channel_used"].values) == 1,
        "pixel_used": pixel_used,
        "noise_spectrum": on_axis(level, np.nan),
    }
    if cube.beams is not None:
        values["channel_beam"] = channel_areas(cube.beams, len(axis.values))
    for name, array in {**found.data_vars, **count.data_vars}.items():
        if "channel" in array.dims and "component" in array.dims:
            values[str(name)] = on_axis(array.values) / width
        elif name in schema.VARIABLES and name not in values:
            values[str(name)] = array.values
    for name, array in maps.data_vars.items():
        if variable := schema.VARIABLES.get(str(name)):
            factor = {"flux": 1, "integral": width, "total": width}.get(variable.unit)
            values[str(name)] = (
                array.values * np.float64(cube.scale * factor) if factor else array.values
            )
    if method == "auto":
        shapes = (
            found["baseline_shapes"].values
            if "baseline_shapes" in found
            else np.zeros((0, len(index)))
        )
        values |= _apart(values, on_axis(shapes * noise["channel_level"].values))
    else:
        values = {
            name: v
            for name, v in values.items()
            if name not in ("abundance_error", "baseline_maps")
        }
    if "purest" in found:
        values["purest_y"] = y[found["purest"].values] + rows.start
        values["purest_x"] = x[found["purest"].values] + columns.start

    reason, warnings = counting.explain(method, count)
    oddities = (
        [] if noise.attrs["photon"] else sample.attrs["warnings"]
    )  # counts have their own law
    values |= _examples(cube, values)
    warnings = [*cube.findings, *oddities, *warnings, *found.attrs["warnings"]]
    warnings += maps.attrs.get("warnings", [])
    attributes = {
        "format_version": schema.FORMAT_VERSION,
        "unmixcore_version": __version__,
        "method": method,
        "wcs": _wcs_text(cube),
        "beam": cube.beam,
        "settings": settings.of_result() | {"method": [method]},
        "input": identity(cube),
        "count": counting.decision_for(method, count)
        | {key: count.attrs[key] for key in ("significant", "counted", "paper_count")}
        | {"reason": reason, "varying": count.attrs.get("varying", False)},
        "noise": {
            "channel_correlation": round(correlation_length(noise["correlation"].values), 2),
            "beam_area": round(noise.attrs["beam_area"], 2),
            "spikes": noise.sizes["spike"],
            "sample_pixels": sample.sizes["pixel"],
            "gain": noise.attrs["gain"] * cube.scale,
        },
    }
    if detection := count.attrs.get("detection"):
        peak = (detection["threshold"] + COMPLETE_SIGMA) * np.median(level)
        attributes["detection"] = detection | {"limit": float(peak)}
    unit = {
        "flux": cube.unit,
        "axis": axis.unit,
        "density": units.inverse(axis.unit) if axis.unit else "",
        "integral": units.product(cube.unit, axis.unit),
    }
    unit["total"] = units.product(unit["integral"], "pix")
    result = schema.build(values, unit, attributes)
    result["spectral"].attrs |= {"long_name": axis.label, "ctype": axis.kind, "frame": axis.frame}
    if axis.rest_frequency:
        result["spectral"].attrs["rest_frequency"] = float(axis.rest_frequency)
    for name in {"spectra_lower", "spectra_upper"} & set(values):
        result[name].attrs["interval"] = found.attrs["interval"]
    said: list[Any] = [*warnings, *_unseen_flux(result), *_misfit(result)]
    said += convention_notes(result)
    findings = [STORED_WARNING(text=one) if isinstance(one, str) else one for one in said]
    return result.assign_attrs(findings=findings, warnings=warnings_among(findings))


def _apart(values: dict[str, Any], shapes: Floats) -> dict[str, Any]:
    """The parts of each pixel's residual that are its baseline and the sources' variation."""
    nothing = 0 * values["residual_rms"]
    curves, size = np.nan_to_num(shapes), values["channel_used"].sum()
    amounts = values.get("baseline_maps", nothing[None][:0])
    power = np.einsum("ab,ayx,byx->yx", curves @ curves.T / size, amounts, amounts, optimize=True)
    beyond = values["residual_rms"] ** 2 - values["noise_rms"] ** 2 - power
    varied = np.maximum(beyond, 0) * np.any(values.get("variation", 0))
    unit = np.sqrt(np.sum(curves**2, axis=1) / size)  # shapes get an RMS of one
    return {
        "baseline_shapes": shapes / unit[:, None],
        "baseline_maps": amounts * unit[:, None, None],
        "baseline_rms": np.sqrt(np.abs(power)) + nothing,
        "variation_rms": np.sqrt(varied),
    }


def identity(cube: Cube) -> dict[str, Any]:
    return {
        "name": printable(Path(cube.name).name),
        "path": printable(cube.files[0]) if cube.is_file else None,
        "object": printable(cube.target),
        "hash": cube.digest,
        "shape": list(cube.flux.shape),
        "uncertainty": cube.uncertainty
        and f"{printable(cube.uncertainty.label)} ({cube.uncertainty_kind})",
        "quality": cube.quality and printable(cube.quality.label),
    }


def _wcs_text(cube: Cube) -> str:
    """The sky cards as a FITS header, for maps that start at the selection's corner."""
    cards = dict(cube.sky)
    for key, part in zip(("CRPIX2", "CRPIX1"), cube.window[1:], strict=True):
        if cards and part.start:
            cards[key] = cards.get(key, 0) - part.start
    return str(fits.Header(cards).tostring(padding=False, endcard=False)) if cards else ""


def _examples(cube: Cube, values: dict[str, Any]) -> dict[str, Any]:
    """The observed spectra of a few telling pixels, so that a result can show its own fit."""
    residual = values["residual_rms"]
    chosen = {}
    if len(values["abundance"]):
        total = np.nansum(values["abundance"], axis=0)
        ranked = np.flatnonzero(values["pixel_used"])
        ranked = ranked[np.argsort(total.flat[ranked])]
        chosen = {"brightest": ranked[-1], "typical": ranked[len(ranked) // 2]}
    else:
        chosen["typical"] = np.nanargmin(np.abs(residual - np.nanmedian(residual)))
    chosen["largest residual"] = np.nanargmax(residual)
    if len(values["abundance"]) > 1:
        ranked = ranked[-max(len(ranked) // 5, 1) :]
        maps = np.nan_to_num(values["abundance"].reshape(-1, residual.size)[:, ranked])
        chosen["most mixed"] = ranked[np.argmin(maps.max(axis=0) / (maps.sum(axis=0) + 1e-300))]
    y, x = np.unravel_index(list(chosen.values()), residual.shape)
    spectra = np.full((len(chosen), len(cube.axis.values)), np.nan)
    for spectrum, row, column in zip(spectra, y.tolist(), x.tolist(), strict=True):
        flux = cube.read((slice(row, row + 1), slice(column, column + 1))).flux
        spectrum[cube.window[0]] = flux[:, 0, 0] * np.float64(cube.scale)
    return {
        "example": np.array(list(chosen)),
        "example_y": values["y"][y],
        "example_x": values["x"][x],
        "example_spectra": np.where(np.isnan(values["noise_spectrum"]), np.nan, spectra),
    }


def _unseen_flux(result: xr.Dataset) -> list[str]:
    """Warn when channels without data cut through a line, whose maps then lack that flux."""
    spectra, widths = result["spectra"].values, result["channel_width"].values
    gaps, position = np.isnan(spectra.sum(axis=0)), np.arange(len(widths))
    bridged = [np.interp(position[gaps], position[~gaps], s[~gaps], 0, 0) for s in spectra]
    lost = max((values @ widths[gaps] for values in bridged), default=0)
    if lost < 0.02:
        return []
    return [
        f"Data are missing in {plural(gaps.sum(), 'channel')}. The maps leave out the flux there, "
        f"which may be {lost / (1 + lost):.0%} of a component's."
    ]


def _misfit(result: xr.Dataset) -> list[str]:
    if result.attrs["count"].get("varying") or not (ratio := residual_over_noise(result)) > 2:
        return []
    return [f"The residual is {ratio:.1f} times the noise: the model leaves signal out."]
