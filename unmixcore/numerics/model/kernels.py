"""The compiled loops over pixels: shifted spectra, their normal equations, and residuals.

Each spectrum is tabulated as a spline at a ladder of widths. A pixel blends the two nearest
rungs, so that its profile and both of its derivatives cost a few products for each channel.
Only the channels that a component reaches are touched, so a narrow line costs little.
"""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, Integers, Mask
from unmixcore.numerics.compiled import inline, kernel
from unmixcore.numerics.model.grid import Grid

RUNG = 0.1  # between rungs, in log variance. Blending them errs by 0.1% of a line's peak
NEGLIGIBLE = 1e-5  # of its peak, from which a spectrum is left out; float32 holds little more
MARGIN = 3  # knots beyond that: two for the spline, and one into which a line may grow
_VALUE, _BY_SHIFT, _BY_SPREAD = range(3)


class Profiles(NamedTuple):
    """Each component's spectrum in each pixel, in the form that the kernels read."""

    table: Floats  # (rung, knot), one component's ladder after another's
    rung: Integers  # (pixel, component), the lower of the two
    blend: Floats  # the upper one's share
    origin: Floats  # where the first channel falls in the table
    reach: Integers  # (pixel, component, 2): its first channel, and the one after its last
    positions: Floats  # of the channels from the first
    even: bool  # whether those are 0, 1, 2, ...


def profiles(
    grid: Grid,
    spectra: Floats,
    widths: Floats,
    shift: Floats,
    spread: Floats,
    present: Mask | bool = True,
) -> Profiles:
    """For (component, channel) `spectra`, and (component, pixel) fields."""
    rung = np.floor(spread / RUNG).astype(np.int64)
    blend, ladders, ends = spread / RUNG - rung, list[Floats](), []
    for spectrum, width, own in zip(spectra, widths, rung, strict=True):
        ladder = grid.splines(spectrum, width, RUNG * np.arange(own.min(), own.max() + 2))
        own += sum(map(len, ladders)) - own.min()
        size = np.abs(ladder).max(axis=0)
        ends.append(np.flatnonzero(size >= NEGLIGIBLE * size.max())[[0, -1]] + (-MARGIN, MARGIN))
        ladders.append(ladder)
    origin = grid.pad - np.clip(shift, -grid.reach, grid.reach).T
    reach = grid.channels_before(np.array(ends) - origin[..., None])
    return Profiles(
        np.vstack(ladders, dtype=np.float32),
        np.ascontiguousarray(rung.T),
        np.ascontiguousarray(blend.T, np.float32),
        np.ascontiguousarray(origin, np.float64),
        np.ascontiguousarray(reach * np.transpose(present)[..., None], np.int64),
        grid.positions.astype(np.float32),
        grid.even,
    )


def shifted(grid: Grid, spectrum: Floats, shift: Floats, spread: Floats, width: float) -> Floats:
    """One spectrum at each of these shifts and spreads, as rows."""
    peak = np.abs(spectrum).max() or 1.0  # the kernels work in float32
    model = profiles(grid, spectrum[None] / peak, np.array([width]), shift[None], spread[None])
    return light(model, np.ones((1, len(shift)))) * np.float64(peak)


def light(model: Profiles, abundance: Floats) -> Floats:
    """The (pixel, channel) sum of the components, with (component, pixel) `abundance`."""
    shape = (len(model.rung), len(model.positions))
    return residuals(model, -abundance, np.zeros(shape, np.float32), np.ones(shape, np.float32))


def residuals(model: Profiles, abundance: Floats, data: Floats, root: Floats) -> Floats:
    """Weighted (pixel, channel) `data` less the model with (component, pixel) `abundance`."""
    residual = data.copy()
    _subtract(*model, np.ascontiguousarray(abundance.T, np.float32), root, residual)
    return residual


def normal_equations(
    model: Profiles,
    data: Floats,
    root: Floats,
    baselines: Floats,
    abundance: Floats | None = None,
    fields: Integers | None = None,
) -> tuple[Floats, Floats]:
    """Each pixel's Gram matrix and projections, for (pixel, channel) `data` times `root`.

    The rows are the `baselines`, the spectra, and the model's derivative by each field, at
    (component, pixel) `abundance`. `fields` numbers the shift and the spread that each component
    follows, with -1 for none. What the baselines have among themselves is left to the caller.
    """
    pixels, count = model.rung.shape
    fields = np.full((count, 2), -1) if fields is None else fields
    amounts = np.zeros((0, count)) if abundance is None else abundance.T
    rows = len(baselines) + count + int(fields.max()) + 1
    grams, projections = np.empty((pixels, rows, rows)), np.empty((pixels, rows))
    _normal_equations(
        *model,
        *(np.ascontiguousarray(v, np.float32) for v in (data, root, baselines, amounts)),
        np.ascontiguousarray(fields, np.int64),
        grams,
        projections,
    )
    return grams, projections


def carried_back(
    model: Profiles, factors: Floats, values: Floats, root: Floats, anywhere: Mask
) -> Floats:
    """(component, knot) sums of `values` times `root`, in each component's frame of rest.

    Each pixel counts with its (component, pixel) factor. Only those components that may shine
    `anywhere` get sums beyond the channels that they reach.
    """
    sums = np.zeros((len(factors), model.table.shape[1]), np.float32)
    reach = np.where(anywhere[:, None], (0, len(model.positions)), model.reach)
    factors = np.ascontiguousarray(factors.T, np.float32)
    _carry_back(model.origin, reach, model.positions, model.even, factors, values, root, sums)
    return sums.astype(float)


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
def _dot(first: Floats, second: Floats) -> np.float32:
    total = np.float32(0)
    for n in range(len(first)):
        total += first[n] * second[n]
    return total


