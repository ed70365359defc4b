"""The compiled loops over pixels: shifted spectra, their normal equations, and residuals.

They take a block of channels at a time, and only the blocks that a component reaches, so a narrow
line costs little.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from unmixcore.numerics.arrays import Floats, Integers, Mask
from unmixcore.numerics.compiled import inline, kernel
from unmixcore.numerics.model.grid import Grid
from unmixcore.numerics.model.splines import RUNG, Profiles, profiles
from unmixcore.numerics.simd import LANES, Vector, load, scratch, splat, store, total
from unmixcore.numerics.threads import in_parts

SLACK = 0.1  # knots that a cubic piece is used past its end. That errs by 1e-4 of a narrow line
_FROM_MIDDLE = np.arange(LANES, dtype=np.float32) - np.float32((LANES - 1) / 2)
_ONES_THEN_ZEROS = np.repeat(np.array([1, 0], np.float32), LANES)


def shifted(grid: Grid, spectrum: Floats, shift: Floats, spread: Floats, width: float) -> Floats:
    """One spectrum at each of these shifts and spreads, as rows."""
    peak = np.abs(spectrum).max() or 1.0  # the kernels work in float32
    model = profiles(grid, spectrum[None] / peak, np.array([width]), shift[None], spread[None])
    return light(model, np.ones((1, len(shift)))) * np.float64(peak)


def light(model: Profiles, abundance: Floats) -> Floats:
    """The (pixel, channel) sum of the components, with (component, pixel) `abundance`."""
    nothing = np.zeros((0, len(model.sampling.places)), np.float32)
    return residuals(model, abundance, nothing, nothing, nothing)


def residuals(
    model: Profiles, amounts: Floats, data: Floats, root: Floats, baselines: Floats
) -> Floats:
    """Weighted (pixel, channel) `data` less the model.

    The (row, pixel) `amounts` are those of the `baselines`, and then of the components.
    """
    out = np.empty((len(model.row), data.shape[1]), np.float32)
    arrays = *_plain(amounts.T, data, root), out
    _over_pixels(_subtract, model, arrays, _in_blocks(baselines))
    return out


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
    pixels, count = model.row.shape
    fields = np.full((count, 2), -1) if fields is None else np.ascontiguousarray(fields, np.int64)
    amounts = np.zeros((0, count)) if abundance is None else abundance.T
    rows = len(baselines) + count + int(fields.max()) + 1
    grams, projections = np.empty((pixels, rows, rows)), np.empty((pixels, rows))
    arrays = *_plain(data, root, amounts), grams, projections
    _over_pixels(_normal_equations, model, arrays, _in_blocks(baselines), fields)
    return grams, projections


def carried_back(
    grid: Grid, model: Profiles, factors: Floats, values: Floats, root: Floats, anywhere: Mask
) -> tuple[Floats, Floats]:
    """The (component, knot) sums whose ratio is the spectrum that best gives weighted `values`.

    They are in each component's frame of rest, and each pixel holds it times its (component,
    pixel) factor. Only those that may shine `anywhere` get sums beyond the channels that they
    reach. Sums beyond the band belong to its end values, which are held there.
    """
    last = model.sampling.places[-1]
    before = 1 - min(int(model.origin.min()), 0) + LANES
    after = max(int(np.max(model.origin + model.stretch * last)), int(last)) + 2 * LANES
    parts = _over_pixels(
        _carry_back, model, _plain(factors.T, values, root), anywhere, before, after
    )
    sums = sum(parts[1:], parts[0])
    moved = sums[:, ::2].astype(float).transpose(1, 0, 2)
    moved[..., 1:] += sums[:, 1::2, :-1].transpose(1, 0, 2)
    end = before + int(np.ceil(last - 1e-6))
    inside = grid.from_tables(*moved[..., before : end + 1])
    inside[..., 0] += moved[..., :before].sum(axis=-1)
    inside[..., -1] += moved[..., end + 1 :].sum(axis=-1)
    return inside[0], inside[1]


def _over_pixels(
    loop: Callable[..., Any], model: Profiles, arrays: Sequence[Floats], *shared: Any
) -> list[Any]:
    """The `arrays` run over pixels, and the rest is `shared` by them."""
    pixels, count = model.row.shape

    def work(part: slice) -> Any:
        own = model if part.stop - part.start == pixels else model.at(part)
        return loop(own, *(values[part] for values in arrays), *shared)

    return in_parts(work, pixels, len(model.sampling.places) + count * LANES)


def _plain(*arrays: Floats) -> list[Floats]:
    return [np.ascontiguousarray(values, np.float32) for values in arrays]


def _in_blocks(rows: Floats) -> Floats:
    blocks = -(-rows.shape[1] // LANES)
    whole = scratch(len(rows) * blocks).reshape(len(rows), blocks * LANES)
    whole[:, : rows.shape[1]] = rows
    return whole


@inline
def _block(rows: Floats, p: int, block: int, spare: Floats) -> Vector:
    """Of one pixel's row, with zeros beyond its end."""
    start, left = p * rows.shape[1] + block * LANES, rows.shape[1] - block * LANES
    if left >= LANES:
        return load(rows, start)
    if start + LANES <= rows.size:
        return load(rows, start) * load(_ONES_THEN_ZEROS, LANES - left)
    for n in range(LANES):
        spare[n] = rows[p, block * LANES + n] if n < left else 0
    return load(spare, 0)


