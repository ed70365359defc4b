"""The compiled loops over pixels: shifted spectra, their normal equations, and residuals.

Each spectrum is tabulated as a spline at a ladder of widths. A pixel blends the two nearest
rungs, so that its profile and both of its derivatives cost a few products for each channel.
"""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.numerics.compiled import inline, kernel
from unmixcore.numerics.moving.grid import Grid

RUNG = 0.1  # between rungs, in log variance. Blending them errs by 0.1% of a line's peak


class Profiles(NamedTuple):
    """Each component's spectrum in each pixel, in the form that the kernels read."""

    table: Floats  # (rung, knot), one component's ladder after another's
    rung: Integers  # (pixel, component), the lower of the two
    blend: Floats  # the upper one's share
    origin: Floats  # where the first channel falls in the table
    positions: Floats  # of the channels from there
    even: bool  # whether those are 0, 1, 2, ...


def profiles(
    grid: Grid, spectra: Floats, widths: Floats, shift: Floats, spread: Floats
) -> Profiles:
    """For (component, channel) `spectra`, and (component, pixel) `shift` and `spread`."""
    rung = np.floor(spread / RUNG).astype(np.int64)
    blend, ladders = spread / RUNG - rung, list[Floats]()
    for spectrum, width, own in zip(spectra, widths, rung, strict=True):
        ladder = grid.splines(spectrum, width, RUNG * np.arange(own.min(), own.max() + 2))
        own += sum(map(len, ladders)) - own.min()
        ladders.append(ladder)
    return Profiles(
        np.vstack(ladders, dtype=np.float32),
        np.ascontiguousarray(rung.T),
        np.ascontiguousarray(blend.T, np.float32),
        np.ascontiguousarray(grid.pad - np.clip(shift, -grid.reach, grid.reach).T, np.float64),
        grid.positions.astype(np.float32),
        grid.even,
    )


def evaluate(model: Profiles) -> Floats:
    """The (component, pixel, channel) spectra."""
    values = np.empty((*model.rung.T.shape, len(model.positions)), np.float32)
    _evaluate(*model, values)
    return values


def normal_equations(
    model: Profiles, data: Floats, root: Floats, kinds: int
) -> tuple[Floats, Floats]:
    """Each pixel's Gram matrix and projections, for (pixel, channel) `data` times `root`.

    The rows are the spectra, then their derivatives by shift, then by spread: as many `kinds`.
    """
    pixels, rows = len(data), kinds * model.rung.shape[1]
    grams, projections = np.empty((pixels, rows, rows)), np.empty((pixels, rows))
    _normal_equations(*model, data, root, grams, projections)
    return grams, projections


def residuals(model: Profiles, abundance: Floats, data: Floats, root: Floats) -> Floats:
    """Weighted (pixel, channel) `data` less the model with (component, pixel) `abundance`."""
    residual = data.copy()
    _subtract(*model, np.ascontiguousarray(abundance.T, np.float32), root, residual)
    return residual


def carried_back(model: Profiles, factors: Floats, values: Floats, root: Floats) -> Floats:
    """(component, knot) sums of `values` times `root`, in each component's frame of rest.

    Each pixel counts with its (component, pixel) factor.
    """
    sums = np.zeros((len(factors), model.table.shape[1]), np.float32)
    _carry_back(*model[3:], np.ascontiguousarray(factors.T, np.float32), values, root, sums)
    return sums.astype(float)


def linearise(
    grams: Floats, projections: Floats, abundance: Floats, stiffness: Floats
) -> tuple[Floats, Floats]:
    """One Gauss-Newton step in every pixel, as evidence on each parameter apart.

    `stiffness` is the (field, pixel) precision of a prior on the shifts and spreads, or
    infinite to hold one fixed. Returns (row, pixel) arrays: each parameter's information
    and gradient with all the others free, and without its own prior.
    """
    out = np.zeros((2, *projections.shape))
    _linearise(*map(np.ascontiguousarray, (grams, projections, abundance.T, stiffness.T)), out)
    return out[0].T, out[1].T


