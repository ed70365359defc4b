"""Scenes whose lines move. Each pixel's lines are computed exactly, with no interpolation."""

from typing import NamedTuple

import numpy as np
from scipy import special

from unmixcore.numerics.arrays import Floats
from unmixcore.simulation.scene import (
    CHANNEL_WIDTH,
    LIGHT,
    Scene,
    random_field,
    tilted_plane,
    with_noise,
)

OPTICAL_BAND = (4800.0, 6900.0)  # Angstrom
# H beta, [O III], He I, [O I], [N II], H alpha and [S II], with their strengths in a nebula.
NEBULAR_LINES = {
    4861.3: 0.35, 4958.9: 0.15, 5006.8: 0.45, 5875.6: 0.04, 6300.3: 0.05, 6548.1: 0.11,
    6562.8: 1.0, 6583.5: 0.33, 6716.4: 0.17, 6730.8: 0.12,
}  # fmt: skip
STELLAR_LINES = {5175.0: 0.25, 5270.0: 0.12, 5893.0: 0.2}  # Mg b, Fe and Na D, with their depths


class Source(NamedTuple):
    centres: Floats  # of its Gaussian lines, in km/s from the first channel
    strengths: Floats
    width: float  # their standard deviation
    flux: Floats  # (y, x)
    shift: Floats

    def profile(self, velocities: Floats, shift: Floats, width: Floats) -> Floats:
        offsets = (velocities[:, None, None] - shift - centre for centre in self.centres)
        lines = zip(self.strengths, offsets, strict=True)
        return np.asarray(
            sum(area * np.exp(-0.5 * (at / width) ** 2) / width for area, at in lines)
        )


def drifting(
    sources: int, side: int, channels: int, drift: float, rng: np.random.Generator
) -> list[Source]:
    """Clouds that overlap on the sky and in velocity, each with its own triplet."""
    band, clouds = CHANNEL_WIDTH * channels, []
    for middle in band * np.linspace(0.35, 0.65, sources + 2)[1:-1]:
        width = max(band / 90, CHANNEL_WIDTH) * rng.uniform(0.85, 1.25)
        centres = middle + band * np.array([-rng.uniform(0.07, 0.2), 0, rng.uniform(0.07, 0.2)])
        strengths = np.array([rng.uniform(0.25, 0.6), 1, rng.uniform(0.25, 0.6)])
        shift = drift * width * random_field(side, 0.13, rng)
        clouds.append(Source(centres, strengths, width, _patches(side, rng), shift))
    return clouds


def disc(side: int, channels: int, rng: np.random.Generator) -> list[Source]:
    """An inclined disc with two spiral arms, whose line crosses half of the band."""
    band = CHANNEL_WIDTH * channels
    plane = tilted_plane(side, rng.uniform(0, np.pi), rng.uniform(0.55, 0.8))
    radius, azimuth = np.abs(plane), np.angle(plane)
    shift = band / 4 * np.arctan(radius / 0.15) / (np.pi / 2) * np.cos(azimuth)
    arms = 1 + 0.4 * np.cos(2 * azimuth - 9 * radius) * np.tanh(radius / 0.2)
    flux = np.exp(-radius / 0.45) * special.ndtr((0.8 - radius) / 0.08) * arms
    width = max(band / 70, CHANNEL_WIDTH)
    return [Source(band / 2 + width * np.array([0, 2]), np.array([1, 0.2]), width, flux, shift)]


def optical(
    side: int, channels: int, drift: float, broadening: float, snr: float, rng: np.random.Generator
) -> Scene:
    """Nebular lines that move, over starlight that does not."""
    wavelengths = np.linspace(*OPTICAL_BAND, channels)
    velocities = LIGHT * np.log(wavelengths / wavelengths[0])
    width = 1.3 * float(np.median(np.diff(velocities)))
    centres = LIGHT * np.log(1.008 * np.array(list(NEBULAR_LINES)) / wavelengths[0])
    shift = drift * width * random_field(side, 0.13, rng)
    gas = Source(centres, np.array(list(NEBULAR_LINES.values())), width, _patches(side, rng), shift)
    lines = observed([gas], velocities, broadening, np.inf, rng)

    light = (wavelengths / wavelengths[0]) ** rng.uniform(-1.5, 0.5)
    for centre, depth in STELLAR_LINES.items():
        light *= 1 - depth * np.exp(-0.5 * ((wavelengths - 1.008 * centre) / 9) ** 2)
    light /= light.sum()
    stars = np.exp(0.4 * random_field(side, 0.15, rng))
    stars *= 0.1 * lines.cube.max() / light.mean()  # a tenth as high as the brightest line
    cube, noise = with_noise(lines.cube + light[:, None, None] * stars, snr, rng)
    spectra, maps = np.vstack([light, lines.spectra]), np.vstack([stars[None], lines.maps])
    shifts, widths = np.zeros((2, 2, side, side))
    shifts[1:], widths[1:] = lines.shifts, lines.widths
    return Scene(cube, spectra, maps, noise, 0.0, shifts, widths, wavelengths)


def observed(
    sources: list[Source],
    velocities: Floats,
    broadening: float,
    snr: float,
    rng: np.random.Generator,
) -> Scene:
    """`broadening` is the standard deviation of the lines' widths, as a share."""
    side, rest = len(sources[0].flux), np.zeros((1, 1))
    widths = np.array(
        [s.width * np.exp(broadening * random_field(side, 0.1, rng)) for s in sources]
    )
    spectra = np.array([s.profile(velocities, rest, rest + s.width)[:, 0, 0] for s in sources])
    clean = np.zeros((len(velocities), side, side))
    for source, width, area in zip(sources, widths, spectra.sum(axis=1), strict=True):
        clean += source.flux / area * source.profile(velocities, source.shift, width)
    cube, noise = with_noise(clean, snr, rng)
    maps, shifts = np.array([s.flux for s in sources]), np.array([s.shift for s in sources])
    return Scene(cube, spectra / spectra.sum(axis=1)[:, None], maps, noise, 0.0, shifts, widths)


def _patches(side: int, rng: np.random.Generator) -> Floats:
    """Emission that leaves about a third of the field empty."""
    return 10 * np.maximum(random_field(side, 0.07, rng) + 0.45, 0) ** 1.2
