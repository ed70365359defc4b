"""First spectra for new groups: the strongest emission or absorption that a fit leaves."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse, special

from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.filters import reaching
from unmixcore.numerics.fit import continua
from unmixcore.numerics.fit.fit import DETECTION
from unmixcore.numerics.fit.spectra import without_noise
from unmixcore.numerics.model.groups import Model, at_rest
from unmixcore.numerics.model.observation import Observation
from unmixcore.numerics.model.weighting import LONE, SPIKE

CELLS = (2, 8)  # sides of the squares of pixels that are searched
BINS = (1, 4, 16)  # lengths of the runs of channels, in independent samples
SLACK = 1.2  # how far the residual's variance may correct the noise's, which is one
FALSE_ALARMS = 0.01  # how often noise alone starts a group, which then has to earn its place


class Seed(NamedTuple):
    spectrum: Floats
    noise: Floats  # as if its channels were independent
    pixels: Mask
    channel: int  # of its most significant run
    height: float  # of that run, in sigma


def strongest(seen: Observation, residual: Floats) -> Seed | None:
    """The cell with the most significant excess in a weighted `residual`, if any beats chance."""
    squares = np.einsum("pc,pc->p", residual, residual)
    variance = np.clip(np.median(squares / seen.channels), 1 / SLACK, SLACK)
    layout, length = seen.sky.layout, seen.noise_length
    patch, y, x = np.unravel_index(layout.positions, layout.shape)
    for side in CELLS:
        side *= max(round(np.sqrt(seen.sky.beam_area) / 2), 1)
        _, cell = np.unique(
            np.ravel_multi_index((patch, y // side, x // side), layout.shape), return_inverse=True
        )
        gather = sparse.csr_array((np.ones(len(cell), np.float32), (cell, np.arange(len(cell)))))
        count = np.bincount(cell)
        shared = count * seen.sky.beam_area / (count + seen.sky.beam_area - 1)
        noise = np.sqrt(variance * count * shared * length)
        sums = gather @ residual
        scores = sums / noise[:, None].astype(np.float32)
        runs = [round(n * length) for n in BINS]
        peaks = np.max(
            [ndimage.uniform_filter1d(scores, n, mode="constant") * n**0.5 for n in runs], axis=0
        )
        limit = -special.ndtri(FALSE_ALARMS / (scores.size * len(CELLS) * len(BINS)))
        at, channel = np.unravel_index(np.argmax(peaks), peaks.shape)
        # A small cell is the purer and the sharper, so a large one is only for what it misses.
        if peaks[at, channel] > limit:
            root = seen.root[cell == at].sum(axis=0, dtype=float)
            there = np.flatnonzero(root)
            own = _without_spikes(residual[cell == at]).sum(axis=0)
            spectrum = np.interp(np.arange(len(root)), there, own[there] / root[there])
            return Seed(spectrum, noise[at] / (root + 1e-30), cell == at, int(channel), peaks.max())
    return None


def _without_spikes(rows: Floats) -> Floats:
    """A spike on a line's flank shows only in that the pixels beside it lack it."""
    if len(rows) < 2:
        return rows
    peaks = rows - ndimage.median_filter(rows, (1, 3))
    second = np.partition(np.abs(peaks), -2, axis=0)[-2]
    return rows - peaks * (np.abs(peaks) > np.maximum(SPIKE, LONE * second))


def groups_of(seed: Seed, seen: Observation) -> Model | None:
    """The seed as a group of lines, or as a continuum and the lines that stand on it.

    A radio continuum has no lines of its own, so a dip in it is an absorber.
    """
    spectrum, noise, length = seed.spectrum, seed.noise, seen.noise_length
    width = seen.grid.line_width(ndimage.gaussian_filter1d(spectrum, max(length / 2, 0.7)))
    level = continua.level(spectrum, width)
    parts = np.array_split(
        np.minimum(spectrum, level + np.median(noise)) / noise, min(len(noise), 4)
    )
    # In the radio, a level within the noise of one channel is what calibration leaves: a baseline.
    faint = seen.radio and np.median(level / noise) < DETECTION
    means = [part.mean() for part in parts]
    fades = min(means) < max(np.median(level / noise) / 4, DETECTION / np.sqrt(len(parts[0])))
    if faint or fades:
        lines = without_noise(spectrum - continua.pedestal(spectrum), noise, max(width, length))
        return _as_groups(seen, [lines])
    detail = ndimage.gaussian_filter1d(spectrum - level, min(width, 1.5))
    least = (DETECTION + 1) * continua.scatter(detail)  # with a star's own lines
    peaks = [
        (spectrum - level) * reaching(sign * detail > 0, sign * detail > least) for sign in (1, -1)
    ]
    lines = np.array([np.maximum(peaks[0], 0), np.minimum(peaks[1], 0) * seen.radio])
    rest = level if seen.radio else np.maximum(spectrum - lines[0], 0)
    model = _as_groups(seen, [rest, *lines])
    assert model
    model.width[0] = max(model.width[0], min(model.width[-1], width))
    return model.changed(0, continuum=True, moves=not seen.radio)


def absorber(seed: Seed, seen: Observation) -> Model | None:
    """From a seed of missing light. A dip that the band's end cuts is a baseline's doing."""
    model = groups_of(seed, seen)
    if model is None or model.groups > 1 or model.spectra[0, [0, -1]].any():
        return None
    return model._replace(spectra=-model.spectra).changed(0, moves=False)


def _as_groups(seen: Observation, spectra: list[Floats]) -> Model | None:
    rows = np.array([spectrum for spectrum in spectra if spectrum.any()])
    if not len(rows):
        return None
    model = at_rest(seen.grid, rows / np.abs(rows).max(axis=1, keepdims=True), len(seen.data))
    return model._replace(width=np.maximum(model.width, seen.finest_width), moves=model.sign > 0)
