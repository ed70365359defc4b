"""Which pixels of a group's map belong to which separate source."""

import numpy as np
from scipy import ndimage

from unmixcore.measure.peaks import FWHM, SIGNIFICANT
from unmixcore.numerics.arrays import Floats, Integers, Mask, reduce_runs

SADDLE = 0.3  # of the lower peak. Two like Gaussians come apart at four sigma
FRAGMENT = 0.05  # of a source's flux: less than this, on or beside it, is a part of it
MOST_HOSTS = 16  # of the brightest sources, whose outskirts are searched for fragments
LARGEST_SIDE = 256  # a larger island is binned: a part that counts is many pixels wide


def separate(
    image: Floats, error: Floats, detected: Mask, beam_area: float, speed: Floats
) -> Integers:
    """A number from one up for each source's detected pixels, brightest first; elsewhere zero.

    Islands less than a beam apart are joined, and then split where they are deeply pinched.
    `speed` is each pixel's velocity, in FWHMs of the line.
    """
    sigma = max(np.sqrt(beam_area / (4 * np.pi)), 1)  # of the beam
    linked = ndimage.maximum_filter(detected, 2 * int(FWHM * sigma / 2) + 1)
    islands, count = ndimage.label(linked, np.ones((3, 3)))
    islands *= detected
    for number, box in enumerate(ndimage.find_objects(islands), 1):
        own = islands[box] == number
        noise = np.nanmean(error[box], where=own) / np.sqrt(1 + 4 * np.pi * sigma**2 / beam_area)
        parts = _deblended(np.where(own, image[box], 0), sigma, noise)
        split = own & (parts > 0)
        islands[box][split] = count + parts[split]
        count += parts.max()
    if count < 2:
        return np.asarray(islands)
    return _by_flux(_with_fragments(_by_flux(islands, image), image, speed), image)


def territories(sources: Integers) -> Integers:
    """For every pixel, the number of the nearest source."""
    if sources.max() < 2:
        return np.full_like(sources, sources.max())
    nearest = ndimage.distance_transform_cdt(sources == 0, "taxicab", False, True)
    return np.asarray(sources[tuple(nearest)])


def _deblended(image: Floats, sigma: float, noise: float) -> Integers:
    """The part of an island that each pixel is in, from zero up."""
    step = -(-max(image.shape) // LARGEST_SIDE)
    binned = reduce_runs(np.add, reduce_runs(np.add, image, step, 0), step, 1) / step**2
    smooth = ndimage.gaussian_filter(binned, sigma / step, mode="constant")
    cores, least = np.zeros(smooth.shape, np.int8), FRAGMENT * smooth.sum()
    level = SADDLE * smooth.max()
    while level > max(noise, 1e-3 * smooth.max()):
        regions, count = ndimage.label(smooth > level)
        fluxes = np.bincount(regions.ravel(), smooth.ravel(), count + 1)
        for number in np.flatnonzero(fluxes[1:] > least) + 1:
            region = regions == number
            held, peak = np.unique(cores[region & (cores > 0)]), smooth[region].max()
            if len(held) == 1:
                cores[region] = held[0]
            elif not len(held) and level <= min(SADDLE * peak, peak - SIGNIFICANT * noise):
                cores[region] = cores.max() + 1
        level /= np.sqrt(2)
    parts = np.maximum(territories(cores) - 1, 0).repeat(step, 0).repeat(step, 1)
    return parts[: image.shape[0], : image.shape[1]]


def _with_fragments(sources: Integers, image: Floats, speed: Floats) -> Integers:
    """A faint island joins a source within half that one's radius, if their velocities agree."""
    count = int(sources.max())
    flux, area = (np.bincount(sources.ravel(), w, count + 1) for w in (image.ravel(), None))
    mean = np.bincount(sources.ravel(), (speed * image).ravel(), count + 1) / np.where(
        flux, flux, 1
    )
    owner = np.arange(count + 1)
    for host, box in enumerate(ndimage.find_objects(sources)[:MOST_HOSTS], 1):
        is_faint = (flux < FRAGMENT * flux[host]) & (owner == np.arange(count + 1))
        if owner[host] != host or not is_faint[1:].any():
            continue
        reach = int(np.sqrt(area[host] / np.pi) / 2) + 1
        wide = tuple(slice(max(side.start - reach, 0), side.stop + reach) for side in box)
        own = sources[wide] == host
        near = np.unique(sources[wide][ndimage.maximum_filter(own, 2 * reach + 1)])[1:]
        low, high = np.quantile(speed[wide][own], [0.01, 0.99])
        owner[near[is_faint[near] & (mean[near] > low - 1) & (mean[near] < high + 1)]] = host
    return np.asarray(owner[sources])


def _by_flux(sources: Integers, image: Floats) -> Integers:
    present = np.flatnonzero(np.bincount(sources.ravel())[1:]) + 1
    flux = np.bincount(sources.ravel(), image.ravel())
    numbers = np.zeros(len(flux), np.int32)
    numbers[present[np.argsort(-flux[present])]] = np.arange(1, len(present) + 1)
    return numbers[sources]
