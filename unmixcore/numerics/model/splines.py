"""Each spectrum as a spline at a ladder of widths, and where each pixel's channels fall on it.

A pixel blends the two nearest rungs, so that its profile and both of its derivatives cost a few
products for each channel. Tables hold only the knots that have light and that some pixel needs.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from unmixcore.numerics.arrays import Floats, Integers, Mask
from unmixcore.numerics.compiled import inline, kernel
from unmixcore.numerics.model.grid import Grid, Sampling, broadening
from unmixcore.numerics.simd import LANES, load, splat, store

RUNG = 0.1  # between rungs, in log variance. Blending them errs by 0.1% of a line's peak
NEGLIGIBLE = 1e-5  # of its peak, from which a spectrum is left out; float32 holds little more
TAIL = 10  # knots in which a spline's prefilter falls below that
MARGIN = LANES + 8  # knots around a table, into which a block of channels may reach
_PREFILTER = np.float32(3**0.5 * (3**0.5 - 2) ** np.abs(np.arange(-TAIL, TAIL + 1)))


class Profiles(NamedTuple):
    """Each component's spectrum in each pixel. Arrays run over (pixel, component) unless noted."""

    table: Floats  # flat: the rungs of one component after another
    length: Integers  # (component): of each of its rungs
    first: Integers  # (component): the number of its first knot
    row: Integers  # where the lower of the two rungs starts in the table
    blend: Floats  # the upper one's share
    origin: Floats  # a channel falls on the knot `origin + stretch * place`
    stretch: Floats
    reach: Integers  # (pixel, component, 2): its first block, and the one after its last
    sampling: Sampling

    def at(self, pixels: Integers | slice) -> "Profiles":
        names = ("row", "blend", "origin", "stretch", "reach")
        return self._replace(**{name: getattr(self, name)[pixels] for name in names})


def profiles(
    grid: Grid,
    spectra: Floats,
    widths: Floats,
    shift: Floats,
    spread: Floats,
    present: Mask | bool = True,
) -> Profiles:
    """For (component, channel) `spectra`, and (component, pixel) fields."""
    shape, count, tables, used = shift.shape[::-1], len(spectra), [], 0
    made = Profiles(
        table=np.empty(0, np.float32),
        length=np.empty(count, np.int64),
        first=np.empty(count, np.int64),
        row=np.empty(shape, np.int64),
        blend=np.empty(shape, np.float32),
        origin=np.empty(shape),
        stretch=np.empty(shape),
        reach=np.empty((*shape, 2), np.int64),
        sampling=grid.sampling,
    )
    values, shift, spread = (
        np.array(v, float, order="C") for v in (_on_knots(grid, spectra), shift, spread)
    )
    shift.clip(-grid.reach, grid.reach, out=shift)
    rungs = np.floor(np.array([spread.min(axis=1), spread.max(axis=1)]) / RUNG).astype(int)
    for k, (width, (low, high)) in enumerate(zip(widths.tolist(), rungs.T.tolist(), strict=True)):
        taps = _filters(width, low, high + 1)
        ladder, made.first[k] = _ladder(
            values[k], taps, shift[k].min(), shift[k].max(), grid.sampling
        )
        _place(ladder, k, used, shift[k], spread[k], low, made)
        tables.append(ladder.ravel())
        used += ladder.size
    if not np.all(present):
        made.reach[..., 1] *= np.transpose(present)
    return made._replace(table=np.concatenate(tables))


def _on_knots(grid: Grid, spectra: Floats) -> Floats:
    """By the spline through the channels where that is simple, so that a table gives them back."""
    if not grid.sampling.bend:
        return grid.on_knots(spectra)
    padded = np.pad(
        np.ascontiguousarray(grid.on_tables(spectra), np.float32),
        ((0, 0), (TAIL + 1, MARGIN + TAIL)),
        "edge",
    )
    return _evaluated(_coefficients(padded), grid.places_in_tables + 1)


@lru_cache(256)
def _filters(width: float, low: int, high: int) -> Floats:
    """For each of these rungs, the taps that give the broadened spectrum's spline."""
    spreads = RUNG * np.arange(low, high + 1)
    extent = width * max(5 * np.expm1(max(spreads[-1], 0)) ** 0.5, 10 * (low < 0))
    half = 2 * TAIL + int(extent)
    length = fft.next_fast_len(4 * half, real=True)
    frequency = 2 * np.pi * fft.rfftfreq(length)
    taps = fft.irfft(broadening(frequency, width, spreads) * 3 / (2 + np.cos(frequency)), length)
    # What the filter keeps at the finest scale rings on far. Faded out, that takes no flux along.
    offsets = np.arange(-half, half + 1)
    fade = np.sin(np.pi / 2 * np.minimum((half + 1 - np.abs(offsets)) / TAIL, 1)) ** 2
    return np.ascontiguousarray(taps[:, offsets] * fade, np.float32)


