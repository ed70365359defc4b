"""Leading singular vectors, for complete and for weighted data."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.compiled import kernel, take_off

BATCH = 128  # rows that are solved side by side
RIDGE = 1e-3  # settles the directions that fall inside a row's gaps


class LowRank(NamedTuple):
    """`scores @ basis` approximates a matrix; `power` holds its squared singular values."""

    scores: Floats
    basis: Floats
    power: Floats

    def model(self, rank: int) -> Floats:
        return self.scores[:, :rank] @ self.basis[:rank]

    def first(self, rank: int) -> "LowRank":
        return LowRank(self.scores[:, :rank], self.basis[:rank], self.power[:rank])


def exact_svd(matrix: Floats, rank: int) -> LowRank:
    """The leading `rank` terms, from the Gram matrix of the shorter side."""
    precise = matrix.astype(np.float64, copy=False)
    wide = precise.shape[0] < precise.shape[1]
    gram = precise @ precise.T if wide else precise.T @ precise
    first = max(len(gram) - rank, 0)
    power, vectors = linalg.eigh(gram, subset_by_index=(first, len(gram) - 1))
    vectors = vectors[:, ::-1]
    if wide:
        vectors = np.linalg.qr(precise.T @ vectors)[0]
    basis = _signed(vectors.T).astype(matrix.dtype)
    return LowRank(matrix @ basis.T, basis, np.maximum(power[::-1], 0))


def leading_svd(
    matrix: Floats, rank: int, start: Floats | None = None, iterations: int = 3
) -> LowRank:
    """The leading `rank` terms by subspace iteration, at a cost linear in the matrix's size.

    Terms that stand clear of the noise are exact to rounding. Those inside it come out a
    little low.
    """
    if min(matrix.shape) <= 3 * rank:
        return exact_svd(matrix, rank)
    if start is None:
        start = np.random.default_rng(0).standard_normal((rank, matrix.shape[1]))
    terms = _aligned(matrix, start)
    for _ in range(iterations):
        weights = 1 / np.sqrt(np.maximum(terms.power, 1e-14 * terms.power[0] + 1e-30))
        terms = _aligned(matrix, (terms.scores * weights.astype(matrix.dtype)).T @ matrix)
    return terms


def weighted_model(matrix: Floats, weights: Floats, basis: Floats, rounds: int = 3) -> Floats:
    """The weighted least-squares model of `basis`'s rank, by alternating regressions."""
    weighted = weights * matrix
    for _ in range(rounds):
        basis = np.linalg.qr(basis.T)[0].T
        scores = np.linalg.qr(_regress(weighted, weights, basis))[0]
        basis = _regress(weighted.T, weights.T, scores.T).T
    return scores @ basis


def weighted_grams(weights: Floats, basis: Floats) -> Floats:
    """`basis @ diag(w) @ basis.T` for each row `w` of `weights`, in one matrix product."""
    rank = len(basis)
    pairs = (basis[:, None] * basis[None]).reshape(rank * rank, -1)
    return (weights @ pairs.T.astype(weights.dtype)).reshape(-1, rank, rank).astype(np.float64)


def _regress(weighted: Floats, weights: Floats, basis: Floats) -> Floats:
    """Each row's coefficients on the orthonormal `basis`."""
    first, second = np.tril_indices(len(basis))
    grams, targets = (
        (basis[first] * basis[second]).astype(weights.dtype) @ weights.T,
        basis @ weighted.T,
    )
    solved = _solve_each(*(np.ascontiguousarray(v, np.float64) for v in (grams, targets)))
    return solved.T.astype(weighted.dtype)


@kernel
def _solve_each(grams: Floats, targets: Floats) -> Floats:
    """By LDL', for (lower triangle, row) `grams`. A second step undoes the ridge's bias."""
    size, out = len(targets), np.zeros_like(targets)
    lower, x = np.ones((size, size, BATCH)), np.zeros((size, BATCH))
    for start in range(0, targets.shape[1], BATCH):
        count = min(BATCH, targets.shape[1] - start)
        for i in range(size):
            for j in range(i + 1):  # L lies below the diagonal, and LD above it
                own, given = lower[j, i], grams[i * (i + 1) // 2 + j, start:]
                for n in range(count):
                    own[n] = given[n] + RIDGE * (i == j)
                for m in range(j):
                    take_off(own[:count], lower[m, i], lower[j, m])
                for n in range(count if j < i else 0):
                    lower[i, j, n] = own[n] / lower[j, j, n]
        x[:] = 0
        for _ in range(2):
            for i in range(size):
                for n in range(count):
                    x[i, n] = targets[i, start + n] + RIDGE * x[i, n]
                for m in range(i):
                    take_off(x[i, :count], lower[i, m], x[m])
            for i in range(size - 1, -1, -1):
                for n in range(count):
                    x[i, n] /= lower[i, i, n]
                for m in range(i + 1, size):
                    take_off(x[i, :count], lower[m, i], x[m])
                for n in range(count):
                    out[i, start + n] = x[i, n]
    return out


def _aligned(matrix: Floats, rows: Floats) -> LowRank:
    """The best terms within the span of `rows` (Rayleigh-Ritz)."""
    frame = np.linalg.qr(rows.T.astype(np.float64))[0]
    scores = (matrix @ frame.astype(matrix.dtype)).astype(np.float64)
    power, turn = np.linalg.eigh(scores.T @ scores)
    turn = turn[:, ::-1]
    basis = _signed((frame @ turn).T)
    scores = scores @ (frame.T @ basis.T)
    return LowRank(
        scores.astype(matrix.dtype), basis.astype(matrix.dtype), np.maximum(power[::-1], 0)
    )


def _signed(basis: Floats) -> Floats:
    """Signs fixed by the data, so that rounding cannot flip a vector."""
    return basis * np.where((basis * basis * basis).sum(axis=1) < 0, -1, 1)[:, None]
