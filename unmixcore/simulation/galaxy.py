"""A galaxy in an optical integral field: stars and ionised gas, each with its own rotation."""

import numpy as np
from scipy import fft

from unmixcore.numerics.arrays import Floats
from unmixcore.simulation.scene import LIGHT, Scene, bell, random_field, tilted_plane

STEP, BLUEST = 1.25, 4750.0  # Angstrom, as in MUSE
RESOLUTION = 1.1  # the instrument's standard deviation, in Angstrom at any wavelength
FINE = 20.0  # km/s between the samples on which starlight is shifted and broadened
H_ALPHA, H_BETA = 6562.8, 4861.3
# Mg b, Fe, Na D and the Ca triplet, with their optical depths at the instrument's resolution.
METALS = {
    5167.3: 0.5, 5172.7: 0.7, 5183.6: 0.8, 5270.0: 0.5, 5890.0: 0.8, 5895.9: 0.6,
    8498.0: 0.5, 8542.1: 0.9, 8662.1: 0.8,
}  # fmt: skip
WEAK_LINES = 0.16  # of metals, to an Angstrom
AIRGLOW = {5577.3: 10.0, 5890.0: 3.0, 5895.9: 2.0, 6300.3: 6.0, 6363.8: 2.0}  # over the dark sky
HYDROXYL = 6830.0  # where its bands begin


def galaxy(side: int, channels: int, gas: float, snr: float, rng: np.random.Generator) -> Scene:
    """Two populations of stars, then each emission line in the band. `gas` scales the lines.

    The stars' `spectra` are as a template library has them, with no dispersion and no dust.
    """
    stretch, span = 1 + rng.uniform(0.008, 0.03), STEP * channels
    first = max(BLUEST, min(7000 - span, stretch * H_ALPHA - span / 3))  # H alpha is always in
    waves = first + STEP * np.arange(channels)
    angle, squash = rng.uniform(0, np.pi), rng.uniform(0.55, 0.85)
    radius, gas_turn = _rotation(side, angle, squash)
    star_turn = _rotation(side, angle + rng.uniform(-1, 1), squash)[1]
    bulge, disc = np.exp(-radius / 0.27), np.exp(-radius / 0.5)
    dust = 0.25 * np.sqrt(disc) * _mottled(side, 0.5, rng)

    star_shift, dispersion = 125 * star_turn, 65 + 100 * bulge
    levels = np.array([0.8 * bulge + 0.08 * disc, 0.16 * disc * _mottled(side, 0.4, rng)])
    spectra, light = _starlight(waves / stretch, star_shift, dispersion, rng)
    light *= levels[:, None] * np.exp(-dust * _reddening(waves / stretch)[:, None, None])
    maps, clean = list(light.sum(axis=1)), light.sum(axis=0)
    labels, shifts = ["old stars", "young stars"], [star_shift] * 2
    widths = [np.hypot(dispersion, LIGHT * RESOLUTION / waves.mean())] * 2

    gas_shift = 165 * gas_turn + 8 * random_field(side, 0.06, rng)
    h_alpha = 10 * gas * disc * _mottled(side, 0.7, rng)
    for name, (rest, ratio) in _nebular_lines(bulge, disc, rng).items():
        if gas and waves[0] < (at := stretch * rest) < waves[-1]:
            width = np.hypot(25 + 55 * bulge, LIGHT * RESOLUTION / at)
            offsets = LIGHT * np.log(waves / at)
            profile = bell(offsets[:, None, None], gas_shift, width)
            flux = h_alpha * ratio * np.exp(-2 * dust * _reddening(rest))
            line = flux * profile * LIGHT * STEP / (at * width * np.sqrt(2 * np.pi))
            clean += line
            spectra = np.vstack([spectra, bell(offsets, 0, np.median(width))])
            maps.append(line.sum(axis=0))
            labels.append(name)
            shifts.append(gas_shift)
            widths.append(width)

    cube, variance = _under_the_sky(clean, waves, snr, rng)
    return Scene(
        cube, spectra / spectra.sum(axis=1, keepdims=True), np.array(maps),
        float(np.sqrt(variance.mean())), 0.0, np.array(shifts), np.array(widths), waves,
        labels=tuple(labels), groups=(0, 0, *[1] * (len(labels) - 2)), variance=variance,
    )  # fmt: skip


def _rotation(side: int, angle: float, squash: float) -> tuple[Floats, Floats]:
    """The radius in the disc, and the velocity as a share of the top speed."""
    plane = tilted_plane(side, angle, squash)
    return np.abs(plane), np.tanh(np.abs(plane) / 0.25) * np.cos(np.angle(plane))


