"""A result's fitted channels in order of Doppler shift, and positions among them in any unit.

A `place` is a fractional index into these channels.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from unmixcore.motion import LIGHT_KMS
from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.readers.spectral_axis import SpectralAxis, kind_of_unit
from unmixcore.results.axis_views import WIDEST_LINE_BAND, AxisView, in_velocity
from unmixcore.results.common_units import frequencies
from unmixcore.results.doppler import doppler_coordinate
from unmixcore.results.zarr_store import result_axis

_UNUSED = ["example", "rank", "paper_rank", "count"]  # they would only slow every selection
Places = float | list[float] | Floats


class Band(NamedTuple):
    result: xr.Dataset  # with these channels only
    channels: Integers  # where they lie on the whole axis
    axis: SpectralAxis
    widths: Floats
    spectra: Floats
    baselines: Floats  # the shapes of what the instrument adds
    transmission: Floats
    largest_shift: float
    own_speeds: AxisView | None  # a line cube's axis in km/s
    measure: str  # what the axis's unit is of
    doppler: Floats
    unit: str  # of `doppler`, and of all shifts
    frequency: Floats | None  # in Hz
    is_line_cube: bool  # whether its axis was made for one transition

    @property
    def size(self) -> int:
        return len(self.channels)

    def at(self, values: Floats, place: Places) -> Floats:
        """Values that are given for each channel, between channels."""
        return np.asarray(np.interp(place, np.arange(self.size), values))

    def place_of(self, doppler: Places) -> Floats:
        return np.asarray(np.interp(doppler, self.doppler, np.arange(self.size)))

    def moved(self, place: float, shift: float) -> float:
        return float(self.place_of(self.at(self.doppler, place) + shift))

    def step(self, place: float) -> float:
        """The width of a channel there, in `unit`."""
        near = self.doppler[max(round(place) - 2, 0) : round(place) + 3]
        steps = sorted(np.diff(near).tolist())
        return steps[len(steps) // 2] or float(np.ptp(self.doppler)) / self.size

    @property
    def stretch(self) -> Floats:
        """Minus the log of the frequency, to which a redshift adds the log of 1 + z."""
        assert self.frequency is not None
        return -np.log(self.frequency)

    def place_at(self, stretch: float) -> float:
        """NaN beyond the band."""
        return float(np.interp(stretch, self.stretch, np.arange(self.size), np.nan, np.nan))

    def velocities(self, rest: float | None) -> tuple[Floats, str] | None:
        """Each channel's velocity against a rest frequency, or the axis's own, and its name.

        A velocity axis keeps its convention. Else it is the one that is linear in the axis.
        """
        own = self.own_speeds
        if rest is None or self.frequency is None or rest == self.axis.rest_frequency:
            if own is not None:
                return own.values, own.label
            if rest is None or self.frequency is None:
                return None
        if self.measure == "VELO":
            observed = SpectralAxis(self.frequency, "Hz", "FREQ", rest)
            speeds = SpectralAxis(self.axis.values, "km/s", self.axis.kind, rest).convert(observed)
            return speeds, self.axis.label
        if self.measure in ("WAVE", ""):
            return LIGHT_KMS * (rest / self.frequency - 1), "Optical velocity"
        return LIGHT_KMS * (1 - self.frequency / rest), "Radio velocity"


def band_of(result: xr.Dataset) -> Band:
    whole = result_axis(result)
    used = np.flatnonzero(result["channel_used"].values)
    doppler, frequency = doppler_coordinate(whole), frequencies(result)
    channels = used[np.argsort(doppler.values[used], kind="stable")]
    has_rest = whole.rest_frequency and np.ptp(doppler.values[used]) < WIDEST_LINE_BAND
    is_velocity = doppler.unit == "km/s" and (doppler.absolute or whole.kind == "ZOPT")
    is_line_cube, axis = (
        bool(has_rest or is_velocity),
        replace(whole, values=whole.values[channels]),
    )
    fitted = result.drop_dims(_UNUSED, errors="ignore").isel(spectral=channels)
    shapes = (
        fitted["baseline_shapes"].values if "baseline_maps" in fitted else np.zeros((0, len(used)))
    )
    return Band(
        result=fitted,
        channels=channels,
        axis=axis,
        widths=fitted["channel_width"].values,
        spectra=np.nan_to_num(fitted["spectra"].values),
        baselines=np.nan_to_num(shapes),
        transmission=np.maximum(np.asarray(fitted.get("transmission", np.ones(len(used)))), 1e-3),
        largest_shift=float(np.nanmax(np.abs(np.asarray(fitted.get("shift", 0))), initial=0)),
        own_speeds=in_velocity(axis) if is_line_cube else None,
        measure=kind_of_unit(axis.unit),
        doppler=doppler.values[channels],
        unit=doppler.unit,
        frequency=frequency[channels] if frequency is not None and doppler.unit == "km/s" else None,
        is_line_cube=is_line_cube,
    )
