"""Compiled sums over each pixel's normal equations. NumPy is slow on so many small matrices."""

import numpy as np

from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.numerics.compiled import kernel


@kernel
def descent(grams: Floats, projections: Floats, amounts: Floats) -> Floats:
    """The (row, pixel) gradient that the `amounts` of the first rows leave."""
    out = np.empty(projections.shape[::-1])
    for p in range(len(grams)):
        for i in range(len(out)):
            value = projections[p, i]
            for j in range(len(amounts)):
                value -= grams[p, i, j] * amounts[j, p]
            out[i, p] = value
    return out


@kernel
def complete(
    grams: Floats, projections: Floats, of_baselines: Floats, on_baselines: Floats, ridge: Floats
) -> None:
    """Put in the baselines' own equations, and add a (component, pixel) `ridge`."""
    free = on_baselines.shape[1]
    for p in range(len(grams)):
        for i in range(free):
            projections[p, i] = on_baselines[p, i]
            for j in range(free):
                grams[p, i, j] = of_baselines[p, i, j]
        for k in range(len(ridge)):
            grams[p, free + k, free + k] += ridge[k, p]


@kernel
def mixed(grams: Floats, into: Integers, shares: Floats) -> Floats:
    """The Gram matrices of sums of rows. Each row goes `into` one of those, by its share."""
    out = np.zeros((len(grams), into.max() + 1, into.max() + 1))
    for p in range(len(grams)):
        for i in range(len(into)):
            row = out[p, into[i]]
            for j in range(len(into)):
                row[np.uint32(into[j])] += shares[i] * shares[j] * grams[p, i, j]
    return out


@kernel
def power(grams: Floats, abundance: Floats, group: Integers) -> Floats:
    """(group, pixel): the squares of each group's light."""
    out, free = np.zeros((group.max() + 1, len(grams))), grams.shape[1] - len(group)
    for k in range(len(group)):
        for j in range(k + 1):
            if group[j] == group[k]:
                twice, own = 1 + (j < k), out[group[k]]
                for p in range(len(grams)):
                    own[p] += (
                        twice * abundance[k, p] * abundance[j, p] * grams[p, free + k, free + j]
                    )
    return out
