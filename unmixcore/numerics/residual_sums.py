"""Statistics of data minus model in one pass, without ever holding the residual."""

from typing import Any, NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.compiled import higher, inline, kernel

RUN = 5008  # pixels at a time: few enough for the cache, and no power of two, which would thrash it
STEP = 4  # channels, and sources, at a time


class Residuals(NamedTuple):
    """Sums over each pixel's channels with data. The last four are in units of the noise."""

    channels: Floats
    squares: Floats
    bent_squares: Floats  # of second differences, each times its channel's `calm`
    white_squares: Floats
    white_total: Floats  # of absolute values
    white_peak: Floats
    white_below: Floats  # squares of the negative ones, among which no emission lies


def residual_sums(
    data: Floats,
    spectra: Floats,
    abundance: Floats,
    level: Floats,
    calm: Floats | None = None,
    overwrite: bool = False,
) -> Residuals:
    """For (channel, pixel) `data` with NaN in its gaps, and (source, pixel) `abundance`.

    With `overwrite`, contiguous float32 `data` become the residual, which is zero in the gaps.
    """
    (channels, pixels), sources = data.shape, len(spectra)
    shares = np.zeros((channels, max(sources + -sources % STEP, STEP)), np.float32)
    amounts = np.zeros((shares.shape[1], pixels), np.float32)
    shares[:, :sources], amounts[:sources] = spectra.T, abundance
    amounts[np.isnan(amounts)] = 0
    factors = np.zeros((2, channels + STEP), np.float32)
    factors[0, :channels], factors[1, 2:channels] = 1 / level, 1 if calm is None else calm[1:-1]
    sums = np.empty((len(Residuals._fields), pixels), np.float32)
    _accumulate(np.ascontiguousarray(data, np.float32), shares, amounts, factors, sums, overwrite)
    return Residuals(*sums.astype(float))


@inline
def _subtract(values: Floats, shares: Floats, amounts: Floats, first: int, out: Floats) -> None:
    for k in range(0, len(shares), STEP):
        w, x = amounts[k, first:], amounts[k + 1, first:]
        y, z = amounts[k + 2, first:], amounts[k + 3, first:]
        a, b, c, d = shares[k], shares[k + 1], shares[k + 2], shares[k + 3]
        if k == 0:
            for n in range(len(out)):
                out[n] = values[n] - (a * w[n] + b * x[n] + c * y[n] + d * z[n])
        else:
            for n in range(len(out)):
                out[n] -= a * w[n] + b * x[n] + c * y[n] + d * z[n]


@inline
def _present(value: Any) -> Any:
    return np.float32(1) if value == value else np.float32(0)


@inline
def _or_zero(value: Any) -> Any:
    return value if value == value else np.float32(0)


@inline
def _bend(a: Any, b: Any, c: Any) -> Any:
    return ((c - b) - (b - a)) ** 2


@inline
def _below(value: Any) -> Any:
    return value * (value if value < np.float32(0) else np.float32(0))


@kernel
def _accumulate(
    data: Floats, shares: Floats, amounts: Floats, factors: Floats, sums: Floats, overwrite: bool
) -> None:
    """All that the inner loop touches lies in one array at fixed distances, so it vectorises.

    The rows of `work` are the seven sums, two channels of residual that are past, and the new ones.
    """
    zero, work = np.float32(0), np.empty((9 + STEP) * RUN, np.float32)
    for first in range(0, data.shape[1], RUN):
        last = min(first + RUN, data.shape[1])
        for n in range(len(work)):
            work[n] = zero
        for start in range(0, len(data), STEP):
            for channel in range(start, start + STEP):
                now = work[(9 + channel - start) * RUN :][: last - first]
                if channel < len(data):
                    values = data[channel, first:last]
                    _subtract(values, shares[channel], amounts, first, now)
                    for n in range(len(now) if overwrite else 0):
                        values[n] = _or_zero(now[n])
                else:
                    for n in range(len(now)):
                        now[n] = np.nan
            gain, calm = factors[0, start:], factors[1, start:]
            g, h, i, j = gain[0], gain[1], gain[2], gain[3]
            p, q, r, s = calm[0], calm[1], calm[2], calm[3]
            for n in range(min(last - first, RUN)):
                a, b, c, d = (
                    work[9 * RUN + n],
                    work[10 * RUN + n],
                    work[11 * RUN + n],
                    work[12 * RUN + n],
                )
                work[n] += _present(a) + _present(b) + _present(c) + _present(d)
                a, b, c, d = _or_zero(a), _or_zero(b), _or_zero(c), _or_zero(d)
                work[RUN + n] += a * a + b * b + c * c + d * d
                earlier, before = work[7 * RUN + n], work[8 * RUN + n]
                work[2 * RUN + n] += (
                    p * _bend(earlier, before, a) + q * _bend(before, a, b)
                    + r * _bend(a, b, c) + s * _bend(b, c, d)
                )  # fmt: skip
                work[7 * RUN + n], work[8 * RUN + n] = c, d
                a, b, c, d = a * g, b * h, c * i, d * j
                work[3 * RUN + n] += a * a + b * b + c * c + d * d
                work[6 * RUN + n] += _below(a) + _below(b) + _below(c) + _below(d)
                a, b, c, d = abs(a), abs(b), abs(c), abs(d)
                work[4 * RUN + n] += a + b + c + d
                work[5 * RUN + n] = higher(max(a, b, c, d), work[5 * RUN + n])
        for row in range(len(sums)):
            for n in range(last - first):
                sums[row, first + n] = work[row * RUN + n]
