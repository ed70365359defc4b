"""What a continuum does beneath another group's lines, such as the stars' Balmer absorption.

The fit bridges those channels, and would leave the lines too faint. But the two groups differ in
velocity and width, and differently in each pixel. So one correction to the continuum can be told
from each pixel's own lines: by least squares over many pixels, with the lines projected out.
Where the lines' profiles are too wrong for that, what stars usually absorb stands in.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from unmixcore.measure.band import Band
from unmixcore.measure.groups import Group
from unmixcore.measure.lines import Line
from unmixcore.measure.peaks import FWHM
from unmixcore.measure.profile_fit import ProfileFit, neighbours
from unmixcore.measure.shapes import variations
from unmixcore.measure.transitions import BALMER_SERIES
from unmixcore.measure.voxels import Voxels, read_voxels
from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.readers.cube import Cube

BALMER, BALMER_SIGMA = 2.0, 200.0  # Angstrom that stars of most ages absorb there, and its km/s
PRIOR, RETOUCH = 0.05, 0.03  # sigmas of a bump over the continuum, and of a change to a profile
REACH = 2.5  # of the continuum's and the line's sigma together, on each side of a line
MISFIT = 0.2  # of a line's height, added to the noise, so that its profile's faults weigh little
MOST_PIXELS, MOST_ROWS = 600, 32  # the correction's own error is then a tenth of a pixel's


class Corrected(NamedTuple):
    lines: list[Line]
    spectra: Floats  # of all components, without the lines
    doubts: Floats  # of each line: the error that the correction leaves, as an equivalent width


def corrected(
    cube: Cube, band: Band, groups: Sequence[Group], lines: Sequence[Line], rest: Floats
) -> Corrected:
    """`rest` are the components' spectra without the lines that are fitted."""
    flux, doubts, rest = band.result["flux"].values, np.zeros(len(lines)), rest.copy()
    group = max(groups, key=lambda g: np.median(flux[g.members] @ rest[g.members]), default=None)
    others = [
        n
        for n, line in enumerate(lines)
        if group and line.is_fitted and line.summed.groups[0] is not group
        and (group.moves or line.summed.groups[0].moves)
    ]  # fmt: skip
    lines, voxels = list(lines), None
    for places, channels in neighbours(band, lines, share=0.3):
        own = [lines[n] for n in places]
        fit = ProfileFit(band, own, channels, rest)
        if group is None or not (len(fit.hats) and set(places) & set(others)):
            continue
        voxels = voxels or _sample(cube, band, group)
        if not voxels.y.size:
            break
        centres, sigma = _bumps(band, group, [lines[n] for n in places if n in others])
        level = np.median(rest[group.members, channels], axis=1)
        if group.label == "stars":
            rest[group.members] -= np.outer(level, _lacking(band, group, own, rest))
            fit = ProfileFit(band, own, channels, rest)
        heights, retouches, doubts[places] = _solve(band, group, fit, voxels, level, centres, sigma)
        for n, retouch in zip(places, retouches, strict=True):
            lines[n] = lines[n]._replace(retouch=retouch)
        bumps = _bell(band.doppler - centres[:, None], sigma)
        rest[group.members] += np.outer(level, heights @ bumps)
    return Corrected(lines, rest, doubts)


def _lacking(band: Band, group: Group, lines: Sequence[Line], rest: Floats) -> Floats:
    """The depth that the stars' spectrum lacks of the usual absorption beneath Balmer lines."""
    stars, depth = band.result["flux"].values[group.members] @ rest[group.members], 0 * band.doppler
    for line in lines:
        if line.transition and line.transition.name in BALMER_SERIES:
            at = band.at(band.doppler, line.centre) + line.summed.shift - group.mean_shift
            away = np.abs(band.doppler - at) / BALMER_SIGMA
            steps = np.gradient(band.doppler) * 1e13 / line.transition.frequency  # Angstrom at rest
            beside = stars[(away > 3) & (away < 10)]
            has = (
                np.sum((1 - stars / np.median(beside)) * steps, where=away < 3)
                if beside.size
                else 0
            )
            bell = _bell(away, 1)
            depth += max(BALMER - has, 0) * bell / (bell @ steps)
    return depth


def _bell(offsets: Floats, sigma: Floats | float) -> Floats:
    return np.exp(-0.5 * np.minimum((offsets / sigma) ** 2, 100))


def _sample(cube: Cube, band: Band, group: Group) -> Voxels:
    """Pixels in even steps of the continuum's light, from a few rows."""
    light = group.image / band.result["bin_size"].values

    def spread(weights: Floats, count: int) -> Integers:
        steps = (np.arange(count) + 0.5) / count * weights.sum(dtype=float)
        return np.unique(np.searchsorted(np.cumsum(weights, dtype=float), steps))

    rows = spread(light.sum(axis=1), MOST_ROWS)
    row, x = np.divmod(spread(light[rows].ravel(), MOST_PIXELS), light.shape[1])
    tiles = ((slice(y, y + 1), slice(0, light.shape[1])) for y in rows.tolist())
    parts = [read_voxels(cube, band, tile).some(x[row == n]) for n, tile in enumerate(tiles)]
    joined = (
        np.concatenate(field) for field in zip(*(part.whole()[:-1] for part in parts), strict=True)
    )
    voxels = Voxels(*joined, cube.scale)  # type: ignore[call-arg]
    return voxels.some(np.flatnonzero(voxels.level > 0))


