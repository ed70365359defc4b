"""Look for emission in whitened noise at every spatial and spectral scale, as SoFiA does.

Two tests see different things: a peak finds a small source however empty the field, and an
eigenvalue of binned pixels finds a faint one that is spread out, whatever its spectrum.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from unmixcore.numerics.arrays import Floats, Integers, every_nth, reduce_runs
from unmixcore.numerics.compiled import higher, kernel
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.lowrank import leading_svd
from unmixcore.numerics.noise.correlation import correlation_length, sum_variance
from unmixcore.numerics.noise.count import noise_edge
from unmixcore.numerics.noise.scatter import SIGMA_PER_MEDIAN
from unmixcore.numerics.noise.shot import balance
from unmixcore.numerics.noise.tails import tail_height

FALSE_ALARM_RATE = 0.003  # of a cube of pure noise
EDGE_SIGMA = 3.0  # below which a value may be noise, and down to which a detection is followed
MOST_CANDIDATES = 64  # peaks of one scale that are checked against their own spectrum's noise
FEWEST_CELLS = 16  # independent ones, below which eigenvalues of noise have no sharp edge


class Noise(NamedTuple):
    """What is known of the unit noise."""

    layout: Layout
    correlation: Floats
    beam_area: float
    threshold: float
    relative: Floats | None  # each voxel's variance, if it follows the signal
    photon_size: tuple[Floats, Floats] | None  # a photon's size, by pixel times by channel
    heavy_tails: bool = False


class Candidate(NamedTuple):
    strength: float  # in power, over the most that noise gives
    spectrum: Floats  # roughly
    image: Floats  # likewise, by pixel
    is_peak: bool = False


class Cells(NamedTuple):
    spectra: Floats  # (cell, channel) sums of pixels, with unit noise
    member: Integers  # each pixel's cell
    sizes: Integers


def threshold(voxels: int, channel_length: float, beam_area: float) -> float:
    """The significance that noise reaches, at any scale, in `FALSE_ALARM_RATE` of such cubes."""
    # Each wider scale has fewer places, and those within the noise's own grain repeat the first.
    trials = voxels * (1 + 2 / channel_length) * (1 + 1 / (3 * beam_area))
    return float(-special.ndtri(FALSE_ALARM_RATE / trials))


def binned(left: Floats, noise: Noise) -> Iterator[Cells]:
    """The pixels, then cells of 2 by 2, 4 by 4 and so on, and last the whole field."""
    layout, (patch, y, x) = (
        noise.layout,
        np.unravel_index(noise.layout.positions, noise.layout.shape),
    )
    yield Cells(left, np.arange(len(left)), np.ones(len(left), int))
    if len(left) < np.prod(layout.shape):
        sums = np.zeros((np.prod(layout.shape), left.shape[1]), left.dtype)
        sums[layout.positions] = left
    else:
        sums = left
    sums, cells = sums.reshape(*layout.shape, -1), None
    while max(sums.shape[1:3]) > 1:
        sums, y, x = _paired(_paired(sums, 1), 2), y // 2, x // 2
        cell = np.ravel_multi_index((patch, y, x), sums.shape[:3])
        sizes = np.bincount(cell, minlength=np.prod(sums.shape[:3]))
        lit = np.flatnonzero(sizes)
        sigma = np.sqrt(sizes[lit] * _shared(sizes[lit], noise.beam_area)).astype(left.dtype)
        spectra = sums.reshape(len(sizes), -1)[lit] / sigma[:, None]
        yield (cells := Cells(spectra, np.searchsorted(lit, cell), sizes[lit]))
    if cells and (patches := len(cells.sizes)) > 1:
        whole = cells.spectra.sum(axis=0, keepdims=True) / patches**0.5
        yield Cells(whole, 0 * cells.member, np.array([len(left)]))


def highest_peak(cells: Cells, noise: Noise) -> Candidate | None:
    """The most significant run of channels in any cell, if it passes the threshold."""
    best, channels = None, cells.spectra.shape[1]
    tops = _highest_runs(np.ascontiguousarray(cells.spectra, np.float32))
    sigmas = np.sqrt(
        [sum_variance(noise.correlation, min(2**n, channels)) for n in range(len(tops))]
    )
    high = np.trim_zeros(tops >= noise.threshold * sigmas, "b")
    for passes, sigma, (sums, width, step) in zip(high, sigmas, _runs(cells.spectra), strict=False):
        if not passes:
            continue
        samples = min(len(sums), len(cells.member) / noise.beam_area) * sums.shape[1] / 4
        sigma *= excess_noise(sums / sigma, samples)
        if noise.photon_size is not None:  # few photons have a longer tail than a Gaussian
            by_cell = np.bincount(cells.member, noise.photon_size[0]) / cells.sizes**1.5
            starts = np.arange(sums.shape[1]) * step
            by_run = np.maximum.reduceat(noise.photon_size[1], starts) / np.sqrt(width)
            sums = sums / (1 + noise.threshold / 6 * np.outer(by_cell, by_run))
        if noise.heavy_tails:
            sigma = max(sigma, tail_height(sums, FALSE_ALARM_RATE) / noise.threshold)
        highest = np.argsort(sums.max(axis=1))[-MOST_CANDIDATES:]
        starts, heights = step * sums[highest].argmax(axis=1), sums[highest].max(axis=1) / sigma
        if noise.photon_size is None:
            heights /= _own_level(cells.spectra[highest], starts, width, noise)
        top = np.argmax(heights)
        if (strength := float(heights[top] / noise.threshold) ** 2) > (
            best.strength if best else 1
        ):
            spectrum = np.zeros(channels)
            spectrum[starts[top] : starts[top] + width] = 1
            best = Candidate(strength, spectrum, 1.0 * (cells.member == highest[top]), is_peak=True)
    return best


def strongest_pattern(cells: Cells, noise: Noise, width: int) -> Candidate | None:
    """The leading singular term of the cells in runs of `width` channels, if it passes the edge."""
    size, channels = int(cells.sizes.max()), cells.spectra.shape[1]
    area = noise.beam_area / float(_shared(size, noise.beam_area))
    length = correlation_length(noise.correlation) * width / sum_variance(noise.correlation, width)
    if len(cells.sizes) < FEWEST_CELLS * area or (1 < width > channels / FEWEST_CELLS / length):
        return None
    runs = reduce_runs(np.add, cells.spectra, width, 1)
    # Noise that is uneven at this scale alone must not pass for a pattern.
    floor = 0.0  # or one photon in an empty cell and channel would make a pattern
    if noise.photon_size is not None:
        floor = float(np.median(noise.photon_size[0]) * np.median(noise.photon_size[1])) ** 2 / size
    row, column = balance(runs**2 + floor / float(np.sqrt(max(runs.shape))))
    column = np.maximum(column, np.median(column))  # earlier terms have emptied some channels
    even = runs / np.sqrt(np.outer(row, column) + 1e-30).astype(runs.dtype)
    scores, basis, power = leading_svd(even, min(4, *even.shape), iterations=5)
    strength = power[0] / noise_edge(even.shape, length, area)
    spectrum = np.repeat(basis[0], width)[:channels]
    return Candidate(strength, spectrum, scores[cells.member, 0]) if strength > 1 else None


def _runs(spectra: Floats) -> Iterator[tuple[Floats, int, int]]:
    """Sums over runs of 1, 2, 4 ... channels that overlap by half, with their width and step."""
    yield spectra, 1, 1
    step = 1
    while spectra.shape[1] > 1:
        yield spectra[:, 1:] + spectra[:, :-1], 2 * step, step
        spectra, step = _paired(spectra, 1), 2 * step


@kernel
def _highest_runs(spectra: Floats) -> Floats:
    """The largest of each of `_runs`, or zero, without holding any of them."""
    channels, widths = spectra.shape[1], 1
    while 1 << (widths - 1) < channels:
        widths += 1
    peaks, sums = np.zeros((widths, channels), np.float32), np.zeros((2, channels + 1), np.float32)
    for spectrum in spectra:
        size, first, now = channels, peaks[0], sums[1]
        for n in range(size):
            now[n], first[n] = spectrum[n], higher(spectrum[n], first[n])
        for depth in range(1, widths):
            peak, now, paired = peaks[depth], sums[depth & 1], sums[~depth & 1]
            for n in range(size - 1):
                peak[n] = higher(now[n] + now[n + 1], peak[n])
            now[size], size = 0, (size + 1) // 2
            for n in range(size):
                paired[n] = now[2 * n] + now[2 * n + 1]
    for peak in peaks:
        for n in range(channels):
            peak[0] = max(peak[0], peak[n])
    return peaks[:, 0]


def _paired(values: Floats, axis: int) -> Floats:
    rows = values.swapaxes(axis, 0)
    sums = rows[::2].copy(order="K")
    sums[: len(rows) // 2] += rows[1::2]
    return sums.swapaxes(axis, 0)


def _shared(size: Integers | int, beam_area: float) -> Floats:
    """The variance of a square of pixels' sum, over what it would be without a beam."""
    return np.asarray(size * beam_area / (size + beam_area - 1))


def _own_level(spectra: Floats, starts: Integers, width: int, noise: Noise) -> Floats:
    """The noise of each spectrum away from its peak, if above one beyond chance: a map of
    levels is smoothed, and so too low on a thin noisy border."""
    offsets = np.arange(spectra.shape[1]) - starts[:, None]
    away = (offsets < -width) | (offsets >= 2 * width)
    power = np.sum(np.minimum(spectra**2, EDGE_SIGMA**2), axis=1, where=away)
    channels = np.maximum(away.sum(axis=1), 1)
    chance = np.sqrt(2 * (2 * np.sum(noise.correlation**2) - 1) / channels)  # of that variance
    return np.sqrt(np.maximum(power / channels / (1 + chance), 1))


def excess_noise(values: Floats, samples: float) -> float:
    """How much noisier than one `values` are, by their negative side, where no emission lies."""
    some = values[every_nth(len(values), max(20_000 // values.shape[1], 1))]
    below = -some[some < 0]
    if not below.size:
        return 1.0
    chance = 1 / np.sqrt(min(samples, some.size / 4) + 1e-9)
    return max(SIGMA_PER_MEDIAN * float(np.median(below)) / (1 + chance), 1)
