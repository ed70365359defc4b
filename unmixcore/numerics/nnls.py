"""Non-negative least squares for many pixels at once, on the Gram matrix."""

import numpy as np

from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.compiled import inline, kernel
from unmixcore.numerics.threads import in_parts

FEW = 24  # sources. Of more, most are absent, and to add the others one by one is quicker


def nnls(spectra: Floats, data: Floats) -> Floats:
    """The (pixel, source) abundances >= 0 that best fit (pixel, channel) `data`."""
    peaks = np.abs(spectra).max(axis=1).astype(np.float64)
    peaks[peaks == 0] = 1
    # Projecting on an orthonormal frame keeps float32 data accurate for similar spectra.
    frame, triangle = np.linalg.qr((spectra / peaks[:, None]).T)
    projected = (frame.T.astype(data.dtype) @ data.T).T
    return solve_gram(triangle.T @ triangle, projected @ triangle) / peaks


def solve_gram(grams: Floats, targets: Floats, signed: int = 0) -> Floats:
    """For each row b of `targets`, the x >= 0 that minimises x'Gx/2 - b'x.

    `grams` is one matrix G for all rows, or one for each. The first so many of x may be `signed`.
    """
    targets = np.ascontiguousarray(targets, np.float64)
    solutions = np.zeros_like(targets)
    if targets.size:
        stack = np.ascontiguousarray(grams, np.float64).reshape(-1, *grams.shape[-2:])

        def work(part: slice) -> None:
            own = stack if len(stack) == 1 else stack[part]
            _active_set(own, targets[part], signed, solutions[part])

        in_parts(work, len(targets), 4 * targets.shape[1] ** 2)
    return solutions


@inline
def _factor_row(
    gram: Floats, target: Floats, free: Floats, row: int, lower: Floats, half: Floats
) -> bool:
    """Extend the Cholesky factor by one source. False if the others already span it."""
    source = free[row]
    pivot, rest = gram[source, source], target[source]
    for column in range(row):
        value = gram[source, free[column]]
        for inner in range(column):
            value -= lower[row, inner] * lower[column, inner]
        value *= lower[column, column]
        lower[row, column] = value
        pivot -= value * value
        rest -= value * half[column]
    if not pivot > 1e-15 * gram[source, source]:
        return False
    lower[row, row] = 1 / np.sqrt(pivot)  # the diagonal is kept inverted
    half[row] = rest * lower[row, row]
    return True


@inline
def _back_substitute(lower: Floats, half: Floats, size: int, trial: Floats) -> None:
    for row in range(size - 1, -1, -1):
        value = half[row]
        for later in range(row + 1, size):
            value -= lower[later, row] * trial[later]
        trial[row] = value * lower[row, row]


@kernel
def _active_set(grams: Floats, targets: Floats, signed: int, solutions: Floats) -> None:
    """Lawson and Hanson's method, with a Cholesky factor that grows a row at a time."""
    sources = targets.shape[1]
    lower, half, trial = np.empty((sources, sources)), np.empty(sources), np.empty(sources)
    free, barred = np.empty(sources, np.intp), np.empty(sources, np.bool_)
    gram, target, x = grams[0].copy(), np.empty(sources), np.empty(sources)
    for pixel in range(len(targets)):
        for source in range(sources):
            target[source], x[source], barred[source] = targets[pixel, source], 0.0, False
            if len(grams) > 1:
                for other in range(sources):
                    gram[source, other] = grams[pixel, source, other]
        size = 0
        for source in range(signed):
            free[size] = source
            size += _factor_row(gram, target, free, size, lower, half)
        held = size  # these never leave the set
        # Of a few sources most are there, so all start in the set and those below zero are dropped.
        for source in range(signed, sources if sources - signed <= FEW else 0):
            free[size] = source
            size += _factor_row(gram, target, free, size, lower, half)
        before = -1
        while size != before:
            _back_substitute(lower, half, size, trial)
            before, size = size, held
            for row in range(held, before):
                free[size] = free[row]
                if trial[row] > 0:
                    size += size == row or _factor_row(gram, target, free, size, lower, half)
        for row in range(size):
            x[free[row]] = trial[row]
        for _ in range(10 * sources):
            best, steepest = -1, 0.0
            for source in range(signed, sources):
                if x[source] == 0 and not barred[source]:
                    slope = target[source]
                    for row in range(size):
                        slope -= gram[source, free[row]] * x[free[row]]
                    if slope > steepest and slope > 1e-15 * abs(target[source]):
                        best, steepest = source, slope
            if best < 0:
                break
            free[size] = best
            if not _factor_row(gram, target, free, size, lower, half) or half[size] <= 0:
                barred[best] = True
                continue
            size += 1
            while True:
                _back_substitute(lower, half, size, trial)
                step, blocked = 2.0, -1
                for row in range(held, size):
                    if trial[row] <= 0:
                        reach = x[free[row]] / (x[free[row]] - trial[row] + 1e-300)
                        if reach < step:
                            step, blocked = reach, row
                if blocked < 0:
                    break
                before, size = size, 0
                for row in range(before):
                    source = free[row]
                    x[source] += step * (trial[row] - x[source])
                    free[size] = source
                    stays = row < held or (row != blocked and x[source] > 0)
                    if stays and (
                        size == row or _factor_row(gram, target, free, size, lower, half)
                    ):
                        size += 1
                    else:
                        x[source] = 0.0
                for source in range(sources):
                    barred[source] = False
            for row in range(size):
                x[free[row]] = trial[row]
        for source in range(sources):
            solutions[pixel, source] = x[source]
