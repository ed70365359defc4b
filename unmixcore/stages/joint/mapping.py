"""The shared spectra on one cube's channels, and what its result then says of them."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from unmixcore.engine.runner import stage
from unmixcore.exceptions import InputError, UnfitCubeError
from unmixcore.motion import Motion
from unmixcore.numerics.arrays import Integers, unit_rows
from unmixcore.numerics.rebin import Channels, covered_share, rebin
from unmixcore.numerics.starts.confidence import traded
from unmixcore.readers.cube import Cube
from unmixcore.results.lines import measure_line
from unmixcore.results.shared import SharedSpectra
from unmixcore.stages.joint.frames import channels_on, tilt

LEAST_SEEN = 0.05  # of a spectrum's area; a cube that covers less cannot tell it from a wing
NEARLY_ALL = 0.95
LARGEST_MISFIT = 0.05  # of the signal: the angle within which a trusted spectrum should lie
FINER = (
    1.3  # times narrower than the pooled channels, from which a cube shows detail that they lack
)
RESOLVED = 2.5  # pooled channels across a line's half maximum; rebinning then widens it by under 3%
_BLURRED = (
    "is too narrow for the pooled cubes' channels, which are coarser than this cube's. It comes "
    "out too wide, and its flux a few percent high. Pool this cube too, with --refit."
)
_VERDICTS = ("trust", "caution", "distrust")


@stage("shared-spectra", version=2)
def on_own_axis(
    cube: Cube, sample: xr.Dataset, shared: SharedSpectra, *, motion: Motion, unit: str
) -> xr.Dataset:
    """In the form of known spectra, with their bounds and their numbers among the shared ones."""
    try:
        whole = channels_on(shared.axis, cube.axis, motion)
    except InputError as error:
        raise UnfitCubeError(f"it cannot take the shared spectra: {error}.") from None
    index, theirs = sample["index"].values, Channels(shared.axis.values, shared.widths)
    ours = Channels(whole.centres[index], whole.widths[index])
    curves = np.array([rebin(curve, theirs, ours) for curve in shared.curves])
    curves *= tilt(replace(shared.axis, values=ours.centres), shared.facts["flux_unit"], unit)
    seen = shared.curves[0] @ (shared.widths * covered_share(ours, theirs))
    covered, numbers = np.isfinite(curves[0, 0]), np.flatnonzero(seen >= LEAST_SEEN)
    if covered.sum() < max(3, len(numbers)) or not len(numbers):
        spans = (f"{c.centres.min():.6g} to {c.centres.max():.6g}" for c in (ours, theirs))
        raise UnfitCubeError(
            "at rest it covers {} {unit}, and the shared spectra {}. Check its velocity or "
            "redshift, or exclude it.".format(*spans, unit=shared.axis.unit or "channels")
        )
    curves = np.maximum(curves[:, numbers][..., covered], 0)
    curves /= (curves[0] @ sample["width"].values[covered])[:, None]
    if np.linalg.svd(unit_rows(curves[0]), compute_uv=False)[-1] < 1e-5:
        raise UnfitCubeError("its channels are too few to tell the shared spectra apart.")

    warnings = [
        f"The cube covers {share:.0%} of {label}, "
        + ("which is left out." if share < LEAST_SEEN else "whose flux here is that part's.")
        for label, share in zip(shared.labels, seen, strict=True)
        if share < NEARLY_ALL
    ]
    blurred = np.array([_is_blurred(shared, n, ours) for n in numbers.tolist()])
    warnings += [f"The line of {shared.labels[n]} {_BLURRED}" for n in numbers[blurred]]
    if covered.mean() < NEARLY_ALL:
        warnings.append(
            f"The shared spectra cover {covered.sum()} of {len(covered)} channels; the others are "
            "not fitted."
        )
    if cube.axis.frame and shared.axis.frame not in ("", cube.axis.frame):
        warnings.append(
            f"The shared spectra are in {shared.axis.frame} and the cube in {cube.axis.frame}; "
            "only its velocity or redshift shifts it."
        )
    return xr.Dataset(
        {
            "spectra": (("component", "used"), curves[0]),
            "bounds": (("side", "component", "used"), curves[1:]),
            "covered": ("channel", covered),
            "number": ("component", numbers),
            "blurred": ("component", blurred),
        },
        attrs={"labels": [shared.labels[n] for n in numbers], "warnings": warnings},
    )


def _is_blurred(shared: SharedSpectra, number: int, ours: Channels) -> bool:
    """Whether the cube could show a spectrum's tallest line sharper than the pooled ones did."""
    centres, spectrum = shared.axis.values, shared.curves[0, number]
    line = measure_line(centres, shared.widths, spectrum, np.ones(len(spectrum)))
    own = ours.widths[np.argmin(np.abs(ours.centres - line.peak))]
    pooled = shared.widths[np.argmin(np.abs(centres - line.peak))]
    pooled = max(pooled, shared.facts.get("finest_channel", 0))
    return bool(pooled > FINER * own and line.fwhm < RESOLVED * pooled)


