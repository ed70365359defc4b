"""What the page's scripts draw, cut to a size that can be mailed.

Channels are binned only if the components' own curves would not fit otherwise. Maps take what
they need, up to a share of the rest, and pixels' spectra fill what is then left.
"""

import math
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.readers.cube import Cube
from unmixcore.report import pixels
from unmixcore.report.packing import Packer
from unmixcore.report.sky import sky_grid
from unmixcore.report.wording import typeset
from unmixcore.results.axis_views import axis_views
from unmixcore.results.pictures import (
    DASHES,
    binned,
    colour,
    full_colour_level,
    is_ambiguous,
    is_compact,
    misfit_map,
)
from unmixcore.results.zarr_store import result_axis

MOST_BYTES = 6_900_000  # 9.2 MB as base64, which leaves 0.8 MB for 64 components' text
CURVE_SHARE, MAP_SHARE = 0.5, 0.6
FEWEST_PIXELS = 16  # whose spectra are held, however long they are

_CURVES = (
    "spectra", "spectra_lower", "spectra_upper", "ambiguity_lower", "ambiguity_upper",
    "noise_spectrum", "channel_width", "baseline_shapes",
)  # fmt: skip
_MAPS = (
    "abundance", "abundance_denoised", "misfit",
    "residual_rms", "noise_rms", "variation_rms", "baseline_rms",
)  # fmt: skip
_MASKS = ("detected", "pixel_used")
_AT_PIXELS = (
    "abundance", "abundance_error", "shift", "shift_error", "baseline_maps",
    "residual_rms", "noise_rms",
)  # fmt: skip


class Overlay(NamedTuple):
    """Another method's spectra on the leading one's axis, in its order; NaN without a match."""

    method: str
    spectra: Floats


class Payload(NamedTuple):
    description: dict[str, Any]  # JSON, with references into `arrays`
    arrays: str
    channel_step: int
    map_step: int
    held: pixels.Selection


def make_payload(result: xr.Dataset, overlays: list[Overlay], cube: Cube | None) -> Payload:
    result = result.assign(misfit=(("y", "x"), misfit_map(result)))
    pack = Packer()
    window = np.arange(result.sizes["spectral"])[cube.window[0] if cube else slice(None)]
    channels = window[np.argsort(result["spectral"].values[window], kind="stable")]
    channel_step = _channel_step(result, overlays, len(channels))
    description = {
        "method": result.attrs["method"],
        "unit": typeset(result["residual_rms"].attrs["units"]),
        "field": {
            "columns": result.sizes["x"],
            "rows": result.sizes["y"],
            "left": int(result["x"].values[0]),
            "bottom": int(result["y"].values[0]),
        },
        "sky": sky_grid(result, pack),
        "eigenvalues": pack.floats(result["eigenvalues"].values),
        **_along_axis(result, overlays, channels, channel_step, pack),
    }

    pixel_bytes = 8 + 4 * (-(-len(channels) // channel_step) + _layers(result, _AT_PIXELS, "y"))
    map_step = _map_step(result, MOST_BYTES - len(pack), pixel_bytes)
    maps = {name: binned(result[name].values, map_step) for name in _MAPS if name in result}
    description["maps"] = {name: pack.floats(values) for name, values in maps.items()} | {
        name: pack.flags(binned(result[name].values, map_step) > 0)
        for name in _MASKS
        if name in result
    }
    description["mapStep"] = map_step
    description["components"] = _components(result, maps["abundance"])

    if cube:
        held = pixels.select(result, cube, (MOST_BYTES - len(pack)) // pixel_bytes)
        spectra = pixels.read_spectra(cube, held, channels - window[0], channel_step)
        data = pack.floats(spectra, cube.scale)
    else:
        held = pixels.examples(result)
        data = pack.floats(
            binned(result["example_spectra"].values[:, channels], channel_step, (1,))
        )
    description["pixels"] = {
        "complete": held.spacing == 1,
        "x": pack.integers(held.x),
        "y": pack.integers(held.y),
        "data": data,
    } | {
        name: pack.floats(result[name].values[..., held.y, held.x])
        for name in _AT_PIXELS
        if name in result
    }
    return Payload(description, pack.text(), channel_step, map_step, held)


def _layers(result: xr.Dataset, names: tuple[str, ...], dimension: str) -> int:
    """How many curves or maps these variables hold. `dimension` is the first of each."""
    return sum(
        math.prod(result[name].shape[: result[name].dims.index(dimension)])
        for name in names
        if name in result
    )


def _channel_step(result: xr.Dataset, overlays: list[Overlay], channels: int) -> int:
    curves = _layers(result, _CURVES, "spectral") + sum(len(other.spectra) for other in overlays)
    axes = 8  # three views in double precision, the channel's number, and whether it was fitted
    return math.ceil(4 * (curves + axes + FEWEST_PIXELS) * channels / (CURVE_SHARE * MOST_BYTES))


def _map_step(result: xr.Dataset, room: int, pixel_bytes: int) -> int:
    rows, columns = result.sizes["y"], result.sizes["x"]
    each = 4 * _layers(result, _MAPS, "y") + _layers(result, _MASKS, "y")
    room = min(int(MAP_SHARE * room), room - FEWEST_PIXELS * pixel_bytes)
    step = max(math.isqrt(each * rows * columns // room), 1)
    while each * -(-rows // step) * -(-columns // step) > room:
        step += 1
    return step


def _along_axis(
    result: xr.Dataset, overlays: list[Overlay], channels: Integers, step: int, pack: Packer
) -> dict[str, Any]:
    def shown(values: Any) -> Floats:
        return binned(values[..., channels], step, (-1,))

    flux_unit = result["residual_rms"].attrs["units"]
    axes = [
        {
            "label": view.label,
            "unit": typeset(view.unit),
            "values": pack.doubles(shown(view.values)),
            "stretch": view.stretch,
            "integralUnit": typeset(f"{flux_unit} {view.unit}".strip()),
        }
        for view in axis_views(result_axis(result))
    ]
    curves = {name: pack.floats(shown(result[name].values)) for name in _CURVES if name in result}
    return {
        "axes": axes,
        "channelStep": step,
        "channels": pack.integers(channels[::step]),
        "curves": curves | {"channel_used": pack.flags(shown(result["channel_used"].values) > 0)},
        "overlays": [
            {"method": other.method, "spectra": pack.floats(shown(other.spectra)), "dash": dash}
            for other, dash in zip(overlays, cycle(DASHES))
        ],
    }


def _components(result: xr.Dataset, maps: Floats) -> list[dict[str, Any]]:
    components = []
    for n, (label, image) in enumerate(zip(result["label"].values, maps, strict=True)):
        component = {
            "label": str(label),
            "colour": colour(n),
            "fullColour": full_colour_level(image),
            "compact": is_compact(image),
            "motions": [],
            "ambiguous": is_ambiguous(result, n),
        }
        if "purest_x" in result:
            component["purest"] = {
                axis: int(result[f"purest_{axis}"].values[n] - result[axis].values[0])
                for axis in "xy"
            }
        components.append(component)
    return components