def _mottled(side: int, scatter: float, rng: np.random.Generator) -> Floats:
    return np.exp(scatter * random_field(side, 0.05, rng))


def _reddening(waves: Floats | float) -> Floats:
    """Dust's optical depth beyond that in the V band, where it is one."""
    return np.asarray(5500 / waves - 1)


def _nebular_lines(
    bulge: Floats, disc: Floats, rng: np.random.Generator
) -> dict[str, tuple[float, Floats | float]]:
    """Wavelengths at rest in air, and ratios to H alpha. The nucleus is harder and denser."""
    side = len(disc)
    nitrogen = (0.22 + 0.8 * bulge) * _mottled(side, 0.12, rng)
    oxygen = (0.6 - 0.5 * disc + 1.6 * bulge**2) * _mottled(side, 0.2, rng)
    sulphur = 0.19 * _mottled(side, 0.25, rng)
    return {
        "H beta": (H_BETA, 1 / 2.86),
        "[O III] 4959": (4958.9, oxygen / 3),
        "[O III] 5007": (5006.8, oxygen),
        "[O I] 6300": (6300.3, sulphur / 6),
        "[N II] 6548": (6548.05, nitrogen / 3),
        "H alpha": (H_ALPHA, 1.0),
        "[N II] 6583": (6583.45, nitrogen),
        "[S II] 6716": (6716.4, sulphur),
        "[S II] 6731": (6730.8, sulphur * (0.7 + 0.35 * bulge)),
    }


def _starlight(
    rest: Floats, shift: Floats, dispersion: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Old and young stars at these wavelengths, and as each pixel sees them, at levels near 1."""
    speeds = LIGHT * np.log(rest / rest[0])
    margin = 3000.0  # km/s; the seam of the Fourier transform stays out of the band
    fine = FINE * np.arange(fft.next_fast_len(int((speeds[-1] + 2 * margin) / FINE))) - margin
    waves = rest[0] * np.exp(fine / LIGHT)
    count = int(WEAK_LINES * np.ptp(waves))
    weak = zip(rng.uniform(waves[0], waves[-1], count), rng.exponential(0.05, count), strict=True)
    metals = sum(depth * bell(waves, at, RESOLUTION) for at, depth in (*weak, *METALS.items()))

    def population(slope: float, metal: float, balmer: float, wings: float) -> Floats:
        hydrogen = bell(waves, H_BETA, wings) + 0.75 * bell(waves, H_ALPHA, wings)
        return (waves / 6000) ** slope * np.exp(-metal * metals - balmer * hydrogen)

    templates = np.array([population(0.7, 1, 0.3, 2.5), population(-2, 0.3, 0.45, 6)])
    transform, turn = fft.rfft(templates)[:, None], 2 * np.pi * fft.rfftfreq(len(fine), FINE)
    before, share = np.divmod((speeds + margin) / FINE, 1)
    before = before.astype(int)

    def sampled(values: Floats) -> Floats:
        return (1 - share) * values[..., before] + share * values[..., before + 1]

    light = np.empty((2, len(rest), *shift.shape))
    for y, (moved, spread) in enumerate(zip(shift[..., None], dispersion[..., None], strict=True)):
        response = np.exp(-1j * turn * moved - np.minimum(0.5 * (turn * spread) ** 2, 50))
        light[:, :, y] = sampled(fft.irfft(transform * response, len(fine))).mT
    return sampled(templates), light


def _under_the_sky(
    clean: Floats, waves: Floats, snr: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The cube with photon noise and with what subtracting the sky leaves, and its variance."""
    bands = np.arange(HYDROXYL, waves[-1], 22.0)
    lines = AIRGLOW | dict.fromkeys(bands + rng.uniform(0, 18, len(bands)), 3.0)
    glow = np.array([height * bell(waves, at, RESOLUTION) for at, height in lines.items()]).T
    variance = clean + 0.4 * (1 + glow.sum(axis=1))[:, None, None]
    power = np.mean(clean**2) * 10 ** (-snr / 10)
    variance *= power / variance.mean()
    # Each slice of the field has its own error in each line, and all are off to one side.
    left = 0.4 * np.sqrt(power) * glow @ rng.normal(0.7, 1, (len(lines), clean.shape[1]))
    return clean + left[..., None] + np.sqrt(variance) * rng.standard_normal(clean.shape), variance
