"""Cubes with known truth: the paper's scenes, a cloud, gas that moves or absorbs, and a galaxy."""

from typing import Literal, get_args

import numpy as np

from unmixcore.exceptions import InputError
from unmixcore.simulation import galaxy, moving, radio
from unmixcore.simulation.scene import CHANNEL_WIDTH, Scene
from unmixcore.simulation.still import blobs, filaments, gaussian_lines, observe, skewed_lines

__all__ = [
    "CHANNEL_WIDTH",
    "Scene",
    "blobs",
    "filaments",
    "gaussian_lines",
    "observe",
    "simulate",
    "skewed_lines",
]

SceneKind = Literal[
    "regular", "shrunk", "displaced", "cloud", "drifting", "disc", "optical",
    "layers", "absorbing", "galaxy",
]  # fmt: skip

KINDS = get_args(SceneKind)
CLOUD_BEAM = 3.0  # full width at half maximum, in pixels


def simulate(
    kind: SceneKind = "regular",
    *,
    sources: int = 4,
    distance: float = 2.0,
    snr: float = 20.0,
    seed: int = 0,
    side: int = 100,
    channels: int = 300,
    drift: float = 1.0,
    broadening: float = 0.0,
    gas: float = 1.0,
    continuum: float = 0.0,
) -> Scene:
    """Simulate a cube of `channels` by `side` by `side` voxels.

    The `kind` "regular" is the paper's scene: Gaussian lines, and blobs on a polygon whose edge
    is `distance` blob widths. "shrunk" and "displaced" are its two asymmetric scenes. "cloud"
    has filaments, skewed lines and a beam. `snr` is mean signal power over noise power, in dB.

    Lines move in the others. "drifting" has clouds with their own multiplets, "disc" one rotating
    disc, and "optical" nebular lines over still starlight. `drift` is the standard deviation of the
    random velocity fields, in line widths, and `broadening` that of the widths, as a share.

    "layers" has two turbulent sheets in one line, `distance` line widths apart. "absorbing" is a
    disc that absorbs two sources, of whose light the share `continuum` is left in the cube.
    "galaxy" has stars and gas with their own rotations, under the residuals of sky lines; `gas`
    scales its emission lines. It has 1.25 Angstrom to a channel, so 1800 reach down to H beta.

    `sources` is their number, and `seed` fixes every random choice. Returns a `Scene`, whose
    `to_hdu()` can be given to `unmix`.
    """
    if kind not in KINDS:
        names = f"{', '.join(KINDS[:-1])} or {KINDS[-1]}"
        raise InputError(f"No scene is called {kind!r}. Use {names}.")
    if min(sources, side) < 1 or channels < 3 or seed < 0 or not distance >= 0 or np.isnan(snr):
        raise InputError(
            "A scene needs at least 1 source, 1 pixel and 3 channels, and a seed and a "
            "distance of 0 or more."
        )
    if not (0 <= drift < np.inf and 0 <= broadening <= 1):
        raise InputError("A scene needs a drift of 0 or more, and a broadening from 0 to 1.")
    if not (0 <= gas < np.inf and 0 <= continuum <= 1):
        raise InputError("A scene needs a gas of 0 or more, and a continuum from 0 to 1.")
    rng = np.random.default_rng(seed)
    if kind == "galaxy":
        return galaxy.galaxy(side, channels, gas, snr, rng)
    if kind == "absorbing":
        return radio.absorbing(side, channels, continuum, snr, rng)
    if kind == "layers":
        return radio.layers(side, channels, distance, snr, rng)
    if kind == "optical":
        return moving.optical(side, channels, drift, broadening, snr, rng)
    if kind in ("drifting", "disc"):
        clouds = (
            moving.disc(side, channels, rng)
            if kind == "disc"
            else moving.drifting(sources, side, channels, drift, rng)
        )
        return moving.observed(clouds, CHANNEL_WIDTH * np.arange(channels), broadening, snr, rng)
    if kind == "cloud":
        spectra, maps = skewed_lines(sources, channels, rng), filaments(sources, side, rng)
        return observe(spectra, maps, snr, rng, CLOUD_BEAM)
    maps = blobs(sources, side, distance, kind)
    maps *= rng.uniform(0.9, 1.1, maps.shape)  # keeps the maps independent within a zone
    return observe(gaussian_lines(sources, channels), maps, snr, rng)
