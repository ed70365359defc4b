"""The unbiased map of all of a group's light, its noise, and the aperture that holds it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from unmixcore.measure.band import Band
from unmixcore.measure.groups import Group
from unmixcore.measure.lines import Line
from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.photometry.apertures import aperture
from unmixcore.numerics.photometry.fluxes import steadied


class GroupMap:
    """`image` and `variance` are in `unit`, in which light is positive and squares fit float32."""

    def __init__(self, band: Band, group: Group, lines: Sequence[Line], maps: Floats) -> None:
        result, self.group = band.result, group
        self.values, self.error = _summed(band, group, lines, maps)
        self.unit = group.sign * (float(np.nanmax(self.error, initial=0)) or 1)
        self.copies = result["bin_size"].values  # in a binned cube, they share their noise
        self.beam_area = float(result.attrs["noise"]["beam_area"])
        self.flux, self.flux_error = (
            float(result[name].values[group.members[0]])
            for name in ("group_flux", "group_flux_error")
        )

    @property
    def image(self) -> Floats:
        return np.nan_to_num((self.values / self.unit).astype(np.float32), copy=False)

    @cached_property
    def variance(self) -> Floats:
        return steadied(self.error / abs(self.unit), self.beam_area) * self.copies

    @cached_property
    def inside(self) -> Mask:
        detected = self.group.detected & np.isfinite(self.variance)
        return aperture(self.image, self.variance, detected, self.beam_area)


def _summed(band: Band, group: Group, lines: Sequence[Line], maps: Floats) -> tuple[Floats, Floats]:
    """A group's components trade their light, so their errors overstate that of their sum."""
    result, members = band.result, group.members
    if len(members) == 1:
        return result["unclipped"].values[members[0]], result["abundance_error"].values[members[0]]
    own = [n for n, line in enumerate(lines) if line.is_fitted and line.summed.groups[0] is group]
    if own and lines[own[0]].summed.bare:
        flux, error = maps[:, own]
        error = np.where(np.isnan(flux).all(axis=0), np.nan, np.nansum(error**2, axis=0) ** 0.5)
        return np.nansum(flux, axis=0), error
    flux, error = (result[name].values[members] for name in ("unclipped", "abundance_error"))
    correlation = result.attrs["noise"]["channel_correlation"]
    of_a_plain_sum = result["noise_rms"].values * np.sqrt(np.sum(band.widths**2) * correlation)
    return flux.sum(axis=0), np.minimum(np.sum(error**2, axis=0) ** 0.5, of_a_plain_sum)
