"""The test for motion to first order in the shifts. It takes milliseconds, and no fit."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from unmixcore.numerics.arrays import Floats, energy, unit_rows
from unmixcore.numerics.model.grid import Grid
from unmixcore.numerics.model.weighting import noise_gain, noise_variance
from unmixcore.numerics.nnls import nnls
from unmixcore.numerics.noise.correlation import correlation_length

GAP_ROUNDS = 6  # of filling gaps from the fit
SURE = 4.0  # standard deviations
CONTRAST = 10.0  # over four control directions, which chance reaches in 3% of cubes
WILD = 2.0  # times the residual that one in twenty pixels, or channels, has
LEAST_SHARE = 0.25  # motion gives 0.3 to 1, and bands that vary in shape 0.2 at most
LEAST_TILING = 0.9  # motion gives 0.9 to 1, and lines 1.3 widths apart, as in the paper, 0.87


class Misfit(NamedTuple):
    share: float  # of the misfit that lies along the spectra's derivatives
    strength: float  # of that part, over the most that noise or an uncounted source leaves
    tiling: float = 0.0  # see `tiling`
    contrast: float = 0.0  # of that part, over the same where the spectra have no lines

    @property
    def like_motion(self) -> bool:
        leads = self.share > LEAST_SHARE or self.contrast > CONTRAST
        return bool(self.strength > 1 and leads) or self.tiling > LEAST_TILING


class Whitened(NamedTuple):
    """The brightest spectra of a field."""

    data: Floats  # (pixel, channel), with unit noise, and NaN in gaps
    level: Floats  # of each channel, by which they were divided
    correlation: Floats
    beam_area: float
    field: int  # pixels in all


def misfit(bright: Whitened, spectra: Floats, baselines: Floats, grid: Grid) -> Misfit:
    """How much of what `spectra` and `baselines` leave lies along the spectra's derivatives."""
    (pixels, channels), fitted = bright.data.shape, len(baselines) + len(spectra)
    if fitted + len(spectra) >= channels:
        return Misfit(0.0, 0.0)
    white, shapes, seen = spectra / bright.level, baselines / bright.level, np.isfinite(bright.data)
    signed = np.linalg.qr(shapes.T)[0].astype(np.float32)
    lines, model = white - white @ signed @ signed.T, np.zeros_like(bright.data)
    for _ in range(1 if seen.all() else GAP_ROUNDS):
        data = np.where(seen, bright.data, model)
        abundance = nnls(lines, data)
        model = (abundance @ lines).astype(np.float32) + data @ signed @ signed.T
    residual = np.where(seen, data - model, 0)
    variance = noise_variance(residual, seen, bright.correlation) * seen.mean()
    # Motion shows in many pixels and channels, so a few wild ones must not decide.
    for axis in (0, 1):
        size = np.sqrt(np.mean(residual**2, axis=axis, keepdims=True)) + 1e-30
        residual *= np.minimum(WILD * np.quantile(size, 0.95) / size, 1)

    width = grid.line_width(abundance.mean(axis=0) @ spectra)
    rows = np.vstack([shapes, white, _slopes(spectra, width, grid) / bright.level])
    directions = np.linalg.qr(rows.T)[0].T[fitted:]
    noise = variance * pixels * noise_gain(directions, bright.correlation)
    along = energy(residual @ directions.T.astype(np.float32)) - noise.sum()

    length = max(correlation_length(bright.correlation), 1)
    total = energy(residual) - variance * pixels * max(channels - fitted * length, 0)
    uncounted = variance * np.sqrt(length * bright.field * bright.beam_area * channels)
    chance = SURE * np.linalg.norm(noise) * np.sqrt(2 * bright.beam_area / pixels)
    # Colours can leave far more than motion does, but they leave it along any smooth direction.
    others = np.vstack([np.roll(directions, n * channels // 5, axis=1) for n in range(1, 5)])
    control = energy(residual @ others.T.astype(np.float32)) / 4
    share, strength = (
        max(along, 0) / max(total, along, 1e-300),
        along / max(uncounted, chance, 1e-300),
    )
    return Misfit(share, strength, contrast=along / max(control, 1e-300))


def tiling(spectra: Floats, half: int, level: Floats, grid: Grid) -> float:
    """The share of the spectra's weaker terms that is a derivative of the first `half`.

    Enough fixed spectra tile a slight motion down to the noise, and then leave no misfit.
    """
    _, sizes, terms = np.linalg.svd(unit_rows(spectra / level), full_matrices=False)
    slopes = _slopes(terms[:half] * level, min(map(grid.line_width, spectra)), grid) / level
    directions = np.linalg.qr(np.vstack([terms[:half], slopes]).T)[0][:, half:]
    along = np.sum((terms[half:] @ directions) ** 2, axis=1)
    return float(np.average(along, weights=sizes[half:] ** 2 + 1e-300))


def _slopes(spectra: Floats, width: float, grid: Grid) -> Floats:
    smooth = ndimage.gaussian_filter1d(grid.on_knots(spectra), width / 3)  # less of their noise
    return grid.on_channels(np.gradient(smooth, axis=1))
