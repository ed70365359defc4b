"""The data that are fitted, the model's parameters, and how well these fit those."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, SupportsIndex

import numpy as np
from scipy import ndimage

from unmixcore.numerics.arrays import Floats, Integers, Mask
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.moving import kernels
from unmixcore.numerics.moving.grid import Grid
from unmixcore.numerics.moving.sky import Sky
from unmixcore.numerics.nnls import solve_gram
from unmixcore.numerics.noise.correlation import correlation_length

DETECTION = 4.0  # sigma. Noise passes it in 3 of 100,000 independent places
FIELD_PRIOR = 0.5  # how far other fields may be off, in line widths or in log variance
LONGEST_STEP = 1.5  # in those units. A line says nothing of longer ones
PRECISION = 1e-3  # of a pixel's signal: what interpolation leaves counts as noise


@dataclass(frozen=True)
class Pixels:
    data: Floats  # (pixel, channel) float32, times `root`
    root: Floats  # one over each voxel's noise; zero in a gap
    correlation: Floats  # of the noise between channels, from lag zero on
    grid: Grid
    sky: Sky

    @cached_property
    def channels(self) -> Floats:
        return np.maximum(np.count_nonzero(self.root, axis=1), 1.0)

    @cached_property
    def energy(self) -> Floats:
        return np.einsum("pc,pc->p", self.data, self.data).astype(float)

    @cached_property
    def signal(self) -> float:
        """The data's squares beyond noise."""
        return float(self.energy.sum() - self.channels.sum())

    @cached_property
    def typical_root(self) -> Floats:
        """Each channel's `root`, averaged over the pixels."""
        return self.root.mean(axis=0, dtype=float)

    @cached_property
    def noise_length(self) -> float:
        """Channels to an independent sample."""
        return max(correlation_length(self.correlation), 1.0)

    @cached_property
    def pixel_root(self) -> Floats:
        """Each pixel's `root`, averaged over the channels."""
        return self.root.mean(axis=1, dtype=float)

    def thinned(self, stride: int) -> tuple["Pixels", Mask]:
        """Every so many rows and columns, and which pixels those are."""
        layout = self.sky.layout
        patch, y, x = np.unravel_index(layout.positions, layout.shape)
        kept = (y % stride == 0) & (x % stride == 0)
        shape = (layout.shape[0], *(-(-side // stride) for side in layout.shape[1:]))
        positions = np.ravel_multi_index((patch[kept], y[kept] // stride, x[kept] // stride), shape)
        sky = Sky(Layout(shape, positions), self.sky.beam_area / stride**2)
        return replace(self, data=self.data[kept], root=self.root[kept], sky=sky), kept


def noise_gain(rows: Floats, correlation: Floats) -> Floats:
    """The noise variance along each of `rows`, over what independent channels would give."""
    window = np.r_[correlation[:0:-1], correlation]
    spread = np.sum(ndimage.correlate1d(rows, window, mode="constant") * rows, axis=-1)
    return np.maximum(spread / (np.sum(rows**2, axis=-1) + 1e-300), 0.1)


class Model(NamedTuple):
    """Every array runs over components first."""

    spectra: Floats  # (component, channel), as in a typical pixel
    width: Floats  # of their lines
    shift: Floats  # (component, pixel)
    spread: Floats  # log of the lines' variance over the typical one
    moves: Mask
    broadens: Mask
    known: Mask  # whether the spectrum was given, and so stays as it is

    @property
    def kinds(self) -> int:
        """Of rows that a step in the fields needs."""
        return 2 + int(self.broadens.any())

    def take(self, components: Integers | Mask) -> "Model":
        return Model(*(values[components] for values in self))  # type: ignore[arg-type]

    def join(self, other: "Model") -> "Model":
        return Model(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))

    def changed(self, component: int, **values: Any) -> "Model":
        copies = {name: getattr(self, name).copy() for name in values}
        for name, value in values.items():
            copies[name][component] = value
        return self._replace(**copies)

    def profiles(self, grid: Grid, pixels: Any = slice(None)) -> kernels.Profiles:
        shift, spread = self.shift[:, pixels], self.spread[:, pixels]
        return kernels.profiles(grid, self.spectra, self.width, shift, spread)


def at_rest(pixels: Pixels, spectra: Floats, known: bool = False) -> Model:
    """Components that are free to move, but have not yet."""
    shape, yes = (len(spectra), len(pixels.data)), np.ones(len(spectra), bool)
    widths = np.array([pixels.grid.line_width(spectrum) for spectrum in spectra])
    return Model(spectra, widths, np.zeros(shape), np.zeros(shape), yes, ~yes, yes & known)


class Measurement(NamedTuple):
    """What each pixel alone says of a parameter, as (component, pixel) arrays."""

    value: Floats
    information: Floats

    def of(self, component: SupportsIndex) -> tuple[Floats, Floats]:
        return self.value[component], self.information[component]


class Fit:
    """A model with its best abundances, and all that follows from them, computed when needed."""

    def __init__(self, pixels: Pixels, model: Model, kinds: int = 1) -> None:
        """`kinds` of rows are made at once: see `kernels.normal_equations`."""
        self.pixels, self.model, self.count = pixels, model, len(model.spectra)
        self.profiles = model.profiles(pixels.grid)
        self.grams, self.projections = kernels.normal_equations(
            self.profiles, pixels.data, pixels.root, kinds
        )
        own = slice(self.count)
        self.abundance = solve_gram(self.grams[:, own, own], self.projections[:, own]).T

    @property
    def residual(self) -> Floats:
        """As large as the data, and quickly made, so it is not kept."""
        return kernels.residuals(self.profiles, self.abundance, self.pixels.data, self.pixels.root)

    @cached_property
    def squares(self) -> Floats:
        """Of each pixel's residual. `PRECISION` hides the rounding in this difference."""
        fitted = np.einsum("pk,kp->p", self.projections[:, : self.count], self.abundance)
        return np.maximum(self.pixels.energy - fitted, 0)

    @cached_property
    def scatter(self) -> Floats:
        """Each pixel's residual variance. Misfit thus counts as noise in every error and test."""
        pixels = self.pixels
        lost = np.minimum(self.gains[0] @ (self.abundance > 0), pixels.channels / 2)
        floor = PRECISION**2 * (pixels.energy + PRECISION * pixels.energy.mean()) + 1e-30
        return (self.squares + floor) / np.maximum(pixels.channels - lost, 1)

    @cached_property
    def unexplained(self) -> float:
        """The squares beyond noise, and at least as many as a few more parameters would take."""
        return float(max(self.squares.sum() - self.pixels.channels.sum(), 4 * len(self.squares)))

    @cached_property
    def gains(self) -> Floats:
        """(3, component): the noise gains of abundance, shift and spread."""
        slope = np.gradient(self.model.spectra, axis=1)
        rows = np.array([self.model.spectra, slope, np.gradient(slope, axis=1)])
        return noise_gain(rows * self.pixels.typical_root, self.pixels.correlation)

    @cached_property
    def unclipped(self) -> Measurement:
        """The abundances without their bound at zero, given the fields."""
        information, step = self.linearised(np.zeros((0, self.count, 1)))
        return Measurement(self.abundance + step[0], information[0])

    @cached_property
    def strength(self) -> Floats:
        """Each abundance over its noise: how far the others cannot stand in for it."""
        return self.unclipped.value * np.sqrt(self.unclipped.information)

    @cached_property
    def detected(self) -> Mask:
        """Where a component stands out, alone or with its neighbours."""
        return self.pixels.sky.significant(self.strength, DETECTION)

    def linearised(self, variance: Floats) -> tuple[Floats, Floats]:
        """Information and Gauss-Newton step of the abundances, then of the shifts and spreads.

        `variance` is (0 to 2, component, pixel or 1): how far those fields may be off while any
        other parameter is solved for. Zero holds one fixed.
        """
        kinds, pixels = 1 + len(variance), self.pixels
        if self.projections.shape[1] < kinds * self.count:
            self.grams, self.projections = kernels.normal_equations(
                self.profiles, pixels.data, pixels.root, kinds
            )
        rows = slice(kinds * self.count)
        with np.errstate(divide="ignore"):
            stiffness = self.gains[1:kinds, :, None] * self.scatter / variance
        information, gradient = kernels.linearise(
            self.grams[:, rows, rows],
            self.projections[:, rows],
            self.abundance,
            stiffness.reshape(-1, len(self.scatter)),
        )
        shape = (kinds, self.count, -1)
        step = (gradient / np.where(information > 0, information, np.inf)).reshape(shape)
        return information.reshape(shape) / self.scatter / self.gains[:kinds, :, None], step

    def measured(self, kinds: int) -> list[Measurement]:
        """The shifts and, for three `kinds` of rows, the spreads."""
        model = self.model
        leeway = FIELD_PRIOR * np.array([model.moves * model.width, model.broadens])
        information, step = self.linearised(leeway[: kinds - 1, :, None] ** 2)
        # Noise alone gives an abundance of a sigma or so, and with it a false hold on the fields.
        real = self.detected * np.clip(1 - 1 / np.maximum(self.strength, 1) ** 2, 0, 1)
        limits = LONGEST_STEP * np.array([model.width, np.ones(self.count)])[..., None]
        return [
            Measurement(field + np.clip(own, -limit, limit), real * weight)
            for field, limit, own, weight in zip(
                (model.shift, model.spread), limits, step[1:], information[1:], strict=False
            )
        ]