@inline
def _lined_up(model: Profiles, p: int, k: int, block: int) -> tuple[bool, float]:
    """Whether a block's channels fall on one knot after another, and the place of the first."""
    stretch, sampling = model.stretch[p, k], model.sampling
    place = model.origin[p, k] + stretch * sampling.middle[block] - (LANES - 1) / 2
    return sampling.roughness[block] + abs(stretch - 1) * LANES / 2 < SLACK, place


@inline
def _profile(
    model: Profiles, p: int, k: int, block: int, spare: Floats
) -> tuple[Vector, Vector, Vector]:
    """A component in a block of a pixel's channels, and its derivatives by shift and spread."""
    table, row, length, sampling = model.table, model.row[p, k], model.length[k], model.sampling
    stretch, (is_even, place) = model.stretch[p, k], _lined_up(model, p, k, block)
    if is_even:
        at = min(max(int(place - model.first[k]), 1), length - LANES - 3)
        t = (stretch - 1) * load(_FROM_MIDDLE, 0) + load(sampling.wander, block * LANES)
        t, low, high = t + (place - model.first[k] - at), row + at - 1, row + length + at - 1
        a, b, c, d = (
            load(table, low),
            load(table, low + 1),
            load(table, low + 2),
            load(table, low + 3),
        )
        e, f, g, h = (
            load(table, high),
            load(table, high + 1),
            load(table, high + 2),
            load(table, high + 3),
        )
    else:
        for n in range(min(LANES, len(sampling.places) - block * LANES)):
            place = model.origin[p, k] + stretch * sampling.places[block * LANES + n]
            place = min(max(place - model.first[k], 1.0), length - 3.0)
            spare[8 * LANES + n], low = place - int(place), np.uint64(row + int(place) - 1)
            for tap in range(4):
                spare[tap * LANES + n] = table[low + np.uint64(tap)]
                spare[(4 + tap) * LANES + n] = table[low + np.uint64(length + tap)]
        a, b, c, d = (
            load(spare, 0),
            load(spare, LANES),
            load(spare, 2 * LANES),
            load(spare, 3 * LANES),
        )
        e, f, g, h = (
            load(spare, 4 * LANES),
            load(spare, 5 * LANES),
            load(spare, 6 * LANES),
            load(spare, 7 * LANES),
        )
        t = load(spare, 8 * LANES)
    e, f, g, h, blend = e - a, f - b, g - c, h - d, model.blend[p, k]
    value, slope = _cubic(a + blend * e, b + blend * f, c + blend * g, d + blend * h, t)
    speed = load(sampling.speed, block * LANES) * -stretch  # a shift moves the table the other way
    return value, slope * speed, _cubic(e, f, g, h, t)[0] * (1 / RUNG)


@inline
def _cubic(a: Vector, b: Vector, c: Vector, d: Vector, t: Vector) -> tuple[Vector, Vector]:
    """A B-spline and its slope, at `t` past the second of its four coefficients."""
    first, second, third = 0.5 * (c - a), 0.5 * (a + c) - b, (1 / 6) * (d - a) + 0.5 * (b - c)
    value = b + (1 / 3) * second + t * (first + t * (second + t * third))
    return value, first + t * (2.0 * second + 3.0 * t * third)


@inline
def _add(sums: Floats, start: int, values: Vector) -> None:
    store(sums, start, load(sums, start) + values)


@inline
def _add_row(
    rows: Floats, i: int, values: Vector, block: int, latest: Integers, active: Integers, lit: int
) -> int:
    """Add to a row that several components share. Returns how many rows are then `active`."""
    if latest[i] == block:
        _add(rows, i * LANES, values)
        return lit
    store(rows, i * LANES, values)
    active[lit], latest[i] = i, block
    return lit + 1


