"""The pixels in which groups are sought: the whole field, a box, or patches."""

import numpy as np
from scipy import special

from unmixcore.numerics.arrays import Floats, Integers, every_nth, row_norms
from unmixcore.numerics.fit.seeds import FALSE_ALARMS
from unmixcore.numerics.noise import copies
from unmixcore.numerics.noise.correlation import correlation_length
from unmixcore.numerics.noise.model import NoiseModel
from unmixcore.readers.cube import Cube
from unmixcore.readers.voxels.planes import Region
from unmixcore.stages.band import Band, Pixels, nearest, read_pixels
from unmixcore.stages.sample import MOST_VOXELS, Sample

WHOLE_FIELD = 5  # times the sample's pixels, up to which fields are fitted in one piece
PATCH_VOXELS = 1 << 23  # of a sample in patches; the search holds a dozen copies of them


def searched_pixels(
    cube: Cube, sample: Sample, noise: NoiseModel, band: Band
) -> tuple[Pixels, bool, Floats, Integers]:
    """Those to fit, whether they are all, their noise and their bins.

    Patches cut a field into pieces, so a cube not much larger than its sample is read whole, and
    so is a box around a source that is small in its field.
    """
    channels, rows, columns = cube.shape
    most = min(WHOLE_FIELD * len(sample.y), MOST_VOXELS // channels)
    if sample.whole:
        return of_sample(sample), True, noise.pixel, noise.bins
    whole, field = rows * columns <= most, (slice(0, rows), slice(0, columns))
    region = field if whole else _around_signal(sample, noise, (rows, columns))
    if np.prod([part.stop - part.start for part in region]) > most:
        kept = _within_memory(sample, noise)
        bins = np.unique(noise.bins[kept], return_inverse=True)[1]
        return some_of(of_sample(sample), kept), False, noise.pixel[kept], bins
    pixels = read_pixels(cube, region, sample.index - cube.window[0].start, band)
    levels = noise.pixel[nearest(sample.y, sample.x, pixels)]
    return pixels, whole, levels, copies.bin_numbers(pixels.flux)


def _around_signal(sample: Sample, noise: NoiseModel, shape: tuple[int, int]) -> Region:
    """A box with every sampled pixel that stands out, and some empty sky. Without any, all."""
    terms = noise.terms.scores[:, : max(noise.rank, 1)]
    limit = special.chdtri(terms.shape[1], FALSE_ALARMS / sample.field_pixels)
    lit = row_norms(terms) ** 2 > limit * correlation_length(noise.correlation)
    sides = []
    for along, length in zip((sample.y[lit], sample.x[lit]), shape, strict=True):
        low, high = (along.min(), along.max() + 1) if lit.any() else (0, length)
        margin = round((high - low) / 4 + 2 * np.sqrt(noise.beam_area))
        sides.append(slice(int(max(low - margin, 0)), int(min(high + margin, length))))
    return tuple(sides)


def _within_memory(sample: Sample, noise: NoiseModel) -> Integers:
    """The pixels of as many patches as fit: the brightest, and a third from all the others."""
    patch = sample.layout.positions // np.prod(sample.layout.shape[1:])
    signal = np.zeros(sample.layout.shape[0])
    np.maximum.at(signal, patch, row_norms(noise.terms.scores[:, : max(noise.rank, 1)]))
    room = int(len(signal) * PATCH_VOXELS / sample.flux.size)
    bright, rest = np.split(np.argsort(-signal, kind="stable"), [2 * room // 3])
    return np.flatnonzero(np.isin(patch, np.r_[bright, rest[every_nth(len(rest), room // 3 + 1)]]))


def of_sample(sample: Sample) -> Pixels:
    return Pixels(sample.flux, sample.sigma, sample.layout, sample.y, sample.x)


def some_of(pixels: Pixels, chosen: Integers) -> Pixels:
    if len(chosen) == len(pixels.y):
        return pixels
    flux, sigma, layout, y, x = pixels
    layout = layout._replace(positions=layout.positions[chosen])
    return Pixels(
        flux[chosen], sigma if sigma is None else sigma[chosen], layout, y[chosen], x[chosen]
    )
