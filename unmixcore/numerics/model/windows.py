"""Compiled sums under Gaussian windows on the sky, along y and then along x.

Pixels are given by their `places` in (patch, y, x) images of some `shape`, whose rows are padded
to whole vectors.
"""

import numpy as np

from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.numerics.compiled import inline, kernel
from unmixcore.numerics.simd import LANES, load, splat, store

REACH = 3.5  # of a window, in scales
UNKNOWN = 1e12  # a variance that stands for no measurement
RIDGE = 0.02  # of the information; keeps a plane's slopes finite beside a lone pixel or row

Shape = tuple[int, int, int]


@kernel
def _taps(scale: float, shape: Shape) -> Floats:
    """The window, of peak one, times its offset in scales to the powers 0, 1 and 2."""
    half = min(int(REACH * scale), max(shape[1], shape[2]))
    taps = np.empty((3, 2 * half + 1), np.float32)
    for n in range(2 * half + 1):
        offset = (n - half) / scale
        height = np.exp(-0.5 * offset * offset)
        taps[0, n], taps[1, n], taps[2, n] = height, height * offset, height * offset * offset
    return taps


@inline
def _scatter(values: Floats, places: Integers, images: Floats) -> None:
    for p in range(len(places)):
        images[places[p]] = values[p]


@inline
def _gather(images: Floats, places: Integers, values: Floats) -> None:
    for p in range(len(places)):
        values[p] = images[places[p]]


@kernel
def window_sums(values: Floats, places: Integers, shape: Shape, scale: float) -> Floats:
    """Of (row, pixel) `values`, under a window about each pixel."""
    (patches, height, width), taps = shape, _taps(scale, shape)[0]
    half, out = len(taps) // 2, np.empty(values.shape, np.float32)
    images = np.zeros(patches * height * width, np.float32)
    sums = images.copy()
    line = np.zeros(width + 2 * half, np.float32)
    for row in range(len(values)):
        _scatter(values[row], places, images)
        for number in range(patches * height):
            y = number % height
            for x in range(0, width, LANES):
                total = splat(0.0)
                for n in range(max(half - y, 0), min(half + height - y, len(taps))):
                    total = total + taps[n] * load(images, (number + n - half) * width + x)
                store(line, half + x, total)
            for x in range(0, width, LANES):
                total = splat(0.0)
                for n in range(max(half - x - LANES, 0), min(half + width - x, len(taps))):
                    total = total + taps[n] * load(line, x + n)
                store(sums, number * width + x, total)
        _gather(sums, places, out[row])
    return out


@kernel
def plane_fits(
    measured: Floats, information: Floats, places: Integers, shape: Shape, scale: float
) -> Floats:
    """The centre of a plane fitted under a window about each pixel, and the weight that it has."""
    (patches, height, width), taps = shape, _taps(scale, shape)
    half, size, out = (
        taps.shape[1] // 2,
        patches * height * width,
        np.empty((2, len(places)), np.float32),
    )
    images = np.zeros((4, size), np.float32)
    weights, values, centres, firmness = images[0], images[1], images[2], images[3]
    _scatter(information, places, weights)
    for p in range(len(places)):
        values[places[p]] = information[p] * measured[p]
    long = width + 2 * half
    lines = np.zeros(5 * long, np.float32)
    for number in range(patches * height):
        row = number % height
        for start in range(0, width, LANES):
            total = y = yy = value = value_y = splat(0.0)
            for n in range(max(half - row, 0), min(half + height - row, 2 * half + 1)):
                at = (number + n - half) * width + start
                w, v = load(weights, at), load(values, at)
                total, y, yy = total + taps[0, n] * w, y + taps[1, n] * w, yy + taps[2, n] * w
                value, value_y = value + taps[0, n] * v, value_y + taps[1, n] * v
            for n, sums in enumerate((total, y, yy, value, value_y)):
                store(lines, n * long + half + start, sums)
        for start in range(0, width, LANES):
            total = x = y = xx = xy = yy = value = value_x = value_y = splat(0.0)
            for n in range(max(half - start - LANES, 0), min(half + width - start, 2 * half + 1)):
                level, slope, at = taps[0, n], taps[1, n], start + n
                w, tilt, v = load(lines, at), load(lines, long + at), load(lines, 3 * long + at)
                total, x, xx = total + level * w, x + slope * w, xx + taps[2, n] * w
                y, xy, yy = (
                    y + level * tilt,
                    xy + slope * tilt,
                    yy + level * load(lines, 2 * long + at),
                )
                value, value_x = value + level * v, value_x + slope * v
                value_y = value_y + level * load(lines, 4 * long + at)
            total = total + 1 / UNKNOWN
            xx, yy = xx + RIDGE * total, yy + RIDGE * total
            inverse = 1.0 / (xx * yy - xy * xy)
            lever_x, lever_y = (yy * x - xy * y) * inverse, (xx * y - xy * x) * inverse
            weight = total - lever_x * x - lever_y * y
            store(
                centres,
                number * width + start,
                (value - lever_x * value_x - lever_y * value_y) / weight,
            )
            store(firmness, number * width + start, weight)
    _gather(centres, places, out[0])
    _gather(firmness, places, out[1])
    return out
