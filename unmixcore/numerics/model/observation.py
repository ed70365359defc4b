"""The data that are fitted, with their noise, their axis, their sky and their instrument."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.lowrank import weighted_grams
from unmixcore.numerics.model.grid import Grid
from unmixcore.numerics.model.sky import Sky
from unmixcore.numerics.noise.correlation import correlation_length


class Instrument(NamedTuple):
    """What every pixel shares, by channel. It records `offset + transmission * light`."""

    offset: Floats  # sky lines, or the dip that emission in an off position leaves
    transmission: Floats
    weight: Floats  # under one where sky residuals scatter more than the noise says

    @classmethod
    def perfect(cls, channels: int) -> "Instrument":
        return cls(np.zeros(channels), np.ones(channels), np.ones(channels))


@dataclass(frozen=True)
class Observation:
    data: Floats  # (pixel, channel) float32: the light, corrected for `instrument`, times `root`
    root: Floats  # one over each voxel's noise; zero in a gap
    correlation: Floats  # of the noise between channels, from lag zero on
    grid: Grid
    sky: Sky
    baselines: Floats  # (baseline, channel), at their RMS amplitude in a pixel of unit noise
    instrument: Instrument
    radio: bool  # there, neither a continuum nor the air has lines of its own
    counted: bool = False  # whether its noise is that of photons, which is known and has no median

    @cached_property
    def channels(self) -> Floats:
        """How many have data, in each pixel."""
        return np.maximum(np.einsum("pc->p", np.sign(self.root)).astype(float), 1.0)

    @cached_property
    def energy(self) -> Floats:
        return np.einsum("pc,pc->p", self.data, self.data).astype(float)

    @cached_property
    def channel_root(self) -> Floats:
        """Each channel's `root`, averaged over the pixels."""
        return np.einsum("pc->c", self.root).astype(float) / len(self.root)

    @cached_property
    def pixel_root(self) -> Floats:
        """Each pixel's `root`, averaged over the channels."""
        return np.einsum("pc->p", self.root).astype(float) / self.root.shape[1]

    @cached_property
    def noise_length(self) -> float:
        """Channels to an independent sample."""
        return max(correlation_length(self.correlation), 1.0)

    @cached_property
    def baseline_equations(self) -> tuple[Floats, Floats]:
        """Their Gram matrices and projections. Their shapes' amplitudes are their prior."""
        if not len(self.baselines):
            return np.zeros((len(self.data), 0, 0)), np.zeros((len(self.data), 0), np.float32)
        grams = weighted_grams(self.root**2, self.baselines)
        np.einsum("pbb->pb", grams)[:] += self.pixel_root[:, None] ** 2 + 1e-30
        return grams, (self.data * self.root) @ self.baselines.T.astype(np.float32)

    @property
    def finest_width(self) -> float:
        """What smoothed the noise over its length has made every line at least this wide."""
        return self.noise_length / (2 * np.sqrt(np.pi))

    def corrected(self, more: Instrument) -> "Observation":
        """With what `more` describes taken out as well."""
        offset, transmission, weight = (values.astype(np.float32) for values in more)
        old = self.instrument
        return replace(
            self,
            data=(self.data - self.root * offset) * weight,
            root=self.root * (transmission * weight),
            instrument=Instrument(
                old.offset + old.transmission * more.offset,
                old.transmission * more.transmission,
                old.weight * more.weight,
            ),
        )

    def mirrored(self) -> "Observation":
        """With its channels in the opposite order."""
        data, root, baselines = (v[:, ::-1].copy() for v in (self.data, self.root, self.baselines))
        grid, instrument = self.grid.mirrored(), Instrument(*(v[::-1] for v in self.instrument))
        return replace(
            self, data=data, root=root, grid=grid, baselines=baselines, instrument=instrument
        )

    def thinned(self, stride: int) -> tuple["Observation", Mask]:
        """Every so many rows and columns, and which pixels those are."""
        layout = self.sky.layout
        patch, y, x = np.unravel_index(layout.positions, layout.shape)
        kept = (y % stride == 0) & (x % stride == 0)
        shape = (layout.shape[0], *(-(-side // stride) for side in layout.shape[1:]))
        positions = np.ravel_multi_index((patch[kept], y[kept] // stride, x[kept] // stride), shape)
        sky = Sky(Layout(shape, positions), self.sky.beam_area / stride**2)
        return replace(self, data=self.data[kept], root=self.root[kept], sky=sky), kept