@kernel
def _normal_equations(
    model: Profiles, data: Floats, root: Floats, abundance: Floats, grams: Floats,
    projections: Floats, baselines: Floats, fields: Integers,
) -> None:  # fmt: skip
    size, free, count, reach = projections.shape[1], len(baselines), len(fields), model.reach
    spare, rows = scratch(9), scratch(size)
    sums = scratch(size * (size + 1))  # the last column holds the data's
    active, latest = np.empty(size, np.int64), np.empty(size, np.int64)
    for p in range(len(data)):
        latest[:] = -1  # the last block in which each row had light
        for block in range(baselines.shape[1] // LANES):
            lit = 0
            for k in range(count):
                if reach[p, k, 0] <= block < reach[p, k, 1]:
                    value, by_shift, by_spread = _profile(model, p, k, block, spare)
                    store(rows, (free + k) * LANES, value)
                    active[lit], latest[free + k] = free + k, block
                    lit += 1
                    if fields[k, 0] >= 0:
                        i, slope = free + count + fields[k, 0], abundance[p, k] * by_shift
                        lit = _add_row(rows, i, slope, block, latest, active, lit)
                    if fields[k, 1] >= 0:
                        i, slope = free + count + fields[k, 1], abundance[p, k] * by_spread
                        lit = _add_row(rows, i, slope, block, latest, active, lit)
            if not lit:
                continue
            weight = _block(root, p, block, spare)
            weighted = weight * _block(data, p, block, spare)
            for n in range(lit):
                i = active[n]
                row, line = load(rows, i * LANES), i * (size + 1)
                _add(sums, (line + size) * LANES, row * weighted)
                row = row * weight * weight
                for j in range(free):
                    baseline = load(baselines, j * baselines.shape[1] + block * LANES)
                    _add(sums, (line + j) * LANES, row * baseline)
                for m in range(n + 1):
                    j = active[m]
                    pair = max(i, j) * (size + 1) + min(i, j)
                    _add(sums, pair * LANES, row * load(rows, j * LANES))
        for i in range(free, size):
            for j in range(i + 2):
                column, value = (j if j <= i else size), np.float32(0)
                if latest[i] >= 0:
                    value = total(load(sums, (i * (size + 1) + column) * LANES))
                    store(sums, (i * (size + 1) + column) * LANES, splat(0.0))
                if j <= i:
                    grams[p, i, j] = grams[p, j, i] = value
                else:
                    projections[p, i] = value


@kernel
def _subtract(
    model: Profiles, amounts: Floats, data: Floats, root: Floats, out: Floats, baselines: Floats
) -> None:
    """Without `data`, the light itself."""
    free, channels, reach = len(baselines), out.shape[1], model.reach
    spare = scratch(9)
    for p in range(len(out)):
        for block in range(baselines.shape[1] // LANES):
            values, start = splat(0.0), p * channels + block * LANES
            for j in range(free):
                baseline = load(baselines, j * baselines.shape[1] + block * LANES)
                values = values + amounts[p, j] * baseline
            for k in range(reach.shape[1]):
                if reach[p, k, 0] <= block < reach[p, k, 1] and amounts[p, free + k] != 0:
                    values = values + amounts[p, free + k] * _profile(model, p, k, block, spare)[0]
            if len(data):
                values = _block(data, p, block, spare) - _block(root, p, block, spare) * values
            if start + LANES <= out.size:  # the next pixel writes over what spills into its row
                store(out, start, values)
            else:
                store(spare, 0, values)
                for n in range(channels - block * LANES):
                    out[p, block * LANES + n] = spare[n]


@kernel
def _carry_back(
    model: Profiles, factors: Floats, values: Floats, root: Floats, anywhere: Mask, before: int,
    after: int,
) -> Floats:  # fmt: skip
    """For each component, each knot's share of the pull, the next one's, and both of the weight."""
    spare, length, reach = scratch(2), before + after, model.reach
    places, sums = model.sampling.places, np.zeros((len(anywhere), 4, length), np.float32)
    for p in range(len(values)):
        for block in range(len(model.sampling.middle)):
            weight = _block(root, p, block, spare)
            pull, weight = weight * _block(values, p, block, spare), weight * weight
            for k in range(len(sums)):
                factor = factors[p, k]
                if not factor or not (anywhere[k] or reach[p, k, 0] <= block < reach[p, k, 1]):
                    continue
                is_even, place = _lined_up(model, p, k, block)
                if is_even:
                    at = int(place + before)
                    upper, start = np.float32(place + before - at) * factor, 4 * k * length + at
                    _add(sums, start, (factor - upper) * pull)
                    _add(sums, start + length, upper * pull)
                    _add(sums, start + 2 * length, (factor - upper) * factor * weight)
                    _add(sums, start + 3 * length, upper * factor * weight)
                    continue
                store(spare, 0, factor * pull)
                store(spare, LANES, factor * factor * weight)
                for n in range(min(LANES, len(places) - block * LANES)):
                    place = model.origin[p, k] + model.stretch[p, k] * places[block * LANES + n]
                    at = int(place + before)
                    upper = np.float32(place + before - at)
                    for kind in range(2):
                        sums[k, 2 * kind, at] += (1 - upper) * spare[kind * LANES + n]
                        sums[k, 2 * kind + 1, at] += upper * spare[kind * LANES + n]
    return sums