@inline
def _weights(t: np.float32) -> tuple[np.float32, ...]:
    u, sixth = np.float32(1) - t, np.float32(1 / 6)
    first, last = sixth * u * u * u, sixth * t * t * t
    second = np.float32(2 / 3) - t * t + np.float32(3) * last
    return first, second, np.float32(1) - first - second - last, last


@inline
def _slopes(t: np.float32) -> tuple[np.float32, ...]:
    """Derivatives of `_weights` by the shift, which moves the table the other way."""
    u, half = np.float32(1) - t, np.float32(0.5)
    first, last = half * u * u, -half * t * t
    second = np.float32(2) * t + np.float32(3) * last
    return first, second, -first - second - last, last


@inline
def _blend(lower: Floats, upper: Floats, share: float, out: Floats) -> None:
    for n in range(len(out)):
        out[n] = lower[n] + share * (upper[n] - lower[n])


@inline
def _spline(
    knots: Floats, offset: np.float32, positions: Floats, even: bool, slope: bool, out: Floats
) -> None:
    """The spline, or its derivative by shift, at `positions + offset` from its second knot."""
    if even:
        a, b, c, d = _slopes(offset) if slope else _weights(offset)
        for n in range(len(out)):
            out[n] = a * knots[n] + b * knots[n + 1] + c * knots[n + 2] + d * knots[n + 3]
        return
    one, two, three = np.uint32(1), np.uint32(2), np.uint32(3)  # unsigned, so that none wraps
    for n in range(len(out)):
        place = positions[n] + offset
        at = np.uint32(place)
        rest = place - np.float32(at)
        a, b, c, d = _slopes(rest) if slope else _weights(rest)
        out[n] = a * knots[at] + b * knots[at + one] + c * knots[at + two] + d * knots[at + three]


@inline
def _dot(first: Floats, second: Floats) -> np.float32:
    total = np.float32(0)
    for n in range(len(first)):
        total += first[n] * second[n]
    return total


@kernel
def _evaluate(
    table: Floats, rung: Integers, blend: Floats, origin: Floats, positions: Floats, even: bool,
    values: Floats,
) -> None:  # fmt: skip
    knots = np.empty(int(positions[-1]) + 6, np.float32)
    for p in range(len(rung)):
        for k in range(rung.shape[1]):
            start, r = int(origin[p, k]), rung[p, k]
            _blend(table[r, start - 1 :], table[r + 1, start - 1 :], blend[p, k], knots)
            _spline(knots, np.float32(origin[p, k] - start), positions, even, False, values[k, p])


@kernel
def _normal_equations(
    table: Floats, rung: Integers, blend: Floats, origin: Floats, positions: Floats, even: bool,
    data: Floats, root: Floats, grams: Floats, projections: Floats,
) -> None:  # fmt: skip
    count, per_rung = rung.shape[1], np.float32(1 / RUNG)
    knots = np.empty(int(positions[-1]) + 6, np.float32)
    rows = np.empty((projections.shape[1], len(positions)), np.float32)
    for p in range(len(data)):
        for k in range(count):
            start, r = int(origin[p, k]), rung[p, k]
            offset = np.float32(origin[p, k] - start)
            lower, upper = table[r, start - 1 :], table[r + 1, start - 1 :]
            _blend(lower, upper, blend[p, k], knots)
            _spline(knots, offset, positions, even, False, rows[k])
            if len(rows) > count:
                _spline(knots, offset, positions, even, True, rows[count + k])
            if len(rows) > 2 * count:
                for n in range(len(knots)):
                    knots[n] = per_rung * (upper[n] - lower[n])
                _spline(knots, offset, positions, even, False, rows[2 * count + k])
        for i in range(len(rows)):
            for n in range(len(positions)):
                rows[i, n] *= root[p, n]
            projections[p, i] = _dot(rows[i], data[p])
            for j in range(i + 1):
                grams[p, i, j] = grams[p, j, i] = _dot(rows[i], rows[j])


