"""A model on an observation: its best abundances, and what each pixel says of its parameters."""

from functools import cached_property
from typing import Any, NamedTuple, SupportsIndex

import numpy as np

from unmixcore.numerics.arrays import Floats, Integers, Mask, energy, every_nth, median
from unmixcore.numerics.fit import fields, pixel_sums
from unmixcore.numerics.fit.solve import solve, unbounded
from unmixcore.numerics.model import kernels
from unmixcore.numerics.model.groups import Model
from unmixcore.numerics.model.observation import Observation
from unmixcore.numerics.model.weighting import MEDIAN_SQUARE, noise_gain, noise_variance

DETECTION = 4.0  # sigma. Noise passes it in 3 of 100,000 independent places
FIELD_PRIOR = 0.5  # how far other fields may be off, in line widths or in log variance
LONGEST_STEP = 1.5  # in those units. A line says nothing of longer ones
FEW_VOXELS = 100_000  # that give a variance to half a percent
PRECISION = 1e-3  # of a pixel's signal: what interpolation leaves counts as noise


class Measurement(NamedTuple):
    """What each pixel alone says of a parameter, as (component or group, pixel) arrays."""

    value: Floats
    information: Floats

    def of(self, index: SupportsIndex) -> tuple[Floats, Floats]:
        return self.value[index], self.information[index]

    @property
    def significance(self) -> Floats:
        return self.value * np.sqrt(self.information)


