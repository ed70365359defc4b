"""What the page holds on the sky."""

import math
from typing import Any

import xarray as xr

from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.report.packing import Packer
from unmixcore.report.subject import Subject
from unmixcore.results import pictures
from unmixcore.results.groups import signs
from unmixcore.results.typesetting import typeset

_MAPS = ("abundance", "abundance_denoised", "residual_rms", "noise_rms")
_TERMS = ("variation_rms", "baseline_rms")  # zero in most cubes, and then not drawn
_MASKS = ("detected", "pixel_used")
DETAIL_SHARE = 0.5  # of the room, at most, for the maps of single components and lines


def describe(subject: Subject, room: float, pack: Packer) -> dict[str, Any]:
    """The maps, binned as little as lets them fit in `room` bytes."""
    groups, start = subject.groups, len(pack)
    details = _details(subject)
    detail_step = _step(groups, DETAIL_SHARE * room, sum(map(_bytes, details.values())))
    packed = {name: pack.floats(pictures.binned(m, detail_step)) for name, m in details.items()}

    images = {name: groups[name].values for name in _MAPS if name in groups}
    images |= {n: groups[n].values for n in _TERMS if n in groups and (groups[n].values > 0).any()}
    images["misfit"] = pictures.misfit_map(groups)
    masks = {name: groups[name].values for name in _MASKS if name in groups}
    fields = [field.values for own in subject.fields for field in own.values()]
    needed = sum(map(_bytes, [*images.values(), *masks.values(), *fields]))
    step = _step(groups, room - (len(pack) - start), needed)
    images = {name: pictures.binned(image, step) for name, image in images.items()}
    each = zip(images["abundance"], pictures.detections(groups, step), signs(groups), strict=True)
    return {
        "field": {
            "columns": groups.sizes["x"],
            "rows": groups.sizes["y"],
            "left": int(groups["x"].values[0]),
            "bottom": int(groups["y"].values[0]),
            "cube": groups.attrs["input"]["shape"][:0:-1],
        },
        "mapStep": step,
        "detailStep": detail_step,
        "details": packed,
        "maps": {name: pack.floats(image) for name, image in images.items()}
        | {name: pack.flags(pictures.binned(mask, step) > 0) for name, mask in masks.items()},
        "dimmed": pictures.DIMMED,
        "groups": [
            _group(groups, n, *own) | {"fields": _fields(subject.fields[n], step, pack)}
            for n, own in enumerate(each)
        ],
        "parts": [
            {"label": str(label), "sign": sign}
            for label, sign in zip(subject.parts["label"].values, signs(subject.parts), strict=True)
        ],
    }


def _details(subject: Subject) -> dict[str, Floats]:
    names = ("abundance", "line_flux", "line_flux_error")
    return {name: subject.parts[name].values for name in names if name in subject.parts}


def _bytes(image: Floats | Mask) -> int:
    return image.size * (1 if image.dtype == bool else 4)


def _step(result: xr.Dataset, room: float, needed: int) -> int:
    """The side of the smallest bins that bring `needed` bytes of maps within `room`."""
    rows, columns = result.sizes["y"], result.sizes["x"]
    most = max(int(room * rows * columns / max(needed, 1)), 1)
    step = max(math.isqrt(rows * columns // most), 1)
    while -(-rows // step) * -(-columns // step) > most:
        step += 1
    return step


def _fields(fields: dict[str, xr.DataArray], step: int, pack: Packer) -> dict[str, Any]:
    return {
        name: {
            "label": field.attrs["long_name"],
            "unit": typeset(field.attrs["units"]),
            "image": pack.floats(pictures.binned(field.values, step)),
        }
        for name, field in fields.items()
    }


def _group(groups: xr.Dataset, n: int, image: Floats, found: Mask, sign: float) -> dict[str, Any]:
    group = {
        "label": str(groups["label"].values[n]),
        "colour": pictures.colour(groups, n),
        "sign": sign,
        "fullColour": sign * pictures.full_colour_level(sign * image, found),
        "compact": pictures.is_compact(sign * image),
        "ambiguous": pictures.is_ambiguous(groups, n),
    }
    if "purest_x" in groups:
        group["purest"] = {
            axis: int(groups[f"purest_{axis}"].values[n] - groups[axis].values[0]) for axis in "xy"
        }
    return group
