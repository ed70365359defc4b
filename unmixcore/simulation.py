"""Cubes with known truth: the paper's scenes, and a cloud that looks observed."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from astropy.io import fits
from scipy import ndimage, special

from unmixcore.exceptions import InputError
from unmixcore.numerics.arrays import Floats

SceneKind = Literal["regular", "shrunk", "displaced", "cloud"]

CHANNEL_WIDTH = 0.1  # km/s
PIXEL_SIZE = 1 / 3600  # degrees
CLOUD_BEAM = 3.0  # full width at half maximum, in pixels


@dataclass(frozen=True)
class Scene:
    """A simulated cube with the spectra and maps that made it."""

    cube: Floats  # (spectral, y, x), noise included
    spectra: Floats  # (component, spectral), each summing to one
    maps: Floats  # (component, y, x)
    noise: float  # standard deviation of a voxel
    beam: float = 0.0  # full width at half maximum, in pixels

    def to_hdu(self) -> fits.PrimaryHDU:
        """The cube as a CO observation in kelvin."""
        hdu = fits.PrimaryHDU(self.cube.astype(np.float32))
        hdu.header.update(BUNIT="K", RESTFRQ=115.2712018e9, SPECSYS="LSRK", RADESYS="ICRS")
        axes = {
            "CTYPE": ("RA---TAN", "DEC--TAN", "VRAD"),
            "CUNIT": ("deg", "deg", "km/s"),
            "CRVAL": (315.38, 68.17, 0.0),
            "CDELT": (-PIXEL_SIZE, PIXEL_SIZE, CHANNEL_WIDTH),
            "CRPIX": tuple((length + 1) / 2 for length in self.cube.shape[::-1]),
        }
        for keyword, values in axes.items():
            hdu.header.update({f"{keyword}{n}": value for n, value in enumerate(values, 1)})
        if self.beam:
            hdu.header.update(BMAJ=self.beam * PIXEL_SIZE, BMIN=self.beam * PIXEL_SIZE, BPA=0.0)
        return hdu


def simulate(
    kind: SceneKind = "regular",
    *,
    sources: int = 4,
    distance: float = 2.0,
    snr: float = 20.0,
    seed: int = 0,
    side: int = 100,
    channels: int = 300,
) -> Scene:
    """Simulate a cube of `channels` by `side` by `side` voxels.

    "regular" is the paper's scene: Gaussian lines, and Gaussian blobs on a polygon whose edge
    is `distance` blob widths. "shrunk" and "displaced" are its two asymmetric scenes. "cloud"
    has filaments, skewed lines and a beam. `snr` is mean signal power over noise power, in dB.
    """
    if kind not in ("regular", "shrunk", "displaced", "cloud"):
        raise InputError(f"No scene is called {kind!r}. Use regular, shrunk, displaced or cloud.")
    if min(sources, side) < 1 or channels < 3 or seed < 0 or not distance >= 0 or np.isnan(snr):
        raise InputError(
            "A scene needs at least 1 source, 1 pixel and 3 channels, and a seed and a "
            "distance of 0 or more."
        )
    rng = np.random.default_rng(seed)
    if kind == "cloud":
        spectra, maps = skewed_lines(sources, channels, rng), filaments(sources, side, rng)
        return observe(spectra, maps, snr, rng, CLOUD_BEAM)
    maps = blobs(sources, side, distance, kind)
    maps *= rng.uniform(0.9, 1.1, maps.shape)  # keeps the maps independent within a zone
    return observe(gaussian_lines(sources, channels), maps, snr, rng)


def observe(
    spectra: Floats, maps: Floats, snr: float, rng: np.random.Generator, beam: float = 0.0
) -> Scene:
    """Mix spectra by maps and add noise. A beam smooths the maps and the noise alike."""
    spectra = spectra / spectra.sum(axis=1, keepdims=True)
    grain = rng.standard_normal((spectra.shape[1], *maps.shape[1:]))
    if beam:
        maps = ndimage.gaussian_filter(maps, beam / 2.355, axes=(1, 2))
        grain = ndimage.gaussian_filter(grain, beam / 2.355, axes=(1, 2), mode="wrap")
        grain /= grain.std()
    clean = np.einsum("kc,kyx->cyx", spectra, maps, optimize=True)
    noise = float(np.sqrt(np.mean(clean**2)) * 10 ** (-snr / 20))
    return Scene(clean + noise * grain, spectra, maps, noise, beam)


def gaussian_lines(sources: int, channels: int) -> Floats:
    """Equal lines, 1.3 standard deviations apart, about the middle of the band."""
    position = (np.arange(channels) - (channels - 1) / 2) / (channels / 15)
    centres = 1.3 * (np.arange(sources) - (sources - 1) / 2)
    return np.exp(-0.5 * np.subtract.outer(centres, position) ** 2)


def skewed_lines(sources: int, channels: int, rng: np.random.Generator) -> Floats:
    """Overlapping lines, each with its own width and a wing to one side."""
    centres = np.linspace(0.25, 0.75, sources + 2)[1:-1, None]
    widths = rng.uniform(0.3, 0.45, (sources, 1)) / (sources + 1)
    offset = (np.linspace(0, 1, channels) - centres) / widths
    return np.exp(-0.5 * offset**2) * special.ndtr(rng.uniform(-3, 3, (sources, 1)) * offset)


def blobs(sources: int, side: int, distance: float, kind: SceneKind = "regular") -> Floats:
    """Gaussian maps on the corners of a regular polygon, in reading order."""
    width = side / (18 if sources > 4 else 12)
    turn = np.exp(1j * np.pi * (2 * np.arange(sources) + 1) / sources)
    corners = turn * distance * width / (2 * np.sin(np.pi / sources)) if sources > 1 else 0 * turn
    corners = np.round(corners, 6)
    corners = corners[np.lexsort((corners.real, corners.imag))]
    widths = np.full(sources, width)
    if kind == "shrunk":
        widths[[0, -1]] *= 0.7
    if kind == "displaced":
        corners[-1] += width * (1 + 0.5j)
    axis = np.arange(side) - (side - 1) / 2
    separation = np.abs(axis + 1j * axis[:, None] - corners[:, None, None])
    return np.exp(-0.5 * (separation / widths[:, None, None]) ** 2)


def filaments(sources: int, side: int, rng: np.random.Generator) -> Floats:
    """Winding, clumpy ridges that cross each other."""

    def field(scale: float) -> Floats:
        values = ndimage.gaussian_filter(rng.standard_normal((side, side)), scale * side)
        return (values - values.mean()) / (values.std() or 1)

    y, x = np.mgrid[:side, :side] / side - 0.5
    maps = []
    for angle in np.pi * (np.arange(sources) + rng.uniform(0, 0.6, sources)) / sources:
        across = y * np.cos(angle) - x * np.sin(angle) + rng.uniform(-0.18, 0.18)
        across += 0.05 * field(0.1) + 0.008 * field(0.025)
        ridge = np.exp(-0.5 * (across / 0.022) ** 2) + 0.3 * np.exp(-0.5 * (across / 0.06) ** 2)
        maps.append(ridge * np.exp(0.45 * field(0.035) - (x**2 + y**2) / 0.3))
    return 30 * np.array(maps)
