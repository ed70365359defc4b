"""A sample's most probable value and its peak's width (Eqs. 12 and 13, Appendix A.2)."""

import numpy as np

from unmixcore.numerics.arrays import Floats


def mode_and_half_maximum(samples: Floats, points: int = 100, bandwidth: float = 1.06) -> Floats:
    """Mode, lower and upper half-maximum point of each column of (run, channel) `samples`."""
    step = max(1, 200_000 // (len(samples) * points))
    blocks = [samples[:, first : first + step] for first in range(0, samples.shape[1], step)]
    return np.hstack([_summarise(block.T, points, bandwidth) for block in blocks])


def _summarise(samples: Floats, points: int, bandwidth: float) -> Floats:
    runs = samples.shape[1]
    low = samples.min(axis=1)
    width = bandwidth * samples.std(axis=1, ddof=min(runs - 1, 1)) * runs**-0.2
    scaled = (samples - low[:, None]) / np.where(width > 0, width, 1)[:, None]
    # 1.3 kernel widths past the last sample, the density is surely below half its maximum.
    grid = np.linspace(-1.3, scaled.max(axis=1) + 1.3, points, axis=1)
    distance = grid.astype(np.float32)[:, :, None] - scaled.astype(np.float32)[:, None]
    distance *= distance
    np.minimum(distance, 100, out=distance)
    distance *= -0.5
    density = np.einsum("cgr->cg", np.exp(distance, out=distance)).astype(float)

    rows, position = np.arange(len(samples)), np.arange(points)
    peak = density.argmax(axis=1).clip(1, points - 2)
    before, top, after = (density[rows, peak + shift] for shift in (-1, 0, 1))
    mode = peak + 0.5 * (before - after) / np.minimum(before - 2 * top + after, -1e-30)
    below = density < top[:, None] / 2
    left = np.where(below & (position < peak[:, None]), position, 0).max(axis=1)
    right = np.where(below & (position > peak[:, None]), position, points - 1).min(axis=1) - 1
    crossings = [
        at + (top / 2 - density[rows, at]) / (density[rows, at + 1] - density[rows, at])
        for at in (left, right)
    ]
    found = low + width * (grid[:, 0] + np.array([mode, *crossings]) * (grid[:, 1] - grid[:, 0]))
    found[0] = found[0].clip(low, samples.max(axis=1))
    return found
