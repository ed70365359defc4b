"""Scenes of fixed spectra: the paper's, and a cloud that looks observed."""

import numpy as np
from scipy import ndimage, special

from unmixcore.numerics.arrays import Floats
from unmixcore.simulation.scene import FWHM, Scene, random_field, with_noise


def observe(
    spectra: Floats, maps: Floats, snr: float, rng: np.random.Generator, beam: float = 0.0
) -> Scene:
    """Mix spectra by maps and add noise. A beam smooths the maps and the noise alike."""
    spectra = spectra / spectra.sum(axis=1, keepdims=True)
    if beam:
        maps = ndimage.gaussian_filter(maps, beam / FWHM, axes=(1, 2))
    cube, noise = with_noise(np.einsum("kc,kyx->cyx", spectra, maps, optimize=True), snr, rng, beam)
    return Scene(cube, spectra, maps, noise, beam)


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


def blobs(sources: int, side: int, distance: float, kind: str = "regular") -> Floats:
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
        return random_field(side, scale, rng)

    y, x = np.mgrid[:side, :side] / side - 0.5
    maps = []
    for angle in np.pi * (np.arange(sources) + rng.uniform(0, 0.6, sources)) / sources:
        across = y * np.cos(angle) - x * np.sin(angle) + rng.uniform(-0.18, 0.18)
        across += 0.05 * field(0.1) + 0.008 * field(0.025)
        ridge = np.exp(-0.5 * (across / 0.022) ** 2) + 0.3 * np.exp(-0.5 * (across / 0.06) ** 2)
        maps.append(ridge * np.exp(0.45 * field(0.035) - (x**2 + y**2) / 0.3))
    return 30 * np.array(maps)
