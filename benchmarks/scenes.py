"""Scenes unlike the paper's, and noise unlike white noise. The tests use them too."""

from dataclasses import replace

import numpy as np
from scipy import ndimage, signal

from unmixcore.numerics.arrays import Floats
from unmixcore.simulation import (
    Scene,
    blobs,
    filaments,
    gaussian_lines,
    observe,
    simulate,
    skewed_lines,
)

HARD_SCENES = (
    "skewed", "double-peaked", "continuum", "filaments", "30:1", "shuffled", "30 pixels", "spikes",
)  # fmt: skip
NOISE_KINDS = (
    "white", "hanning", "slow", "beam", "beam+hanning", "uneven channels", "uneven pixels",
)  # fmt: skip


def hard_scene(name: str, seed: int, side: int = 100) -> Scene:
    """Four sources at 20 dB, with one thing changed from the paper's scene at d=3."""
    rng = np.random.default_rng(seed)
    spectra, maps = gaussian_lines(4, 300), blobs(4, side, 3)
    maps *= rng.uniform(0.9, 1.1, maps.shape)
    match name:
        case "skewed":
            spectra = skewed_lines(4, 300, rng)
        case "double-peaked":
            spectra = spectra**4 + 0.7 * np.roll(spectra**4, 40, axis=1)
        case "continuum":
            spectra = spectra**2 + np.linspace(0.2, 0.5, 300)
        case "filaments":
            maps = filaments(4, side, rng)
        case "30:1":
            maps *= np.array([30, 1, 10, 3])[:, None, None]
        case "shuffled":
            maps = rng.permutation(maps.reshape(4, -1), axis=1).reshape(maps.shape)
        case "30 pixels":
            lines = rng.exponential(1, (4, 5000)) * (rng.random((4, 5000)) < 0.01)
            spectra = ndimage.gaussian_filter1d(lines + 0.5 * lines.mean(axis=0), 6)
            shares = np.vstack([np.eye(4), rng.dirichlet(np.full(4, 0.6), 26)])
            maps = (rng.permutation(shares) * rng.uniform(0.5, 1.5, (30, 1))).T.reshape(4, 5, 6)
        case "no pure pixel":
            maps[1] += 0.25 * maps[0]
    scene = observe(spectra, maps, 20, rng)
    if name == "spikes":
        hit = rng.random(scene.cube.shape) < 1e-3
        scene.cube[hit] += scene.noise * 10 ** rng.uniform(1, 3, hit.sum())
    return scene


def noise(kind: str, shape: tuple[int, ...], seed: int) -> Floats:
    """A (spectral, y, x) cube of noise with unit mean power."""
    rng = np.random.default_rng([seed, 1])
    cube = rng.standard_t(3, shape) if "heavy tails" in kind else rng.standard_normal(shape)
    if "hanning" in kind:
        cube = ndimage.convolve1d(cube, [0.25, 0.5, 0.25], axis=0, mode="wrap")
    if "beam" in kind:
        cube = ndimage.gaussian_filter(cube, 1.7, axes=(1, 2), mode="wrap")
    if kind == "slow":
        cube = signal.lfilter([1], [1, -0.8], cube, axis=0)
    if kind == "uneven channels":
        cube *= np.linspace(1, 2, shape[0])[:, None, None]
        cube[rng.choice(shape[0], 4, replace=False)] *= 4
    if kind == "uneven pixels":
        y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape[1:]), indexing="ij")
        cube *= 1 + 3 * (x**2 + y**2) ** 2
    if kind == "noisy edges":
        cube *= np.pad(np.ones(np.subtract(shape[1:], 6)), 3, constant_values=4)
        cube[[0, 1, -2, -1]] *= 4
    cube /= cube.std()
    if kind == "spikes":
        hit = rng.random(shape) < 1e-3
        cube[hit] += 10 ** rng.uniform(1, 3, hit.sum())
    return cube


def under_noise(kind: str, seed: int, side: int = 100, channels: int = 300) -> Scene:
    """The paper's four sources at d=3 and 20 dB, under another kind of noise."""
    scene = simulate(distance=3, seed=seed, side=side, channels=channels)
    clean = np.tensordot(scene.spectra.T, scene.maps, 1)
    return replace(scene, cube=clean + scene.noise * noise(kind, clean.shape, seed))


def rotating_disc(seed: int, side: int = 48, channels: int = 100) -> Floats:
    """A line that shifts smoothly across the field: no finite set of spectra describes it."""
    y, x = np.mgrid[:side, :side] / side - 0.5
    radius = np.hypot(x, 1.4 * y) + 1e-9
    velocity = 0.7 * np.tanh(radius / 0.12) * x / radius
    offset = np.linspace(-1, 1, channels)[:, None, None] - velocity
    cube = np.exp(-0.5 * (offset / 0.07) ** 2 - radius / 0.2)
    return cube + 0.01 * noise("white", cube.shape, seed)


# Public cubes with clear emission, within the folder that UNMIX_TEST_CUBES names.
EMISSION_CUBES = (
    "pyPAHdb/sample_data_NGC7023.fits",
    "pyPAHdb/NGC7023_194ch_cubism.fits",
    "kapteyn/ngc6946.fits",
    "gausspyplus/grs-test_field_10x10.fits",
    "scousepy_tutorials/n2h+10_37.fits",
    "mwydyn/SDC326_n2h+_TP+7m+12m.subcube.fits",
    "nestfit/ammonia_11_cutout.fits",
    "maskmoment/NGC4047.co.smo7msk.fits.gz",
    "admit/mom_integ_test_input.fits",
    "Loki.jl/Level3_ch4-short_s3d.fits.gz",
    "cubeviz/data_cube.fits.gz",
)
