"""Skies of Gaussian blobs, whose image at any beam and on any grid is known in closed form."""

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from scipy.special import ndtr

FWHM = 2.35482
# East and north of each source in arcsec, and its own standard deviation.
PLACES = np.array([[-9.0, -7.0, 3.5], [9.0, -5.0, 3.5], [0.0, 9.0, 3.5]])


def header(shape, pixel=1.0, turn=0.0, beam=None, centre=(150.0, 20.0), **cards):
    cos, sin = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    sky = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": centre[0], "CRVAL2": centre[1]}
    sky |= {"CRPIX1": (shape[1] + 1) / 2, "CRPIX2": (shape[0] + 1) / 2}
    sky |= {"CDELT1": -pixel / 3600, "CDELT2": pixel / 3600}
    sky |= {"PC1_1": cos, "PC1_2": -sin, "PC2_1": sin, "PC2_2": cos}
    return fits.Header(sky | ({"BMAJ": beam / 3600, "BMIN": beam / 3600} if beam else {}) | cards)


def offsets(cards, shape):
    """East and north of each pixel, in arcsec."""
    ra, dec = WCS(cards, naxis=2).wcs_pix2world(*np.mgrid[: shape[0], : shape[1]][::-1], 0)
    return 3600 * (ra - 150) * np.cos(np.radians(dec)), 3600 * (dec - 20)


def blobs(east, north, beam):
    """Surface brightness, of sources whose own peak is one."""
    x, y, own = PLACES.T[..., None, None]
    variance = own**2 + (beam / FWHM) ** 2
    return own**2 / variance * np.exp(-((east - x) ** 2 + (north - y) ** 2) / (2 * variance))


def maps(cards, shape, beam):
    return blobs(*offsets(cards, shape), beam)


def spectra(microns):
    """The first two are alike below 10.5, and the last two above 9."""
    bumps = [np.exp(-0.5 * ((microns - at) / 0.35) ** 2) for at in (6.5, 7.8, 12.0, 13.5)]
    return 0.2 + np.array([bumps[0] + bumps[2], bumps[0] + bumps[3], bumps[1] + bumps[3]])


def band(first, last, channels, shape, pixel, beam, turn=0.0, gain=1.0, noise=0.004, **cards):
    microns = np.linspace(first, last, channels)
    axis = {"CTYPE3": "WAVE", "CUNIT3": "um", "CRPIX3": 1, "CRVAL3": first}
    axis |= {"CDELT3": microns[1] - first, "BUNIT": "MJy/sr"}
    head = header(shape, pixel, turn, beam, **axis | cards)
    clean = np.tensordot(spectra(microns).T, maps(head, shape, beam or 3.0), 1)
    clean += np.random.default_rng(channels).normal(0, noise, clean.shape)
    return fits.PrimaryHDU((gain * clean).astype("f4"), head)


def two_bands(noise=0.004, **second):
    """Neither tells all three sources apart. The second is 8% too faint, and in another unit."""
    other = {"turn": 20, "gain": 0.92e6, "BUNIT": "Jy/sr", "noise": noise} | second
    return [
        band(5, 10.4, 46, (44, 48), 1.0, 2.5, noise=noise),
        band(9.2, 15, 30, (26, 26), 1.7, 4.5, **other),
    ]


def lines(seed=0, shape=(24, 24), noise=0.03):
    """One cloud in two lines, whose ratio rises to the east. Returns the files and true maps."""
    head, files, truth = header(shape, 2.0, beam=4.0), [], []
    east, north = offsets(head, shape)
    cloud, velocity = np.exp(-(east**2 + north**2) / 600), 5 + north / 20
    for n, (rest, step, ratio) in enumerate([(110.2e9, 0.25, 1), (109.8e9, 0.3, 0.3 + east / 120)]):
        edges = step * (np.arange(int(12 / step) + 1) - 0.5)[:, None, None]
        clean = ratio * cloud * np.diff(ndtr((edges - velocity) / 0.5), axis=0) / step
        axis = {"CTYPE3": "VRAD", "CUNIT3": "km/s", "CRPIX3": 1, "CRVAL3": 0.0, "CDELT3": step}
        cards = fits.Header(dict(head) | axis | {"RESTFRQ": rest, "BUNIT": "K"})
        clean += np.random.default_rng([seed, n]).normal(0, noise, clean.shape)
        files.append(fits.PrimaryHDU(clean.astype("f4"), cards))
        truth.append(ratio * cloud)
    return files, np.array(truth)
