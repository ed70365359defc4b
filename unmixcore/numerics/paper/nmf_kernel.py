"""Lee and Seung's multiplicative updates (Sect. 4.1) on a matrix given as two thin factors.

The data are `left.T @ right` and the model is `maps.T @ spectra`. All four are float32, with
rows in multiples of four: the inner loops work on four rows by four at a time, which keeps
sixteen sums in vector registers. BLAS is several times slower on matrices this thin.
"""

import numpy as np

from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.compiled import inline, kernel

FLOOR = np.float32(1e-16)  # an exact zero could never grow again


@inline
def _combine(out: Floats, weights: Floats, rows: Floats) -> None:
    """out = weights @ rows"""
    flat = out.reshape(-1)
    for n in range(flat.size):
        flat[n] = 0
    for i in range(0, len(out), 4):
        p, q, r, s = out[i], out[i + 1], out[i + 2], out[i + 3]
        for j in range(0, len(rows), 4):
            w, x, y, z = rows[j], rows[j + 1], rows[j + 2], rows[j + 3]
            pw, px, py, pz = _four(weights, i, j)
            qw, qx, qy, qz = _four(weights, i + 1, j)
            rw, rx, ry, rz = _four(weights, i + 2, j)
            sw, sx, sy, sz = _four(weights, i + 3, j)
            for n in range(len(p)):
                a, b, c, d = w[n], x[n], y[n], z[n]
                p[n] += pw * a + px * b + py * c + pz * d
                q[n] += qw * a + qx * b + qy * c + qz * d
                r[n] += rw * a + rx * b + ry * c + rz * d
                s[n] += sw * a + sx * b + sy * c + sz * d


@inline
def _four(matrix: Floats, row: int, column: int) -> tuple[float, float, float, float]:
    values = matrix[row]
    return values[column], values[column + 1], values[column + 2], values[column + 3]


@inline
def _dots(out: Floats, first: Floats, second: Floats) -> None:
    """out = first @ second.T"""
    for i in range(0, len(first), 4):
        p, q, r, s = first[i], first[i + 1], first[i + 2], first[i + 3]
        for j in range(0, len(second), 4):
            w, x, y, z = second[j], second[j + 1], second[j + 2], second[j + 3]
            pw = px = py = pz = qw = qx = qy = qz = np.float32(0)
            rw = rx = ry = rz = sw = sx = sy = sz = np.float32(0)
            for n in range(len(p)):
                a, b, c, d = w[n], x[n], y[n], z[n]
                pw, px, py, pz = pw + p[n] * a, px + p[n] * b, py + p[n] * c, pz + p[n] * d
                qw, qx, qy, qz = qw + q[n] * a, qx + q[n] * b, qy + q[n] * c, qz + q[n] * d
                rw, rx, ry, rz = rw + r[n] * a, rx + r[n] * b, ry + r[n] * c, rz + r[n] * d
                sw, sx, sy, sz = sw + s[n] * a, sx + s[n] * b, sy + s[n] * c, sz + s[n] * d
            for row, sums in enumerate(
                ((pw, px, py, pz), (qw, qx, qy, qz), (rw, rx, ry, rz), (sw, sx, sy, sz))
            ):
                for column in range(4):
                    out[i + row, j + column] = sums[column]


@inline
def _inner(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(first.shape[0]):
        for j in range(first.shape[1]):
            total += np.float64(first[i, j]) * second[i, j]
    return total


@inline
def _update(
    factor: Floats, frame: Floats, cross: Floats, gram: Floats, work: Floats, squares: Floats,
    sources: int,
) -> float:  # fmt: skip
    """One multiplicative update of `factor`. Returns by how much the squared error fell.

    The fall comes from the step itself. As a difference of two losses it would drown in
    float32 rounding.
    """
    gain, step = work[0], work[1]
    _combine(gain, cross, frame)
    _combine(step, gram, factor)
    fall = 0.0
    for row in range(sources):
        values, up, down = factor[row], gain[row], step[row]
        downhill = np.float32(0)
        for n in range(len(values)):
            new = max(values[n] * (up[n] / max(down[n], FLOOR * FLOOR)), FLOOR)
            downhill += (new - values[n]) * (up[n] - down[n])
            down[n], values[n] = new - values[n], new
        fall += 2 * float(downhill)
    _dots(squares, step, step)
    return fall - _inner(squares, gram)


@kernel
def descend(
    left: Floats,
    right: Floats,
    maps: Floats,
    spectra: Floats,
    maps_work: Floats,
    spectra_work: Floats,
    sources: int,
    energy: float,
    least_error: float,
    tolerance: float,
    max_iterations: int,
) -> tuple[float, int]:
    """Update in place until the error falls by less than `tolerance` of itself.

    `energy` is the sum of squares of the full data, so the error is the true one, and
    `least_error` is the part that the factors leave out. Each work array has room for two of
    its factor. Returns error and iterations.
    """
    cross = np.empty((len(maps), len(left)), np.float32)
    gram = np.empty((len(maps), len(maps)), np.float32)
    spectra_cross, spectra_gram, squares = cross.copy(), gram.copy(), gram.copy()
    _dots(cross, maps, left)
    _dots(gram, maps, maps)
    error, iteration = energy, 0
    while iteration < max_iterations:
        iteration += 1
        fall = _update(spectra, right, cross, gram, spectra_work, squares, sources)
        _dots(spectra_cross, spectra, right)
        _dots(spectra_gram, spectra, spectra)
        fall += _update(maps, left, spectra_cross, spectra_gram, maps_work, squares, sources)
        _dots(cross, maps, left)
        _dots(gram, maps, maps)
        error = energy - 2 * _inner(cross, spectra_cross) + _inner(gram, spectra_gram)
        error = max(error, least_error, 1e-7 * energy)
        if fall < tolerance * (error + fall):
            break
    return error, iteration