@kernel
def _subtract(
    table: Floats, rung: Integers, blend: Floats, origin: Floats, positions: Floats, even: bool,
    abundance: Floats, root: Floats, residual: Floats,
) -> None:  # fmt: skip
    knots = np.empty(int(positions[-1]) + 6, np.float32)
    values = np.empty(len(positions), np.float32)
    for p in range(len(residual)):
        for k in range(rung.shape[1]):
            start, r, amount = int(origin[p, k]), rung[p, k], abundance[p, k]
            if amount != 0:
                _blend(table[r, start - 1 :], table[r + 1, start - 1 :], blend[p, k], knots)
                _spline(knots, np.float32(origin[p, k] - start), positions, even, False, values)
                for n in range(len(values)):
                    residual[p, n] -= amount * root[p, n] * values[n]


@kernel
def _carry_back(
    origin: Floats, positions: Floats, even: bool, factors: Floats, values: Floats, root: Floats,
    sums: Floats,
) -> None:  # fmt: skip
    channels = len(positions)
    row = np.zeros(channels + 2, np.float32)  # with a zero at either end
    for p in range(len(values)):
        for n in range(channels):
            row[n + 1] = root[p, n] * values[p, n]
        for k in range(origin.shape[1]):
            start, factor = int(origin[p, k]), factors[p, k]
            out, offset = sums[k, start:], np.float32(origin[p, k] - start)
            if factor != 0 and even:
                lower, upper = factor - factor * offset, factor * offset
                for n in range(channels + 1):
                    out[n] += lower * row[n + 1] + upper * row[n]
            elif factor != 0:
                for n in range(channels):
                    place, value = positions[n] + offset, factor * row[n + 1]
                    at = np.uint32(place)
                    upper = (place - np.float32(at)) * value
                    out[at] += value - upper
                    out[at + np.uint32(1)] += upper


@kernel
def _linearise(
    grams: Floats, projections: Floats, abundance: Floats, stiffness: Floats, out: Floats
) -> None:
    """Sweep each free parameter out of the normal equations, which inverts them in place."""
    count, size = abundance.shape[1], projections.shape[1]
    matrix, scale = np.empty((size + 1, size + 1)), np.empty(size)
    swept = np.empty(size, np.bool_)
    for p in range(len(grams)):
        for i in range(size):
            scale[i] = 1.0 if i < count else abundance[p, i % count]
        for i in range(size):
            gradient = projections[p, i]
            for k in range(count):
                gradient -= grams[p, i, k] * abundance[p, k]
            matrix[i, size] = matrix[size, i] = scale[i] * gradient
            for j in range(size):
                matrix[i, j] = scale[i] * scale[j] * grams[p, i, j]
        for i in range(size):
            prior = 0.0 if i < count else stiffness[p, i - count]
            pivot = matrix[i, i] + prior
            swept[i] = prior < np.inf and pivot > 1e-6 * scale[i] ** 2 * grams[p, i, i] + 1e-200
            if not swept[i]:
                continue
            for j in range(size):
                if j != i:
                    factor = matrix[j, i] / pivot
                    for m in range(size + 1):
                        matrix[j, m] -= factor * matrix[i, m]
                    matrix[j, i] = factor
            for m in range(size + 1):
                matrix[i, m] /= pivot
            matrix[i, i] = -1 / pivot
        for i in range(size):
            if swept[i]:
                prior = 0.0 if i < count else stiffness[p, i - count]
                out[0, p, i] = max(-1 / matrix[i, i] - prior, 0.0)
                out[1, p, i] = -matrix[i, size] / matrix[i, i]
            elif i >= count:
                out[0, p, i], out[1, p, i] = max(matrix[i, i], 0.0), matrix[i, size]