def as_joint(
    result: xr.Dataset, given: xr.Dataset, used: Integers, shared: SharedSpectra, left: float
) -> xr.Dataset:
    """A result of known spectra, in the shared order and with the shared bars and verdicts.

    `used` are the channels that were fitted, and `left` is the misfit.
    """
    labels, numbers = list(result["label"].values), given["number"].values
    result = result.isel(component=[labels.index(label) for label in given.attrs["labels"]])
    result = result.assign_coords(component=result["component"].copy(data=numbers))
    scale = result["spectra"].values[:, used].sum(axis=1) / given["spectra"].values.sum(axis=1)
    for name, bound in zip(("spectra_lower", "spectra_upper"), given["bounds"].values, strict=True):
        values = result["spectra"].values.copy()
        values[:, used] = bound * scale[:, None]
        result[name] = result[name].copy(data=values)
        result[name].attrs["interval"] = f"Of the pooled cubes: {shared.facts['interval']}"

    own = result["verdict"].values, result["verdict_reason"].values, given["blurred"].values
    judged = [_verdict(shared.facts, left, *each) for each in zip(numbers, *own, strict=True)]
    for name, texts in zip(("verdict", "verdict_reason"), zip(*judged, strict=True), strict=True):
        result[name] = (result[name].dims, np.array(texts), result[name].attrs)
    result.attrs["count"] |= {"reason": f"The spectra are shared. {shared.facts['count']}"}
    return _with_errors_of_spectra(result, shared.facts, numbers)


def _with_errors_of_spectra(
    result: xr.Dataset, facts: dict[str, Any], numbers: Integers
) -> xr.Dataset:
    """The cube was fitted as if they were exact. What they may move is as in a cube on its own."""
    moved = traded(np.array(facts["mixing"])[np.ix_(numbers, numbers)])
    in_all = moved + np.diag(np.array(facts["area_error"])[numbers] ** 2)
    for name, shares in (("abundance", moved), ("flux", in_all)):
        values, error = result[name].values, result[f"{name}_error"]
        added = np.tensordot(shares, np.nan_to_num(values).astype(float) ** 2, 1)
        whole = np.hypot(error.values, np.sqrt(added)).astype(error.dtype)
        result[f"{name}_error"] = error.copy(data=whole)
    return result


def marked(result: xr.Dataset, shared: SharedSpectra, motion: Motion, left: float) -> xr.Dataset:
    """The result, saying which spectra it was mapped with and whether they fit it."""
    fits = left <= LARGEST_MISFIT
    warnings = [f"Shared spectra: {warning}" for warning in shared.facts["warnings"]]
    if not fits:
        warnings.insert(
            0,
            f"The shared spectra do not fit this cube: they miss {left:.0%} of its signal. If it "
            "has finer channels or other sources than the pooled cubes, find the spectra anew with "
            "--refit, and perhaps more with --sources. Else check its velocity or redshift.",
        )
    joint = {"spectra": shared.digest, "misfit": round(left, 4), "fits": fits} | motion._asdict()
    return result.assign_attrs(joint=joint, warnings=[*warnings, *result.attrs["warnings"]])


def _verdict(
    facts: dict[str, Any], left: float, number: int, own: str, own_reason: str, blurred: bool
) -> tuple[str, str]:
    """The worst of what the pool says of the spectrum, and this cube of its presence and fit."""
    findings = [(facts["verdicts"][number], f"In the pooled cubes: {facts['reasons'][number]}")]
    if own != "trust":
        findings.append((own, f"Here: {own_reason}"))
    if blurred:
        findings.append(("caution", f"Its line {_BLURRED}"))
    if left > LARGEST_MISFIT:
        findings.append(("caution", "The shared spectra do not fit this cube."))
    findings.sort(key=lambda finding: -_VERDICTS.index(finding[0]))
    return str(findings[0][0]), " ".join(reason for _, reason in findings)
