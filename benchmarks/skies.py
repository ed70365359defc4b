"""Scenes that break the paper's model as real cubes do. The tests use them too."""

import numpy as np
from scipy import ndimage

from benchmarks.scenes import noise
from unmixcore import Scene
from unmixcore.numerics.arrays import Floats

Generator = np.random.Generator
VARIATIONS = ("ripples", "widths", "shifts", "temperature")


def smooth_field(rng: Generator, shape: tuple[int, ...], scale: float) -> Floats:
    """Random values with a mean of zero and a deviation of one, alike over `scale` cells."""
    values = ndimage.gaussian_filter(rng.standard_normal(shape), scale, mode="wrap")
    return (values - values.mean()) / values.std()


def clouds(rng: Generator, sources: int, side: int) -> Floats:
    """Overlapping maps, each of which is zero over about a third of the field."""
    return np.array([(smooth_field(rng, (side, side), 4.5) + 0.45).clip(0) for _ in range(sources)])


def lines(channels: int, centres: Floats, sigmas: Floats | float) -> Floats:
    """Gaussians with a peak of one, a row for each."""
    return np.exp(-0.5 * ((np.arange(channels)[:, None] - centres) / sigmas) ** 2).T


def varying(
    seed: int,
    variation: float,
    kind: str = "ripples",
    side: int = 64,
    channels: int = 160,
) -> Scene:
    """Three sources of shared bands on continua, at 40 dB, whose spectra change over the field.

    They change by the RMS share `variation`: in ten smooth patterns, in the width or the place of
    each band, or in the temperature of the continuum and the excitation of the bands.
    """
    rng, axis = np.random.default_rng([seed, 11]), np.linspace(0, 1, channels)
    offsets = (axis[:, None] - rng.uniform(0.06, 0.94, 8)) / rng.uniform(0.01, 0.035, 8)
    shares = np.exp(2.5 * np.array([smooth_field(rng, (side, side), 5.5) for _ in range(3)]))
    maps = shares / shares.sum(axis=0) * np.exp(0.5 * smooth_field(rng, (side, side), 8))
    spectra, cube = [], np.zeros((channels, side, side))
    for image in maps:
        bands = rng.random(8) ** 2 / (1 + offsets**2)
        continuum = 0.05 + rng.uniform(0.05, 0.9) * axis ** rng.uniform(0.6, 3.5)
        spectrum = bands.sum(axis=1) + continuum
        if kind == "ripples":
            patterns = [0.7**n * spectrum * smooth_field(rng, (channels,), 7) for n in range(10)]
        elif kind == "widths":
            patterns = list((bands * (offsets**2 - 1) / (offsets**2 + 1)).T)
        elif kind == "shifts":
            patterns = list((bands * offsets / (offsets**2 + 1)).T)
        else:
            patterns = [continuum * (axis - 0.7), bands.sum(axis=1) * (axis - 0.5)]
        size = variation * np.linalg.norm(spectrum) / np.linalg.norm(patterns)
        amounts = [size * smooth_field(rng, (side, side), 2) for _ in patterns]
        here = spectrum[:, None, None] + np.tensordot(np.transpose(patterns), amounts, 1)
        cube += image * here / spectrum.sum()
        spectra.append(spectrum / spectrum.sum())
    sigma = 0.01 * float(np.sqrt(np.mean(cube**2)))
    return Scene(cube + sigma * noise("white", cube.shape, seed), np.array(spectra), maps, sigma)


def line_clouds(seed: int, peak: float, side: int = 60, channels: int = 240) -> Scene:
    """Three blended lines in clouds, whose brightest voxel is `peak` times the noise."""
    rng = np.random.default_rng([seed, 12])
    centres = channels * (0.5 + 0.06 * np.arange(-1, 2) + rng.uniform(-0.01, 0.01, 3))
    spectra, maps = lines(channels, centres, channels / 50), clouds(rng, 3, side)
    return _observed(spectra, maps * peak / np.tensordot(spectra.T, maps, 1).max(), "white", seed)


def with_baselines(scene: Scene, level: float, seed: int, over: str = "pixels") -> Scene:
    """An offset, a slope and a standing wave, of `level` times the noise.

    They are the same `over` single "pixels", "rows", or "patches" as wide as the clouds.
    """
    rng, (channels, rows, columns) = np.random.default_rng([seed, 13]), scene.cube.shape
    axis = np.linspace(-1, 1, channels)
    wave = np.exp(1j * rng.uniform(6, 14) * axis)
    amounts = rng.standard_normal((4, rows, 1 if over == "rows" else columns))
    if over == "patches":
        amounts = ndimage.gaussian_filter(amounts, (0, 4, 4), mode="wrap")
    drift = np.tensordot(np.transpose([0 * axis + 1, axis, wave.real, wave.imag]), amounts, 1)
    cube = scene.cube + level * scene.noise * drift / drift.std()
    return Scene(cube, scene.spectra, scene.maps, scene.noise)


def photons(seed: int, mean: float, side: int = 64, channels: int = 160) -> Scene:
    """Counts of three sources with similar spectra, `mean` to a voxel."""
    spectra = varying(seed, 0, side=4, channels=channels).spectra
    maps = clouds(np.random.default_rng([seed, 14]), 3, side) ** 2
    maps *= mean * channels / maps.sum(axis=0).mean()
    counts = np.random.default_rng([seed, 15]).poisson(np.tensordot(spectra.T, maps, 1))
    return Scene(counts.astype(np.int32), spectra, maps, float(np.sqrt(mean)))


def shot_noise(seed: int, peak: float, side: int = 24, channels: int = 70) -> tuple[Scene, Floats]:
    """Separate lines with a `peak` in electrons over a read noise of 3, and the true variance."""
    rng = np.random.default_rng([seed, 16])
    spectra = lines(channels, channels * np.array([0.22, 0.5, 0.75]), channels / 18)
    scene = _observed(spectra, peak * clouds(rng, 3, side) ** 2 / 6, "white", seed)
    mean = np.tensordot(scene.spectra.T, scene.maps, 1)
    cube = rng.poisson(mean) + 3 * rng.standard_normal(mean.shape)
    return Scene(cube, scene.spectra, scene.maps, 3.0), 9 + mean


def compact(seed: int, peak: float, sources: int = 2, side: int = 120, channels: int = 40) -> Scene:
    """Sources as small as the beam and a few channels wide, on empty sky. `peak` is in sigma."""
    rng = np.random.default_rng([seed, 17])
    centres = channels * (np.arange(sources) + rng.uniform(0.8, 1.2, sources)) / (sources + 1)
    rows, columns = side * rng.uniform(0.15, 0.85, (2, sources, 1, 1))
    y, x = np.mgrid[:side, :side]
    maps = peak * np.exp(-((y - rows) ** 2 + (x - columns) ** 2) / (4 * 1.7**2))
    spectra = lines(channels, centres, rng.uniform(1, 2, sources))
    return _observed(spectra, maps, "beam+hanning", seed)


def _observed(spectra: Floats, maps: Floats, kind: str, seed: int) -> Scene:
    clean, area = np.tensordot(spectra.T, maps, 1), spectra.sum(axis=1, keepdims=True)
    return Scene(
        clean + noise(kind, clean.shape, seed), spectra / area, maps * area[..., None], 1.0
    )
