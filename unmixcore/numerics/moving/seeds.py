"""A first spectrum for a new component: the strongest emission that a fit leaves."""

import numpy as np
from scipy import ndimage, sparse, special

from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.moving.model import Fit, Pixels
from unmixcore.numerics.moving.spectra import without_noise

CELLS = (2, 8)  # sides of the squares of pixels that are searched
BINS = (1, 4, 16)  # lengths of the runs of channels, in independent samples
SLACK = 1.2  # how far the residual's variance may correct the noise's, which is one
FALSE_ALARMS = 0.01  # how often noise alone starts a component, which then has to earn its place


def strongest(pixels: Pixels, fit: Fit | None) -> Floats | None:
    """The spectrum of the cell with the most significant emission, if any is beyond chance."""
    residual, squares = (fit.residual, fit.squares) if fit else (pixels.data, pixels.energy)
    variance = np.clip(np.median(squares / pixels.channels), 1 / SLACK, SLACK)
    layout, length = pixels.sky.layout, pixels.noise_length
    patch, y, x = np.unravel_index(layout.positions, layout.shape)
    for side in CELLS:
        side *= max(round(np.sqrt(pixels.sky.beam_area) / 2), 1)
        _, cell = np.unique(
            np.ravel_multi_index((patch, y // side, x // side), layout.shape), return_inverse=True
        )
        gather = sparse.csr_array((np.ones(len(cell), np.float32), (cell, np.arange(len(cell)))))
        count = np.bincount(cell)
        shared = count * pixels.sky.beam_area / (count + pixels.sky.beam_area - 1)
        noise = np.sqrt(variance * count * shared * length)
        sums = gather @ residual
        scores = sums / noise[:, None].astype(np.float32)
        peaks = np.max(
            [
                ndimage.uniform_filter1d(scores, run, mode="constant").max(axis=1) * np.sqrt(run)
                for run in (round(n * length) for n in BINS)
            ],
            axis=0,
        )
        limit = -special.ndtri(FALSE_ALARMS / (scores.size * len(CELLS) * len(BINS)))
        at = int(np.argmax(peaks))
        # A small cell is the purer and the sharper, so a large one is only for what it misses.
        if peaks[at] > limit:
            root = pixels.root[cell == at].sum(axis=0) + 1e-30
            spectrum = sums[at] / root
            clean = without_noise(spectrum, noise[at] / root, max(1.5, length))
            if clean.any():
                return clean / clean.max()
    return None
