"""Statistics of data minus model in one pass, without ever holding the residual."""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.compiled import kernel

RUN = 2048  # pixels at a time, so that the sums stay in the cache


class Residuals(NamedTuple):
    """Sums over each pixel's channels with data. The last four are in units of the noise."""

    channels: Floats
    squares: Floats
    bent_squares: Floats  # of second differences, each times its channel's `calm`
    white_squares: Floats
    white_total: Floats  # of absolute values
    white_peak: Floats
    white_below: (
        Floats  # squares of the negative ones, where no emission lies; only with `overwrite`
    )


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
    sums = np.zeros((len(Residuals._fields), data.shape[1]), np.float32)
    to_fours = ((0, -len(spectra) % 4), (0, 0))
    spectra, abundance = np.pad(spectra, to_fours), np.pad(np.nan_to_num(abundance), to_fours)
    arrays = (data, spectra.T, abundance, 1 / level, np.ones(len(level)) if calm is None else calm)
    _accumulate(*(np.ascontiguousarray(array, np.float32) for array in arrays), sums, overwrite)
    return Residuals(*sums.astype(float))


@kernel
def _accumulate(
    data: Floats,
    shares: Floats,
    abundance: Floats,
    gain: Floats,
    calm: Floats,
    sums: Floats,
    overwrite: bool,
) -> None:
    zero, one = np.float32(0), np.float32(1)
    recent = np.zeros((3, RUN), np.float32)  # the residual in the last three channels
    for first in range(0, data.shape[1], RUN):
        last = min(first + RUN, data.shape[1])
        count, squares, bent = sums[0, first:last], sums[1, first:last], sums[2, first:last]
        white, total, peak = sums[3, first:last], sums[4, first:last], sums[5, first:last]
        below = sums[6, first:last]
        for channel in range(len(data)):
            now, before, earlier = (
                recent[channel % 3],
                recent[(channel + 2) % 3],
                recent[(channel + 1) % 3],
            )
            values, scale = data[channel, first:last], gain[channel]
            for n in range(len(values)):
                now[n] = values[n]
            for k in range(0, len(abundance), 4):
                w, x = abundance[k, first:last], abundance[k + 1, first:last]
                y, z = abundance[k + 2, first:last], abundance[k + 3, first:last]
                a, b = shares[channel, k], shares[channel, k + 1]
                c, d = shares[channel, k + 2], shares[channel, k + 3]
                for n in range(len(values)):
                    now[n] -= a * w[n] + b * x[n] + c * y[n] + d * z[n]
            for n in range(len(values)):
                present = now[n] == now[n]
                count[n] += one if present else zero
                now[n] = now[n] if present else zero
                squares[n] += now[n] * now[n]
            for n in range(len(values)):
                size = abs(now[n]) * scale
                white[n] += size * size
                total[n] += size
                peak[n] = size if size > peak[n] else peak[n]
            for n in range(len(values) if overwrite else 0):
                values[n] = now[n]
                size = now[n] * scale if now[n] < zero else zero
                below[n] += size * size
            if channel >= 2:
                weight = calm[channel - 1]
                for n in range(len(values)):
                    curve = (now[n] - before[n]) - (before[n] - earlier[n])
                    bent[n] += weight * curve * curve
