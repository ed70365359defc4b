"""A few spectra times a chunk of a cube. BLAS would first copy the chunk, which takes longer."""

import numpy as np

from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.compiled import kernel

MOST_ROWS = 8  # with more, the arithmetic outweighs that copy
RUN = 10_000  # pixels at a time, whose sums stay in the cache


def project(rows: Floats, data: Floats) -> Floats:
    """`rows @ data`, for (channel, pixel) `data`."""
    if len(rows) > MOST_ROWS or data.dtype != np.float32 or not data.flags.c_contiguous:
        return rows @ data
    whole = len(data) // 4 * 4
    sums = np.ascontiguousarray(rows[:, whole:] @ data[whole:], np.float32)
    _add_products(np.ascontiguousarray(rows, np.float32), data[:whole], sums)
    return sums


@kernel
def _add_products(rows: Floats, data: Floats, sums: Floats) -> None:
    for first in range(0, data.shape[1], RUN):
        for c in range(0, len(data), 4):
            w, x = data[c, first:], data[c + 1, first:]
            y, z = data[c + 2, first:], data[c + 3, first:]
            for k in range(len(rows)):
                p, q, r, s = rows[k, c], rows[k, c + 1], rows[k, c + 2], rows[k, c + 3]
                out = sums[k, first : first + RUN]
                for n in range(len(out)):
                    out[n] += (p * w[n] + q * x[n]) + (r * y[n] + s * z[n])