@inline
def _correlate(values: Floats, taps: Floats, out: Floats) -> None:
    for start in range(0, len(out), LANES):
        even = odd = splat(0.0)  # two sums, since each must wait for its last term
        for n in range(0, len(taps) - 1, 2):
            even = even + taps[n] * load(values, start + n)
            odd = odd + taps[n + 1] * load(values, start + n + 1)
        store(out, start, even + odd + taps[-1] * load(values, start + len(taps) - 1))


@inline
def _bent(place: float, bend: float, step: float) -> float:
    """A place on the grid's knots, in those of the tables."""
    return np.expm1(bend * place) / (bend * step) if bend else place / step


@inline
def _whole_blocks(count: int) -> int:
    return -(-count // LANES) * LANES


@kernel
def _ladder(
    values: Floats, taps: Floats, least: float, most: float, sampling: Sampling
) -> tuple[Floats, int]:
    """(rung, knot) coefficients for shifts from `least` to `most`, and the first knot's number.

    Beyond the band, a spectrum keeps its end values.
    """
    size, half, bend, step = len(values), taps.shape[1] // 2, sampling.bend, sampling.step
    lit = np.flatnonzero(values)
    low, high = -most, size - 1 - least
    if len(lit) and not values[0]:
        low = min(max(low, lit[0] - half), high)
    if len(lit) and not values[-1]:
        high = max(min(high, lit[-1] + half), low)
    first = int(np.floor(_bent(low, bend, step))) - MARGIN
    length = _whole_blocks(int(_bent(high, bend, step)) + MARGIN + 1 - first)
    places = (first - TAIL + np.arange(length + 2 * TAIL)) * step
    if bend:
        places = np.log1p(np.maximum(bend * places, -0.999)) / bend
    start = int(np.floor(places[0])) - 1 if bend else first
    own = _whole_blocks(int(np.floor(places[-1])) + 3 - start) if bend else length
    held = np.empty(own + 2 * half, np.float32)
    for n in range(len(held)):
        held[n] = values[min(max(start - half + n, 0), size - 1)]
    ladder = np.empty((len(taps), own), np.float32)
    for rung in range(len(taps)):
        _correlate(held, taps[rung], ladder[rung])
    return (_coefficients(_evaluated(ladder, places - start)) if bend else ladder), first


@kernel
def _evaluated(ladder: Floats, places: Floats) -> Floats:
    """The values of these splines at `places`."""
    values = np.empty((len(ladder), len(places)), np.float32)
    for n in range(len(places)):
        at = int(places[n])
        t = np.float32(places[n] - at)
        first, last = (1 - t) ** 3 / 6, t**3 / 6
        second = 2 / 3 - t * t + 3 * last
        a, b, c, d = (
            np.float32(first),
            np.float32(second),
            np.float32(1 - first - second - last),
            np.float32(last),
        )
        for rung in range(len(ladder)):
            values[rung, n] = (
                a * ladder[rung, at - 1] + b * ladder[rung, at]
                + c * ladder[rung, at + 1] + d * ladder[rung, at + 2]
            )  # fmt: skip
    return values


@kernel
def _coefficients(values: Floats) -> Floats:
    """Of the splines through `values`, from `TAIL` knots in, and for whole blocks."""
    out = np.empty((len(values), (values.shape[1] - 2 * TAIL) // LANES * LANES), np.float32)
    for rung in range(len(values)):
        _correlate(values[rung], _PREFILTER, out[rung])
    return out


@kernel
def _place(
    ladder: Floats, k: int, start: int, shift: Floats, spread: Floats, lowest: int, out: Profiles
) -> None:
    """Component `k`'s column of each array, for a `ladder` that will lie at `start`."""
    (rungs, length), sampling = ladder.shape, out.sampling
    bend, step, blocks, first = sampling.bend, sampling.step, sampling.block_at, out.first[k]
    ends, least = np.empty((rungs, 2), np.int64), np.float32(NEGLIGIBLE) * np.abs(ladder[0]).max()
    for rung in range(rungs):
        low, high = 0, length - 1
        while low < length and not abs(ladder[rung, low]) > least:
            low += 1
        while high >= 0 and not abs(ladder[rung, high]) > least:
            high -= 1
        ends[rung, 0], ends[rung, 1] = first + low - 2, first + high + 2
    out.length[k] = length
    row, blend, origins, stretches, reach = out.row, out.blend, out.origin, out.stretch, out.reach
    for p in range(len(shift)):
        rung = min(max(int(np.floor(spread[p] * (1 / RUNG))) - lowest, 0), rungs - 2)
        row[p, k], blend[p, k] = start + rung * length, spread[p] * (1 / RUNG) - rung - lowest
        origin = _bent(-shift[p], bend, step)
        origins[p, k], stretches[p, k] = origin, 1 + bend * step * origin
        low = (min(ends[rung, 0], ends[rung + 1, 0]) - origin) / stretches[p, k]
        high = (max(ends[rung, 1], ends[rung + 1, 1]) - origin) / stretches[p, k]
        reach[p, k, 0] = reach[p, k, 1] = 0
        if max(low, 0) <= min(high, len(blocks) - 1):
            reach[p, k, 0] = blocks[int(max(low, 0))]
            reach[p, k, 1] = blocks[int(min(high, len(blocks) - 1))] + 1
