"""The one pixel solve: baselines of either sign and abundances that are not negative.

It takes normal equations, so it is the same whether the pixels share their spectra or shift them.
"""

import numpy as np

from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.compiled import kernel
from unmixcore.numerics.nnls import solve_gram


def solve(grams: Floats, projections: Floats, free: int) -> Floats:
    """The (row, pixel) amounts that fit best. Those of the first `free` rows may be negative.

    `projections` are (pixel, row). `grams` is one matrix for all pixels, or one for each.
    """
    if not free:
        return solve_gram(grams, projections).T
    inverse = np.linalg.inv(grams[..., :free, :free])
    taken = inverse @ grams[..., :free, free:]
    abundance = solve_gram(
        grams[..., free:, free:] - grams[..., free:, :free] @ taken,
        projections[:, free:] - np.einsum("...b,...bk->...k", projections[:, :free], taken),
    )
    baselines = np.einsum("...ab,...b->...a", inverse, projections[:, :free])
    baselines -= np.einsum("...bk,...k->...b", taken, abundance)
    return np.hstack([baselines, abundance]).T


def unbounded(grams: Floats, gradient: Floats, stiffness: Floats) -> tuple[Floats, Floats]:
    """One Newton step in every pixel without the bounds, as evidence on each parameter apart.

    `gradient` and `stiffness` are (pixel, row). The latter is the precision of a prior, or infinite
    to hold a parameter. Returns (row, pixel) arrays: each parameter's information and step with
    all the others free, and without its own prior.
    """
    out = np.zeros((2, *gradient.shape))
    stiffness = np.broadcast_to(stiffness, gradient.shape)
    _sweep(*(np.array(v, np.float64, order="C") for v in (grams, gradient, stiffness)), out)
    information, pull = out.transpose(0, 2, 1)
    return information, pull / np.where(information > 0, information, np.inf)


@kernel
def _sweep(grams: Floats, gradient: Floats, stiffness: Floats, out: Floats) -> None:
    """Sweep each free parameter out of the normal equations, which inverts them in place."""
    size = gradient.shape[1]
    matrix, swept = np.empty((size + 1, size + 1)), np.empty(size, np.bool_)
    for p in range(len(grams)):
        for i in range(size):
            matrix[i, size] = matrix[size, i] = gradient[p, i]
            for j in range(size):
                matrix[i, j] = grams[p, i, j]
        for i in range(size):
            pivot = matrix[i, i] + stiffness[p, i]
            swept[i] = pivot < np.inf and pivot > 1e-6 * grams[p, i, i] + 1e-200
            if not swept[i]:
                continue
            for j in range(size):
                if j != i and matrix[j, i] != 0:
                    factor = matrix[j, i] / pivot
                    for m in range(size + 1):
                        matrix[j, m] -= factor * matrix[i, m]
                    matrix[j, i] = factor
            for m in range(size + 1):
                matrix[i, m] /= pivot
            matrix[i, i] = -1 / pivot
        for i in range(size):
            if swept[i]:
                out[0, p, i] = max(-1 / matrix[i, i] - stiffness[p, i], 0.0)
                out[1, p, i] = -matrix[i, size] / matrix[i, i]
            elif stiffness[p, i] == np.inf:
                out[0, p, i], out[1, p, i] = max(matrix[i, i], 0.0), matrix[i, size]
