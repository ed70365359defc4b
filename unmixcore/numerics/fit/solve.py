"""The one pixel solve: baselines of either sign and abundances that are not negative.

It takes normal equations, so it is the same whether the pixels share their spectra or shift them.
"""

import numpy as np

from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.compiled import kernel, take_off
from unmixcore.numerics.nnls import solve_gram
from unmixcore.numerics.threads import in_parts

BATCH = 64  # pixels that are swept side by side


def solve(grams: Floats, projections: Floats, free: int) -> Floats:
    """The (row, pixel) amounts that fit best. Those of the first `free` rows may be negative.

    `projections` are (pixel, row). `grams` is one matrix for all pixels, or one for each.
    """
    return solve_gram(grams, projections, free).T


def unbounded(grams: Floats, gradient: Floats, stiffness: Floats) -> tuple[Floats, Floats]:
    """One Newton step in every pixel without the bounds, as evidence on each parameter apart.

    `gradient` and `stiffness` are (row, pixel). The latter is the precision of a prior, or infinite
    to hold a parameter. Returns (row, pixel) arrays: each parameter's information and step with
    all the others free, and without its own prior.
    """
    out, stiffness = np.empty((2, *gradient.shape)), np.broadcast_to(stiffness, gradient.shape)
    arrays = [np.require(v, np.float64, ["C", "W"]) for v in (grams, gradient, stiffness)]
    in_parts(
        lambda part: _sweep(*arrays, part.start, part.stop, out), len(grams), 2 * len(gradient) ** 2
    )
    return out[0], out[1]


@kernel
def _sweep(
    grams: Floats, gradient: Floats, stiffness: Floats, first: int, last: int, out: Floats
) -> None:
    """Sweep each free parameter out of the normal equations, which inverts them in place.

    Only the lower triangle is kept, with the gradient as a last row.
    """
    size = len(gradient)
    matrix, inverse = np.zeros((size + 1, size, BATCH)), np.zeros((size, BATCH))
    column, scaled = np.zeros((size + 1, BATCH)), np.zeros((size + 1, BATCH))
    for start in range(first, last, BATCH):
        count = min(BATCH, last - start)
        for i in range(size):
            for n in range(count):
                matrix[size, i, n] = gradient[i, start + n]
                for j in range(i + 1):
                    matrix[i, j, n] = grams[start + n, i, j]
        for i in range(size):
            for n in range(count):
                pivot = matrix[i, i, n] + stiffness[i, start + n]
                inverse[i, n] = 1 / pivot if pivot > 1e-6 * grams[start + n, i, i] + 1e-200 else 0.0
            for j in range(size + 1):
                own = matrix[max(i, j), min(i, j)]
                for n in range(count):
                    column[j, n], scaled[j, n] = own[n], own[n] * inverse[i, n]
            for j in range(size + 1):
                for m in range(min(j + 1, size)):
                    take_off(matrix[j, m, :count], scaled[j], column[m])
            for j in range(size + 1):
                own = matrix[max(i, j), min(i, j)]
                for n in range(count):
                    swept = -inverse[i, n] if j == i else scaled[j, n]
                    own[n] = swept if inverse[i, n] else column[j, n]
        for i in range(size):
            for n in range(count):
                left, pull, prior = matrix[i, i, n], matrix[size, i, n], stiffness[i, start + n]
                information = left if prior == np.inf else 0.0
                if inverse[i, n]:
                    information, pull = -1 / left - prior, -pull / left
                out[0, i, start + n] = max(information, 0.0)
                out[1, i, start + n] = pull / information if information > 0 else 0.0