class Fit:
    """All but the abundances is computed when it is first needed."""

    def __init__(self, seen: Observation, model: Model) -> None:
        self.seen, self.model, self.free = seen, model, len(seen.baselines)
        self.profiles = model.profiles(seen.grid)
        self.grams, self.projections = self._equations()
        self.amounts = np.ascontiguousarray(solve(self.grams, self.projections, self.free))
        self.abundance = self.amounts[self.free :]

    def of(self, model: Model) -> "Fit":
        """Another model, on the same data."""
        return Fit(self.seen, model)

    def less(self, abundance: Floats) -> Floats:
        """The weighted data less the baselines, and the components at this `abundance`."""
        seen = self.seen
        amounts = np.vstack([self.amounts[: self.free], abundance])
        return kernels.residuals(self.profiles, amounts, seen.data, seen.root, seen.baselines)

    @property
    def residual(self) -> Floats:
        """As large as the data, and quickly made, so it is not kept."""
        return self.less(self.abundance)

    @property
    def lines(self) -> Floats:
        """The size of the weighted light of all lines, where their groups are detected."""
        light = kernels.light(self.profiles, self._seen_lines)
        return np.abs(np.multiply(light, self.seen.root, out=light), out=light)

    @property
    def _seen_lines(self) -> Floats:
        return self.abundance * (self.detected[self.model.group] & ~self.model.continuum[:, None])

    @cached_property
    def squares(self) -> Floats:
        """Of each pixel's residual. `PRECISION` hides the rounding in this difference."""
        return np.maximum(
            self.seen.energy - np.einsum("pk,kp->p", self.projections, self.amounts), 0
        )

    @cached_property
    def scatter(self) -> Floats:
        """Each pixel's residual variance. Misfit thus counts as noise in every error and test."""
        seen = self.seen
        lost = np.minimum(self.gains @ np.sign(self.abundance), seen.channels / 2)
        floor = PRECISION**2 * (seen.energy + PRECISION * seen.energy.mean()) + 1e-30
        return np.maximum(
            (self.squares + floor) / np.maximum(seen.channels - lost, 1), seen.counted
        )

    @cached_property
    def noise(self) -> float:
        """The variance of the weighted noise: the residual's, where there is no line to misfit."""
        if self.seen.counted:
            return 1.0
        seen, some = (
            self.seen,
            every_nth(len(self.squares), FEW_VOXELS // self.seen.data.shape[1] + 1),
        )
        (residual, lines), root = self._in(np.arange(len(seen.data))[some]), seen.root[some]
        squares = residual[(lines < 1) & (root > 0)] ** 2
        # Curvature holds no misfit at all, but depends on how well the correlation is known.
        bent = noise_variance(residual, root, seen.correlation)
        direct = median(squares) / MEDIAN_SQUARE if squares.size > residual.size / 4 else bent
        return float(np.clip(direct, bent / 2, 2 * bent))

    @cached_property
    def line_misfit(self) -> float:
        """The share of the lines' squares that is left beyond noise, where they are brightest."""
        power = self.power[self.model.lines].sum(axis=0)
        residual, lines = self._in(np.argsort(-power)[: FEW_VOXELS // self.seen.data.shape[1] + 1])
        return float(np.sum(residual**2 - self.noise, where=lines > 1)) / (energy(lines) + 1e-300)

    @cached_property
    def field_freedom(self) -> Floats:
        """The noise that each pixel's fields take up. Smoothing leaves less than one for each."""
        if not (self.model.moves | self.model.broadens).any():
            return np.zeros(len(self.squares))
        information = np.array([own.information for own in self.free_fields])
        shares = np.minimum(self.smoothed.variance * information, 1)
        return np.tensordot(self.group_gains[1:], shares, 2)

    @cached_property
    def unexplained(self) -> float:
        """The squares beyond noise. At least 2% of it, or what a few more parameters take."""
        return float(
            max(
                self.squares.sum() - self.seen.channels.sum(),
                self.seen.channels.sum() * PRECISION * 20,
                4 * len(self.squares),
            )
        )

    @cached_property
    def power(self) -> Floats:
        """(group, pixel): the squares of each group's own weighted light."""
        return pixel_sums.power(self.grams, self.abundance, self.model.group)

    @cached_property
    def mixture(self) -> Floats:
        """(group, component): each group's usual mix of its components, which sums to one."""
        totals = self.model.members * (self.abundance @ self.seen.pixel_root + 1e-30)
        return totals / totals.sum(axis=1, keepdims=True)

    @cached_property
    def knot_spectra(self) -> Floats:
        return self.seen.grid.on_knots(self.model.spectra)

    @cached_property
    def group_spectra(self) -> Floats:
        return self.mixture @ self.model.spectra

    @cached_property
    def gains(self) -> Floats:
        """The noise variance along each spectrum, over what independent channels would give."""
        return noise_gain(self.model.spectra * self.seen.channel_root, self.seen.correlation)

    @cached_property
    def group_gains(self) -> Floats:
        """(3, group): the same along each group's spectrum, its shift and its spread."""
        slope = np.gradient(self.group_spectra, axis=1)
        rows = np.array([self.group_spectra, slope, np.gradient(slope, axis=1)])
        return noise_gain(rows * self.seen.channel_root, self.seen.correlation)

    @cached_property
    def unclipped(self) -> Measurement:
        """The abundances without their bound at zero, given the fields."""
        information, step = unbounded(self.grams, self._gradient(), np.zeros(1))
        information = information[self.free :] / self.scatter / self.gains[:, None]
        return Measurement(self.abundance + step[self.free :], information)

    @cached_property
    def brightness(self) -> Measurement:
        """The same for each group's usual mix, which is known even where its parts are not."""
        if self.model.groups == len(self.model.group):
            return Measurement(*(v[np.argsort(self.model.group)] for v in self.unclipped))
        mix = np.zeros((self.free + self.model.groups, len(self.amounts)))
        mix[: self.free, : self.free] = np.eye(self.free)
        mix[self.free :, self.free :] = self.mixture
        grams = pixel_sums.mixed(self.grams, mix.argmax(axis=0), mix.max(axis=0))
        information, step = unbounded(grams, mix @ self._gradient(), np.zeros(1))
        norms = np.einsum("pgg->gp", grams)[self.free :]
        value = np.sqrt(self.power / (norms + 1e-300)) + step[self.free :]
        return Measurement(
            value, information[self.free :] / self.scatter / self.group_gains[0, :, None]
        )

    @cached_property
    def strength(self) -> Floats:
        """Each group's brightness over its noise: how far the others cannot stand in for it."""
        return self.brightness.significance

    @cached_property
    def detected(self) -> Mask:
        """Where each group stands out, alone or with its neighbours."""
        return self.seen.sky.significant(self.strength, DETECTION) & self.model.present

    def motion(self, g: SupportsIndex, against: Floats | float = 0.0) -> float:
        """The RMS of a group's shifts about their mean, where it shines."""
        shifts = self.model.shift[g] - against
        return float(np.cov(shifts, aweights=self.power[g] + 1e-100, bias=True) ** 0.5)

    def linearised(self, variance: Floats, wanted: Mask) -> tuple[Floats, list[Measurement]]:
        """The abundances' information with the fields free, and a Gauss-Newton step in those.

        Steps are made for the (2, group) `wanted` shifts and spreads. `variance` is (2, group,
        pixel or 1): how far each may be off while any other parameter is solved for.
        """
        numbers = np.where(wanted, np.cumsum(wanted).reshape(wanted.shape) - 1, -1)
        grams, projections = self._equations(self.abundance, numbers.T[self.model.group])
        rows, gains = len(self.amounts), self.group_gains[1:][wanted][:, None]
        stiffness = np.zeros(projections.shape[::-1])
        with np.errstate(divide="ignore"):
            stiffness[rows:] = gains * self.scatter / variance[wanted]
        gradient = pixel_sums.descent(grams, projections, self.amounts)
        information, step = unbounded(grams, gradient, stiffness)
        information /= self.scatter
        steps = np.zeros((2, *wanted.shape, len(grams)))
        steps[0, wanted], steps[1, wanted] = step[rows:], information[rows:] / gains
        abundances = information[self.free : rows] / self.gains[:, None]
        return abundances, [Measurement(*steps[:, kind]) for kind in range(2)]

    def measured(self, every: bool = False) -> list[Measurement]:
        """The shifts and the spreads that are free, or those of `every` group."""
        model = self.model
        free, units = (
            np.array([model.moves, model.broadens]),
            np.array([model.width, 1 + 0 * model.width]),
        )
        steps = self.linearised((FIELD_PRIOR * units * free)[..., None] ** 2, free | every)[1]
        # Noise alone gives an abundance of a sigma or so, and with it a false hold on the fields.
        real = self.detected * np.clip(1 - 1 / np.maximum(self.strength, 1) ** 2, 0, 1)
        # Denoising blurs a continuum's lines, so all pixels would ask to be narrower, without end.
        value, weights = steps[1].value, real * steps[1].information + 1e-100
        blurred = ~(model.lines | model.given)
        value[blurred] -= np.average(value, 1, weights, keepdims=True)[blurred]
        return [
            Measurement(field + np.clip(step.value, -limit, limit), real * step.information)
            for field, limit, step in zip(
                (model.shift, model.spread), LONGEST_STEP * units[..., None], steps, strict=True
            )
        ]

    @cached_property
    def free_fields(self) -> list[Measurement]:
        return self.measured()

    @cached_property
    def smoothed(self) -> fields.Field:
        """The (shift or spread, group, pixel) fields that those give, and the held ones."""
        model = self.model
        values, variance = np.array([model.shift, model.spread]), np.zeros((2, *model.shift.shape))
        for kind, g in np.argwhere([model.moves, model.broadens]):
            (value, information), unit = self.free_fields[kind].of(g), (model.width[g], 1.0)[kind]
            field, variance[kind, g] = fields.smooth(self.seen.sky, value, information, unit)
            if kind or information.any():  # a group that is lost stays where it was
                values[kind, g] = field
        return fields.Field(values, variance)

    def equations_of(self, alone: Model, values: Floats) -> tuple[Floats, Floats]:
        """The squares of one component's weighted profiles, and their products with `values`."""
        seen = self.seen
        grams, projections = kernels.normal_equations(
            alone.profiles(seen.grid), values, seen.root, seen.baselines[:0]
        )
        return grams[:, 0, 0], projections[:, 0]

    def _in(self, pixels: Integers) -> tuple[Floats, Floats]:
        """`residual` and `lines` in some pixels."""
        seen, profiles = self.seen, self.profiles.at(pixels)
        data, root, amounts = seen.data[pixels], seen.root[pixels], self.amounts[:, pixels]
        lines = np.abs(kernels.light(profiles, self._seen_lines[:, pixels])) * root
        return kernels.residuals(profiles, amounts, data, root, seen.baselines), lines

    def _equations(self, *derivatives: Any) -> tuple[Floats, Floats]:
        seen = self.seen
        grams, projections = kernels.normal_equations(
            self.profiles, seen.data, seen.root, seen.baselines, *derivatives
        )
        # A spectrum that falls in a gap would take any abundance at all.
        ridge = PRECISION**3 * np.vecdot(self.model.spectra, self.model.spectra)
        ridge = ridge[:, None] * self.model.present[self.model.group] * seen.pixel_root**2
        pixel_sums.complete(
            grams, projections, *seen.baseline_equations, np.ascontiguousarray(ridge)
        )
        return grams, projections

    def _gradient(self) -> Floats:
        return pixel_sums.descent(self.grams, self.projections, self.amounts)
