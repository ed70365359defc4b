"""Radio scenes that positive, separate spectra cannot describe: absorbers, and close layers."""

from dataclasses import replace

import numpy as np

from unmixcore.numerics.arrays import Floats
from unmixcore.simulation import moving
from unmixcore.simulation.scene import CHANNEL_WIDTH, FWHM, Scene, bell, random_field, with_noise

BEAM = 4.0  # full width at half maximum, in pixels


def absorbing(
    side: int, channels: int, continuum: float, snr: float, rng: np.random.Generator
) -> Scene:
    """A rotating disc whose cold gas absorbs its nucleus, and a source behind it.

    The components are the disc, the two absorbers, and the share `continuum` of the two sources'
    light, if any is left in. `snr` is that of the disc alone, so both forms have the same noise.
    """
    axis, (disc,) = CHANNEL_WIDTH * np.arange(channels), moving.disc(side, channels, rng)
    disc = disc._replace(centres=disc.centres[:1], strengths=disc.strengths[:1])
    gas = moving.observed([disc], axis, 0, np.inf, rng)
    cube, noise = with_noise(gas.cube, snr, rng, BEAM)
    behind = 0.2 * side * np.exp(2j * np.pi * rng.random())
    places = side // 2 + np.array([[0, 0], [behind.imag, behind.real]]).astype(int)

    parts, backlight, (y, x) = [], np.zeros((side, side)), np.mgrid[:side, :side]
    depths, widths = (1.0, 0.6), (2 * disc.width, max(0.7 * disc.width, CHANNEL_WIDTH))
    for (row, column), height, depth, width in zip(places, (4, 2), depths, widths, strict=True):
        source = height * gas.cube.max() * bell(np.hypot(y - row, x - column), 0, BEAM / FWHM)
        at = disc.centres[0] + disc.shift[row, column] + disc.width * rng.uniform(-1.5, 1.5)
        parts.append((-np.expm1(-depth * bell(axis, at, width)), -source))
        backlight += source
    parts += [(np.ones(channels), continuum * backlight)] * (continuum > 0)

    profiles, images = (np.array(each) for each in zip(*parts, strict=True))
    areas, still = profiles.sum(axis=1), np.zeros_like(images)
    return Scene(
        cube + np.tensordot(profiles.T, images, 1),
        np.vstack([gas.spectra, profiles / areas[:, None]]),
        np.vstack([gas.maps, images * areas[:, None, None]]),
        noise,
        BEAM,
        np.vstack([disc.shift[None], still]),
        _images([disc.width, *widths, 0][: 1 + len(parts)], side),
        labels=("disc", "nuclear absorber", "outer absorber", "continuum")[: 1 + len(parts)],
        depths=(0.0, *depths, 0.0)[: 1 + len(parts)],
    )


def layers(
    side: int, channels: int, distance: float, snr: float, rng: np.random.Generator
) -> Scene:
    """Two turbulent sheets of gas in one and the same line, `distance` line widths apart."""
    axis = CHANNEL_WIDTH * np.arange(channels)
    width = CHANNEL_WIDTH * max(channels / 45, 1.3)
    sheets = []
    for offset in (-distance / 2, distance / 2):
        eddies = 0.63 * random_field(side, 0.14, rng) + 0.32 * random_field(side, 0.045, rng)
        flux = np.maximum(random_field(side, 0.11, rng) + 0.4, 0)
        flux *= np.exp(0.2 * random_field(side, 0.045, rng))
        centre = np.array([axis.mean() + offset * width])
        sheets.append(moving.Source(centre, np.ones(1), width, 10 * flux, width * eddies))
    gas = moving.observed(sheets, axis, 0.2, np.inf, rng)
    cube, noise = with_noise(gas.cube, snr, rng, BEAM)
    return replace(gas, cube=cube, noise=noise, beam=BEAM)


def _images(values: list[float], side: int) -> Floats:
    return np.multiply.outer(values, np.ones((side, side)))