def _bumps(band: Band, group: Group, lines: Sequence[Line]) -> tuple[Floats, float]:
    """The Doppler coordinates and the sigma of Gaussians as fine as the continuum's own lines."""
    step = band.step(lines[0].centre)
    sigma = max(float(band.result["line_width"].values[group.members[0]]), step)
    sigma = min(sigma, FWHM * step * max(line.sigma for line in lines))
    knots = []
    for line in lines:
        at = band.at(band.doppler, line.centre) + line.summed.shift - group.mean_shift
        reach = REACH * np.hypot(sigma, line.sigma * step)
        knots += range(round((at - reach) / sigma), round((at + reach) / sigma) + 1)
    return sigma * np.unique(knots), sigma


def _solve(
    band: Band,
    group: Group,
    fit: ProfileFit,
    voxels: Voxels,
    level: Floats,
    centres: Floats,
    sigma: float,
) -> tuple[Floats, Floats, Floats]:
    """Each bump's height over the continuum, and each line's retouch and doubt."""
    voxels = voxels.some(slice(None), fit.channels)
    y, x, (data, noise, profiles) = voxels.y, voxels.x, fit.prepared(voxels)
    amounts = np.nan_to_num(band.result["abundance"].values[:, y, x][group.members])
    continuum, broadening = level @ amounts, group.broadening[y, x]
    wide = np.sqrt(np.maximum(sigma**2 + broadening * np.abs(broadening), sigma**2 / 4))
    offsets = band.doppler[fit.channels] - centres[:, None] - group.shift[y, x][:, None, None]
    bumps = _bell(offsets, wide[:, None, None]) * (continuum * sigma / wide)[:, None, None]

    weights, main = fit.weights(profiles, noise), profiles[fit.firsts]
    leak = np.einsum("plc,pjc->lj", weights, bumps / noise[:, None]) / (continuum.sum() or 1)
    # The lines' profiles were fitted over the bridge, and so are corrected along with it.
    lit = main * _expected(band, fit, y, x)[..., None]
    changes = [variations(line, own, y, x) for line, own in zip(fit.lines, lit, strict=True)]
    columns = np.concatenate([bumps, np.concatenate(changes).transpose(1, 0, 2)], axis=1)
    prior = np.r_[[PRIOR] * len(centres), [RETOUCH] * (columns.shape[1] - len(centres))]

    wary = np.hypot(noise, MISFIT * lit.sum(axis=0))
    rows = fit.design(profiles, wary)
    left = np.concatenate([columns, data[:, None]], axis=1) / wary[:, None]
    left -= (
        np.linalg.solve(fit.grams(rows), rows @ left.transpose(0, 2, 1)).transpose(0, 2, 1) @ rows
    )
    flat = left.transpose(1, 0, 2).reshape(len(prior) + 1, -1)
    normal = flat @ flat.T / max(band.result.attrs["noise"]["channel_correlation"], 1)

    def solved(temper: float) -> tuple[Floats, Floats]:
        covariance = np.linalg.inv(normal[:-1, :-1] / temper + np.diag(prior**-2))
        return covariance @ normal[:-1, -1] / temper, covariance[: len(centres), : len(centres)]

    seen, shape = np.isfinite(noise), np.max(main / (main.max(axis=2, keepdims=True) + 1e-300), 0)
    residual = np.r_[-solved(1)[0], 1] @ left
    best, covariance = solved(
        _temper(residual[seen], noise[seen] / wary[seen], shape[seen], len(main))
    )
    heights, retouches = np.split(best, [len(centres)])
    doubts = np.sqrt(np.einsum("lj,jk,lk->l", leak, covariance, leak))
    return heights, retouches.reshape(len(main), -1), doubts


def _expected(band: Band, fit: ProfileFit, y: Integers, x: Integers) -> Floats:
    """The (line, pixel) amount of each line's main shape, without the pixel's own noise."""
    maps = np.nan_to_num(band.result["abundance_denoised"].values[:, y, x])
    flux = [
        line.part_of(band.spectra[line.summed.members]) @ band.widths @ maps[line.summed.members]
        for line in fit.lines
    ]
    return np.array(flux) / fit.areas[range(len(flux)), fit.firsts][:, None]


def _temper(residual: Floats, noise: Floats, shape: Floats, lines: int) -> float:
    """The factor on the variance. What misfit is left in the lines may as well lie in the answer.

    Unlike noise it does not average out, so its whole sum is shared among the lines.
    """
    on, off = shape > 0.1, shape < 0.01
    usual = max(np.mean((residual / noise)[off] ** 2) if off.any() else 1, 1)
    by_chance = np.sum(noise[on] ** 2) + 3 * np.sqrt(2 * np.sum(noise[on] ** 4))
    return float(usual + max(np.sum(residual[on] ** 2) - usual * by_chance, 0) / lines)
