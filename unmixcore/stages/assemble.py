"""Put a method's artifacts together as a result, in the cube's own units."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from astropy.io import fits

from unmixcore.findings import fitting
from unmixcore.findings.rule import Finding, warnings_among
from unmixcore.findings.verdict import group_verdict, verdict_on
from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.noise.correlation import correlation_length
from unmixcore.numerics.noise.model import NoiseModel
from unmixcore.numerics.starts.detection.scales import FALSE_ALARM_RATE
from unmixcore.readers import units
from unmixcore.readers.beams import channel_areas
from unmixcore.readers.cube import Cube
from unmixcore.readers.selection import box_of
from unmixcore.results import schema
from unmixcore.results.lines import convention_notes
from unmixcore.results.summary import residual_over_noise
from unmixcore.settings import Settings
from unmixcore.stages import flux_checks
from unmixcore.stages.band import is_radio
from unmixcore.stages.count import Count
from unmixcore.stages.instrument import image_findings, noise_findings
from unmixcore.stages.maps import Maps
from unmixcore.stages.noise import bin_sizes
from unmixcore.stages.of_groups import SIGNED, group_labels, with_fields
from unmixcore.stages.photometry import Photometry
from unmixcore.stages.sample import Sample
from unmixcore.stages.spectra import (
    CURVES,
    Spectra,
    arrays_of,
    renumbered,
)
from unmixcore.text.decoding import printable
from unmixcore.text.quantities import plural
from unmixcore.version import __version__

COMPLETE_SIGMA = 1.645  # above the threshold, where 95% of sources pass it


class Outcome(NamedTuple):
    """The stages' outputs from which a result is put together."""

    cube: Cube
    sample: Sample
    noise: NoiseModel
    evidence: Count
    spectra: Spectra
    maps: Maps
    photometry: Photometry | None  # the paper's methods have none, nor any verdicts


def assemble(
    method: str, settings: Settings, outcome: Outcome, further: Sequence[Finding] = ()
) -> xr.Dataset:
    """`further` findings come first. In them, as in all stages' own, a component is a row."""
    cube, sample, noise, count, found, maps, photometry = outcome
    axis, values = cube.axis, _values(outcome)
    unit = {
        "flux": cube.unit,
        "axis": axis.unit,
        "density": units.inverse(axis.unit) if axis.unit else "",
        "integral": units.product(cube.unit, axis.unit),
    }
    unit["total"] = units.product(unit["integral"], "pix")
    attributes = _attributes(method, settings, outcome)
    result = schema.build(values | _examples(cube, values), unit, attributes)
    result["spectral"].attrs |= {"long_name": axis.label, "ctype": axis.kind, "frame": axis.frame}
    if axis.rest_frequency:
        result["spectral"].attrs["rest_frequency"] = float(axis.rest_frequency)
    for name in {"spectra_lower", "spectra_upper"} & set(values):
        result[name].attrs["interval"] = found.interval
    if method == "moving":
        result = with_fields(result, found, maps)
    # The colours of one continuum are no pieces of it.
    is_cut = not found.motion or np.sum(~found.motion.model.lines) > 1
    findings = [
        *further,
        *cube.findings,
        *([] if noise.photon else sample.findings),  # counts have their own law
        *noise_findings(noise),
        *image_findings(cube, count.image, maps.abundance if photometry and is_cut else None),
        *found.decision.findings,
        *found.findings,
        *(photometry.findings if photometry else []),
        *_unseen_flux(result),
        *_misfit(result),
        *convention_notes(result),
    ]
    return with_findings(result, renumbered(findings, values["component"]))


def with_findings(result: xr.Dataset, findings: Sequence[Finding]) -> xr.Dataset:
    """The result with these findings, and the warnings and verdicts that follow from them."""
    once = list({tuple(finding.values()): finding for finding in findings}.values())
    if any(finding["severity"] != "warning" for finding in once):
        judged = np.array([verdict_on(k, once) for k in result["component"].values.tolist()])
        verdicts = {"verdict": judged[:, 0].astype("U8"), "verdict_reason": judged[:, 1]}
        numbers, group = result["component"].values, result["group"].values
        verdicts["group_verdict"] = np.array(
            [group_verdict(numbers[group == g], once) for g in group], "U8"
        )
        result = result.assign(schema.build(verdicts, {}, {}))
    return result.assign_attrs(findings=once, warnings=warnings_among(once))


