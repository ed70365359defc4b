"""Slow, plain versions of the tuned kernels, written straight from the paper's equations."""

import itertools

import numpy as np


def nmf(data, spectra, maps, widths, tolerance):
    """Normalised multiplicative updates, with X channels by pixels. Returns spectra and losses."""
    x, a, s = data.T.astype(float), spectra.T.astype(float), maps.astype(float)
    losses = [np.sum((x - a @ s) ** 2) / 2]
    while len(losses) < 2 or 1 - losses[-1] / losses[-2] >= tolerance:
        a = a * (x @ s.T) / (a @ s @ s.T)
        area = widths @ a
        a, s = a / area, s * area[:, None]
        s = s * (a.T @ x) / (a.T @ a @ s)
        losses.append(np.sum((x - a @ s) ** 2) / 2)
    return a.T, np.array(losses[1:])


def mass(data, sources, tolerance):
    unit = data / np.linalg.norm(data, axis=1, keepdims=True)
    products = unit @ unit.T
    chosen = sorted(np.unravel_index(products.argmin(), products.shape))
    while len(chosen) < sources:
        a = unit[chosen].T
        projected = a @ np.linalg.inv(a.T @ a) @ a.T @ unit.T
        chosen.append(np.sum(unit.T * projected, axis=0).argmin())
    return np.array([unit[products[pixel] >= tolerance].mean(axis=0) for pixel in chosen]), chosen


def zone(values):
    """Quality and column of one (pixel, channel) zone."""
    r = values.T @ values / len(values)
    pairs = itertools.combinations(range(len(r)), 2)
    quality = np.mean([abs(r[i, j]) / np.sqrt(r[i, i] * r[j, j]) for i, j in pairs])
    reference = np.diag(r).argmax()
    return quality, r[reference] / r[reference, reference]
