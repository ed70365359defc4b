"""What the page holds on the sky."""

import math
from typing import Any

import xarray as xr

from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.report.packing import Packer
from unmixcore.report.wording import typeset
from unmixcore.results import pictures
from unmixcore.results.model import velocity_maps, width_maps
from unmixcore.results.schema import component_numbers

_MAPS = ("abundance", "abundance_denoised", "residual_rms", "noise_rms")
_TERMS = ("variation_rms", "baseline_rms")  # zero in most cubes, and then not drawn
_MASKS = ("detected", "pixel_used")
_MOTIONS = {"velocity": ("moves", velocity_maps), "width": ("broadens", width_maps)}


def describe(result: xr.Dataset, room: float, pack: Packer) -> dict[str, Any]:
    """The maps, binned as little as lets them fit in `room` bytes."""
    images = {name: result[name].values for name in _MAPS if name in result}
    images |= {n: result[n].values for n in _TERMS if n in result and (result[n].values > 0).any()}
    images["misfit"] = pictures.misfit_map(result)
    motions = {name: make(result) for name, (flag, make) in _MOTIONS.items() if _any(result, flag)}
    images |= {name: image.values for name, image in motions.items()}
    masks = {name: result[name].values for name in _MASKS if name in result}

    rows, columns = result.sizes["y"], result.sizes["x"]
    needed = 4 * sum(image.size for image in images.values()) + sum(m.size for m in masks.values())
    step = _step(rows, columns, int(room * rows * columns / needed))
    images = {name: pictures.binned(image, step) for name, image in images.items()}
    return {
        "field": {
            "columns": columns,
            "rows": rows,
            "left": int(result["x"].values[0]),
            "bottom": int(result["y"].values[0]),
        },
        "mapStep": step,
        "motion": {
            name: {"label": image.attrs["long_name"], "unit": typeset(image.attrs["units"])}
            for name, image in motions.items()
        },
        "maps": {name: pack.floats(image) for name, image in images.items()}
        | {name: pack.flags(pictures.binned(mask, step) > 0) for name, mask in masks.items()},
        "dimmed": pictures.DIMMED,
        "components": [
            _component(result, n, image, found)
            for n, (image, found) in enumerate(
                zip(images["abundance"], pictures.detections(result, step), strict=True)
            )
        ],
    }


def _any(result: xr.Dataset, flag: str, components: int | slice = slice(None)) -> bool:
    return flag in result and bool(result[flag].values[components].any())


def _step(rows: int, columns: int, most: int) -> int:
    """The side of the smallest bins of which there are at most `most`."""
    step = max(math.isqrt(rows * columns // most), 1)
    while -(-rows // step) * -(-columns // step) > most:
        step += 1
    return step


def _component(result: xr.Dataset, n: int, image: Floats, found: Mask) -> dict[str, Any]:
    component = {
        "number": component_numbers(result)[n],
        "label": str(result["label"].values[n]),
        "colour": pictures.colour(result, n),
        "fullColour": pictures.full_colour_level(image, found),
        "compact": pictures.is_compact(image),
        "ambiguous": pictures.is_ambiguous(result, n),
        "motions": [name for name, (flag, _) in _MOTIONS.items() if _any(result, flag, n)],
    }
    if "purest_x" in result:
        component["purest"] = {
            axis: int(result[f"purest_{axis}"].values[n] - result[axis].values[0]) for axis in "xy"
        }
    return component
