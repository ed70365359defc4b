"""The colours and the pictures that the report and the figures for papers share."""

import numpy as np
import xarray as xr

from unmixcore.numerics.arrays import Floats, Mask, reduce_runs
from unmixcore.results.groups import by_group, signs
from unmixcore.results.schema import component_numbers

# Okabe and Ito's colour-blind safe set, continued with Paul Tol's muted and light ones.
_COLOURS = (
    "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#332288", "#999933",
    "#882255", "#44aa99", "#117733", "#aa4499", "#ddcc77", "#cc6677", "#77aadd", "#663333",
)  # fmt: skip
# Lengths of dashes and gaps, for each method that is drawn over the leading one.
DASHES = ((5, 2), (1, 1.5), (6, 2, 1, 2), (2.5, 1), (9, 2), (4, 1, 1, 1, 1, 1), (1, 4), (12, 4))
BLANK = "#d9d9d9"
DIMMED = 0.2  # a component's level in the composite where it is not detected


def colour(result: xr.Dataset, place: int) -> str:
    """It goes with the component's number, and so is the same in all cubes that share it."""
    return _COLOURS[component_numbers(result)[place] % len(_COLOURS)]


def step_for(result: xr.Dataset, most: int) -> int:
    """The side of the bins that leave a map with at most `most` pixels along each side."""
    return -(-max(result.sizes["y"], result.sizes["x"]) // most)


def binned(values: Floats, step: int, axes: tuple[int, ...] = (-2, -1)) -> Floats:
    """Means of the values that are not NaN, over bins of `step`. The last bin may be short."""
    if step == 1:
        return values
    if values.ndim > 2 and len(values):  # one at a time, since large maps fill the memory
        return np.array([binned(part, step, axes) for part in values])
    known = ~np.isnan(values)
    total, count = np.where(known, values, 0.0), known
    for axis in axes:
        total = reduce_runs(np.add, total, step, axis, np.float64)
        count = reduce_runs(np.add, count, step, axis, np.int32)
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)


def misfit_map(result: xr.Dataset) -> Floats:
    """Each pixel's residual, less any baseline, over its noise. It is one for a perfect fit."""
    residual, noise = result["residual_rms"].values, result["noise_rms"].values
    if "baseline_rms" in result:
        residual = np.sqrt(np.maximum(residual**2 - result["baseline_rms"].values ** 2, 0))
    return residual / np.where(noise > 0, noise, np.nan)


def composite_image(result: xr.Dataset, most: int) -> Floats:
    """A (y, x, 3) picture of all groups on black. It is grey where none has a value.

    An absorber is bright where it absorbs.
    """
    result, step = by_group(result), step_for(result, most)
    maps, residual = (binned(result[name].values, step) for name in ("abundance", "residual_rms"))
    maps = maps * signs(result)[:, None, None]
    missing = np.isnan(maps).all(axis=0) if len(maps) else np.isnan(residual)
    total, brightest = np.zeros(missing.shape), np.zeros(missing.shape)
    mixed = np.zeros((*missing.shape, 3))
    for n, (image, found) in enumerate(
        zip(np.nan_to_num(maps), detections(result, step), strict=True)
    ):
        level = np.clip(image / full_colour_level(image, found), 0, 1) * np.where(found, 1, DIMMED)
        hue = _rgb(colour(result, n))
        mixed += level[..., None] * hue / hue.max() ** 0.5
        total += level
        brightest = np.maximum(brightest, level)
    picture = mixed * (brightest**0.7 / np.maximum(total, 1e-12))[..., None]
    return np.where(np.expand_dims(missing, -1), _rgb(BLANK), picture.clip(0, 1))


def detections(result: xr.Dataset, step: int) -> Mask:
    """The bins in which each component is detected: all of them, if the method does not say."""
    found = result["detected"] if "detected" in result else result["abundance"].notnull()
    return binned(found.values, step) > 0


def full_colour_level(image: Floats, found: Mask) -> float:
    """Below a few hot pixels, but above the noise around a compact source in a wide field."""
    values = np.nan_to_num(image[found] if found.any() else image)
    return float(max(np.percentile(values, 99.7), values.max() / 3, 0)) or 1.0


def is_compact(image: Floats) -> bool:
    """Whether a bright nucleus would leave the rest of a linear map blank."""
    values = np.append(image[~np.isnan(image)], 0)
    return bool(np.percentile(values, 97) < 0.15 * values.max())


def is_ambiguous(result: xr.Dataset, component: int) -> bool:
    """Whether the spectra that fit as well differ enough to be worth drawing."""
    return "ambiguity_lower" in result and bool(result["ambiguity"].values[component] > 0.07)


def _rgb(code: str) -> Floats:
    return np.array(list(bytes.fromhex(code[1:]))) / 255
