"""What the page holds along the spectral axis."""

from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.report.packing import Packer
from unmixcore.report.subject import Subject
from unmixcore.results.axis_views import axis_views
from unmixcore.results.lines import speed_per_unit
from unmixcore.results.pictures import DASHES, binned
from unmixcore.results.typesetting import typeset
from unmixcore.results.zarr_store import result_axis

_CURVES = (
    "spectra", "spectra_lower", "spectra_upper", "ambiguity_lower", "ambiguity_upper",
    "noise_spectrum", "channel_width", "baseline_shapes", "transmission",
)  # fmt: skip
_OF_PARTS = _CURVES[:3]
_AXIS_BYTES = 3 * 8 + 4 + 1  # a channel's place in three views, its number, and its flag


class Overlay(NamedTuple):
    """Another method's spectra in the order of the leading one's; NaN without a match."""

    method: str
    spectra: Floats


class Channels(NamedTuple):
    """The channels on show, in order along the axis, and how many of them make a bin."""

    numbers: Integers
    step: int

    @classmethod
    def at_most(cls, bins: int, result: xr.Dataset, window: slice) -> "Channels":
        numbers = np.arange(result.sizes["spectral"])[window]
        order = np.argsort(result["spectral"].values[window], kind="stable")
        return cls(numbers[order], -(-len(numbers) // bins))

    @property
    def bins(self) -> int:
        return -(-len(self.numbers) // self.step)

    def of(self, values: Any, first: int = 0) -> Floats:
        """The bins of `values`, whose last axis begins at the channel `first`."""
        return binned(values[..., self.numbers - first], self.step, (-1,))


def channel_bytes(subject: Subject, overlays: list[Overlay]) -> int:
    result = subject.groups
    values = sum(result[name].size for name in _CURVES if name in result)
    values += sum(subject.parts[name].size for name in _OF_PARTS if name in result)
    values += sum(other.spectra.size for other in overlays)
    return _AXIS_BYTES + 4 * values // result.sizes["spectral"]


def describe(
    subject: Subject, overlays: list[Overlay], channels: Channels, pack: Packer
) -> dict[str, Any]:
    result = subject.groups
    flux_unit = result["residual_rms"].attrs["units"]
    axis = result_axis(result)
    speed = speed_per_unit(axis, float(np.median(axis.values)))
    axes = [
        {
            "label": view.label,
            "unit": typeset(view.unit),
            "values": pack.doubles(channels.of(view.values)),
            "stretch": speed if view.unit == "km/s" else view.stretch,
            "integralUnit": typeset(flux_unit, view.unit),
        }
        for view in axis_views(axis)
    ]
    curves = {
        name: pack.floats(channels.of(result[name].values)) for name in _CURVES if name in result
    }
    curves["channel_used"] = pack.flags(channels.of(result["channel_used"].values) > 0)
    if "channel_band" in result:
        curves["channel_band"] = pack.integers(
            result["channel_band"].values[channels.numbers[:: channels.step]]
        )
    return {
        "axes": axes,
        "channelStep": channels.step,
        "channels": pack.integers(channels.numbers[:: channels.step]),
        "curves": curves,
        "partCurves": {
            name: pack.floats(channels.of(subject.parts[name].values))
            for name in _OF_PARTS
            if name in result
        },
        "overlays": [
            {"method": method, "spectra": pack.floats(channels.of(spectra)), "dash": dash}
            for (method, spectra), dash in zip(overlays, cycle(DASHES))
        ],
    }
