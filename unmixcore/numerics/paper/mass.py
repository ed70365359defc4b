"""MASS (Sect. 4.3, Eqs. 24 to 31): the spectra are the pixels that lie farthest apart."""

import numpy as np

from unmixcore.numerics.arrays import Floats, Integers, row_norms, unit_rows
from unmixcore.numerics.lowrank import leading_svd


def mass(data: Floats, sources: int, tolerance: float) -> tuple[Floats, Integers]:
    """Spectra from non-negative (pixel, channel) `data`, and the pixel that anchors each.

    A spectrum is the mean of the pixels whose cosine with its anchor reaches `tolerance`.
    """
    unit = unit_rows(data)
    anchors = list(farthest_pair(unit)) if sources > 1 else [int(row_norms(data).argmax())]
    while len(anchors) < sources:
        frame = np.linalg.qr(unit[anchors].T.astype(float))[0]
        inside = row_norms(unit @ frame)
        inside[anchors] = np.inf
        anchors.append(int(inside.argmin()))
    members = unit[anchors] @ unit.T >= tolerance
    members[np.arange(sources), anchors] = True
    return (members @ unit / members.sum(axis=1, keepdims=True)).astype(float), np.array(anchors)


def farthest_pair(unit: Floats) -> tuple[int, int]:
    """The two unit rows with the least inner product, without a rows-by-rows matrix.

    A few leading terms bound every product from below, which rules out most pairs before any
    full spectrum is multiplied.
    """
    terms = leading_svd(unit, min(12, *unit.shape), iterations=1)
    rest = np.sqrt(np.maximum(row_norms(unit) ** 2 - row_norms(terms.scores) ** 2, 0) + 1e-5)
    ours, theirs = np.c_[terms.scores, rest], np.c_[terms.scores, -rest]
    first = int((unit @ unit[(unit @ unit[0]).argmin()]).argmin())
    products = unit @ unit[first]
    products[first] = np.inf
    least, pair = products.min(), (first, int(products.argmin()))

    order = np.argsort(terms.scores[:, min(1, terms.scores.shape[1] - 1)], kind="stable")
    for start in range(0, len(order), 256):
        rows, columns = order[start : start + 256], order[start:]
        possible = ours[rows] @ theirs[columns].T < least
        rows, columns = rows[possible.any(axis=1)], columns[possible.any(axis=0)]
        if rows.size:
            products = np.where(rows[:, None] == columns, np.inf, unit[rows] @ unit[columns].T)
            row, column = np.unravel_index(products.argmin(), products.shape)
            if products[row, column] < least:
                least, pair = products[row, column], (int(rows[row]), int(columns[column]))
    return min(pair), max(pair)