@inline
def _profile(
    lower: Floats, upper: Floats, blend: float, origin: float, positions: Floats, even: bool,
    kind: int, knots: Floats, out: Floats,
) -> None:  # fmt: skip
    """A spectrum between two rungs, or one of its derivatives, at `origin + positions`."""
    start = int(origin + positions[0])
    low, high, offset = lower[start - 1 :], upper[start - 1 :], np.float32(origin - start)
    own, share = (
        (np.float32(0), np.float32(1 / RUNG)) if kind == _BY_SPREAD else (np.float32(1), blend)
    )
    for n in range(int(positions[-1] - positions[0]) + 6):
        knots[n] = own * low[n] + share * (high[n] - low[n])
    if even:
        rest = np.float32(origin - int(origin))
        a, b, c, d = _slopes(rest) if kind == _BY_SHIFT else _weights(rest)
        for n in range(len(out)):
            out[n] = a * knots[n] + b * knots[n + 1] + c * knots[n + 2] + d * knots[n + 3]
        return
    one, two, three = np.uint32(1), np.uint32(2), np.uint32(3)  # unsigned, so that none wraps
    for n in range(len(out)):
        place = max(positions[n] + offset, np.float32(0))
        at = np.uint32(place)
        rest = place - np.float32(at)
        a, b, c, d = _slopes(rest) if kind == _BY_SHIFT else _weights(rest)
        out[n] = a * knots[at] + b * knots[at + one] + c * knots[at + two] + d * knots[at + three]


@inline
def _add(factor: float, weights: Floats, values: Floats, out: Floats) -> None:
    for n in range(len(out)):
        out[n] += factor * weights[n] * values[n]


@kernel
def _normal_equations(
    table: Floats, rung: Integers, blend: Floats, origin: Floats, reach: Integers,
    positions: Floats, even: bool, data: Floats, root: Floats, baselines: Floats,
    abundance: Floats, fields: Integers, grams: Floats, projections: Floats,
) -> None:  # fmt: skip
    size, channels, free = projections.shape[1], len(positions), len(baselines)
    knots, values = np.empty(int(positions[-1]) + 7, np.float32), np.empty(channels, np.float32)
    rows = np.zeros((size, channels), np.float32)
    first, last = np.zeros(size, np.int64), np.zeros(size, np.int64)
    for p in range(len(data)):
        for i in range(size):
            rows[i, first[i] : last[i]] = 0
            first[i], last[i] = channels, 0
        for k in range(rung.shape[1]):
            low, high, r = reach[p, k, 0], reach[p, k, 1], rung[p, k]
            for kind in range(3 if low < high else 0):
                i, factor = free + k, np.float32(1)
                if kind != _VALUE:
                    if fields[k, kind - 1] < 0 or abundance[p, k] == 0:
                        continue
                    i, factor = free + rung.shape[1] + fields[k, kind - 1], abundance[p, k]
                _profile(
                    table[r], table[r + 1], blend[p, k], origin[p, k], positions[low:high], even,
                    kind, knots, values[: high - low],
                )  # fmt: skip
                _add(factor, root[p, low:high], values, rows[i, low:high])
                first[i], last[i] = min(first[i], low), max(last[i], high)
        for i in range(free, size):
            low, high = first[i], last[i]
            projections[p, i] = _dot(rows[i, low:high], data[p, low:high])
            if free:
                values[low:high] = 0
                _add(np.float32(1), root[p, low:high], rows[i, low:high], values[low:high])
            for j in range(free):
                grams[p, i, j] = grams[p, j, i] = _dot(values[low:high], baselines[j, low:high])
            for j in range(free, i + 1):
                low, high = max(first[i], first[j]), min(last[i], last[j])
                grams[p, i, j] = grams[p, j, i] = _dot(rows[i, low:high], rows[j, low:high])


@kernel
def _subtract(
    table: Floats, rung: Integers, blend: Floats, origin: Floats, reach: Integers,
    positions: Floats, even: bool, abundance: Floats, root: Floats, residual: Floats,
) -> None:  # fmt: skip
    knots = np.empty(int(positions[-1]) + 7, np.float32)
    values = np.empty(len(positions), np.float32)
    for p in range(len(residual)):
        for k in range(rung.shape[1]):
            low, high, r = reach[p, k, 0], reach[p, k, 1], rung[p, k]
            if abundance[p, k] != 0 and low < high:
                _profile(
                    table[r], table[r + 1], blend[p, k], origin[p, k], positions[low:high], even,
                    _VALUE, knots, values[: high - low],
                )  # fmt: skip
                _add(-abundance[p, k], root[p, low:high], values, residual[p, low:high])


@kernel
def _carry_back(
    origin: Floats, reach: Integers, positions: Floats, even: bool, factors: Floats,
    values: Floats, root: Floats, sums: Floats,
) -> None:  # fmt: skip
    row = np.empty(len(positions), np.float32)
    for p in range(len(values)):
        for n in range(len(row)):
            row[n] = root[p, n] * values[p, n]
        for k in range(origin.shape[1]):
            start, factor = int(origin[p, k]), factors[p, k]
            low, high = reach[p, k, 0], reach[p, k, 1]
            out, offset = sums[k, start:], np.float32(origin[p, k] - start)
            if factor != 0 and even:
                own = row[low:high]
                for side, share in ((0, factor - factor * offset), (1, factor * offset)):
                    target = out[low + side :]
                    for n in range(len(own)):
                        target[n] += share * own[n]
            elif factor != 0:
                places, own = positions[low:high], row[low:high]
                for n in range(len(own)):
                    place, value = places[n] + offset, factor * own[n]
                    at = np.uint32(place)
                    upper = (place - np.float32(at)) * value
                    out[at] += value - upper
                    out[at + np.uint32(1)] += upper