def _values(outcome: Outcome) -> dict[str, Any]:
    cube, sample, noise, count, found, maps, photometry = outcome
    axis, (channels, rows, columns) = cube.axis, cube.window
    width = float(np.median(axis.widths))

    def on_axis(values: Floats | Mask, outside: float = 0.0) -> Floats:
        full = np.full((*values.shape[:-1], len(axis.values)), outside)
        full[..., channels] = np.nan
        full[..., sample.index] = values
        return full

    pixel_used = np.zeros(cube.shape[1:], bool)
    pixel_used[sample.y, sample.x] = found.pixel_used
    labels = [printable(name) or f"component {n}" for n, name in enumerate(found.labels)]
    values: dict[str, Any] = {
        "spectral": axis.values,
        "y": np.arange(rows.start, rows.stop),
        "x": np.arange(columns.start, columns.stop),
        "component": np.arange(len(found)) if found.numbers is None else found.numbers,
        "label": np.array(labels, str),
        "channel_width": axis.widths,
        "channel_used": on_axis(found.channel_used) == 1,
        "pixel_used": pixel_used,
        "noise_spectrum": on_axis(_noise_spectrum(cube, noise), np.nan),
    }
    if photometry:
        values["group"] = found.group if found.motion else values["component"]
        values["group_label"] = np.array(group_labels(found, values["group"], is_radio(cube)), str)
    if photometry:
        values["bin_size"] = np.broadcast_to(
            bin_sizes(sample, noise, cube.shape[1:]), cube.shape[1:]
        )
    if cube.beams is not None:
        values["channel_beam"] = channel_areas(cube.beams, len(axis.values))
    values |= {name: on_axis(v) / width for name, v in arrays_of(found).items() if name in CURVES}
    measured = arrays_of(count) | arrays_of(found.measures) | arrays_of(maps)
    measured |= (arrays_of(photometry) if photometry else {}) | {"run_loss": found.run_loss}
    for name, array in measured.items():
        variable = schema.VARIABLES.get(name)
        if variable and variable.unit != "shift" and array is not None:
            factor = {"flux": 1, "integral": width, "total": width}.get(variable.unit)
            values[name] = array * np.float64(cube.scale * factor) if factor else array
            if name in SIGNED:
                values[name][found.sign < 0] *= -1
    if found.baseline_shapes is not None:
        values |= _apart(values, on_axis(found.baseline_shapes * noise.channel))
    if (purest := found.measures.purest) is not None:
        values["purest_y"] = sample.y[purest] + rows.start
        values["purest_x"] = sample.x[purest] + columns.start
    return values


def _noise_spectrum(cube: Cube, noise: NoiseModel) -> Floats:
    return noise.channel * np.median(noise.pixel) * cube.scale


def _attributes(method: str, settings: Settings, outcome: Outcome) -> dict[str, Any]:
    cube, sample, noise, count, found, *_ = outcome
    attributes = {
        "format_version": schema.FORMAT_VERSION,
        "unmixcore_version": __version__,
        "method": method,
        "wcs": _wcs_text(cube),
        "beam": cube.beam,
        "settings": settings.of_result() | {"method": [method]},
        "input": identity(cube),
        "count": {
            "sources": int(found.decision.sources),
            "rule": found.decision.rule,
            "significant": int(count.significant),
            "counted": int(count.counted),
            "paper_count": int(count.paper_count),
            "reason": found.decision.reason,
            "varying": found.decision.varying,
        },
        "noise": {
            "channel_correlation": round(correlation_length(noise.correlation), 2),
            "beam_area": round(float(noise.beam_area), 2),
            "spikes": len(noise.spikes),
            "sample_pixels": len(sample.flux),
            "gain": float(noise.gain * cube.scale),
        },
    }
    if count.threshold is not None:
        peak = (count.threshold + COMPLETE_SIGMA) * np.median(_noise_spectrum(cube, noise))
        attributes["detection"] = {
            "threshold": float(count.threshold),
            "false_alarm_rate": FALSE_ALARM_RATE,
            "limit": float(peak),
        }
    return attributes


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
        "box": box_of(cube),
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
        total = np.nansum(np.abs(values["abundance"]), axis=0)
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


def _unseen_flux(result: xr.Dataset) -> list[Finding]:
    """Warn when channels without data cut through a line, whose maps then lack that flux."""
    spectra, widths = result["spectra"].values, result["channel_width"].values
    gaps, position = np.isnan(spectra.sum(axis=0)), np.arange(len(widths))
    bridged = [np.interp(position[gaps], position[~gaps], s[~gaps], 0, 0) for s in spectra]
    lost = np.array([values @ widths[gaps] for values in bridged])
    shares, channels = lost / (1 + lost), plural(gaps.sum(), "channel")
    if lost.max(initial=0) < 0.02:
        return []
    short = np.flatnonzero((shares > flux_checks.MATERIAL) & ("flux" in result)).tolist()
    lacking = [fitting.LACKS_DATA(k, share=shares[k]) for k in short]
    return [fitting.MISSING_CHANNELS(channels=channels, share=shares.max()), *lacking]


def _misfit(result: xr.Dataset) -> list[Finding]:
    if result.attrs["count"].get("varying") or not (ratio := residual_over_noise(result)) > 2:
        return []
    return [fitting.HIGH_RESIDUAL(ratio=ratio)]
