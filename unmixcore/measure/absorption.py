"""What a continuum does beneath another group's lines, such as the stars' Balmer absorption.

The fit bridges those channels, and would leave the lines too faint. But the two groups differ in
velocity and width, and differently in each pixel. So one correction to the continuum can be told
from each pixel's own lines: by least squares over many pixels, with the lines projected out.
Where the lines' profiles are too wrong for that, what stars usually absorb stands in.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from unmixcore.findings import measuring
from unmixcore.findings.rule import Finding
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
from unmixcore.text.quantities import listed

BALMER, BALMER_SIGMA = 2.0, 200.0  # Angstrom that stars of most ages absorb there, and its km/s
WEAK = 2e-3  # equivalent width over wavelength, under which a young population absorbs half
PRIOR, RETOUCH = 0.05, 0.03  # sigmas of a bump over the continuum, and of a change to a profile
REACH = 2.5  # of the continuum's and the line's sigma together, on each side of a line
MISFIT = 0.2  # of a line's height, added to the noise, so that its profile's faults weigh little
MOST_PIXELS, MOST_ROWS = 600, 32  # the correction's own error is then a tenth of a pixel's
MOST_VOXELS = 1 << 23  # of all the corrections in those pixels


class Corrected(NamedTuple):
    lines: list[Line]  # with their retouches
    spectra: Floats  # of all components, without the lines
    doubts: Floats  # of each line: the error that the correction leaves, as an equivalent width


class _Solution(NamedTuple):
    depth: Floats  # in each channel, over the continuum
    retouches: Floats
    doubts: Floats


def corrected(
    cube: Cube, band: Band, groups: Sequence[Group], lines: Sequence[Line], rest: Floats
) -> Corrected:
    """`rest` are the components' spectra without the lines that are fitted."""
    found = Corrected([*lines], rest.copy(), np.zeros(len(lines)))
    if band.is_line_cube or not any(line.is_fitted for line in lines):
        return found
    flux, voxels = band.result["flux"].values, None
    group = max(groups, key=lambda g: np.median(flux[g.members] @ rest[g.members]))
    for places, channels in neighbours(band, lines, share=0.3):
        own, level = [lines[n] for n in places], np.median(rest[group.members, channels], axis=1)
        if not all(_moves_against(line, group) for line in own):
            continue
        if group.label == "stars":
            found.spectra[group.members] -= np.outer(level, _lacking(band, group, own, rest))
        if not len((fit := ProfileFit(band, own, channels, found.spectra)).hats):
            continue
        voxels = voxels or _sample(cube, band, group)
        solution = _solve(band, group, fit, voxels, level)
        found.spectra[group.members] -= np.outer(level, solution.depth)
        found.doubts[places] = solution.doubts
        for n, retouch in zip(places, solution.retouches, strict=True):
            found.lines[n] = lines[n]._replace(retouch=retouch)
    return found


def weak_balmer_lines(groups: Sequence[Group], values: Mapping[str, Any]) -> list[Finding]:
    """`values` are the result's variables of the lines."""
    widths = np.abs(values["line_total_equivalent_width"] / values["line_position"])
    weak = values["line_name"][np.isin(values["line_name"], BALMER_SERIES) & (widths < WEAK)]
    if not (weak.size and any(group.label == "stars" for group in groups)):
        return []
    return [measuring.WEAK_BALMER_LINE(names=listed(list(dict.fromkeys(weak))))]


def _moves_against(line: Line, group: Group) -> bool:
    """An absorber follows the continuum's light, and could not be told from it."""
    own = line.summed.groups[0]
    return own is not group and line.summed.sign > 0 and (own.moves or group.moves)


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
    light = (group.image + 1e-9 * (band.result["noise_rms"].values > 0)) / band.result[
        "bin_size"
    ].values

    def spread(weights: Floats, count: int) -> Integers:
        steps = (np.arange(count) + 0.5) / count * weights.sum(dtype=float)
        return np.unique(np.searchsorted(np.cumsum(weights, dtype=float), steps))

    rows = spread(light.sum(axis=1), MOST_ROWS)
    row, x = np.divmod(spread(light[rows].ravel(), MOST_PIXELS), light.shape[1])
    tiles = ((slice(y, y + 1), slice(0, light.shape[1])) for y in rows.tolist())
    parts = [read_voxels(cube, band, tile).some(x[row == n]) for n, tile in enumerate(tiles)]
    fields = zip(*(part.whole()[:-1] for part in parts), strict=True)
    voxels = Voxels._make([*map(np.concatenate, fields), cube.scale])
    return voxels.some(np.flatnonzero(voxels.level > 0))


def _bumps(band: Band, group: Group, lines: Sequence[Line]) -> tuple[Floats, float]:
    """The Doppler coordinates and the sigma of Gaussians as fine as the continuum's own lines."""
    step = band.step(lines[0].centre)
    sigma = max(float(band.result["line_width"].values[group.members[0]]), step)
    sigma = min(sigma, FWHM * step * max(line.sigma for line in lines))
    knots: list[int] = []
    for line in lines:
        at = band.at(band.doppler, line.centre) + line.summed.shift - group.mean_shift
        reach = REACH * np.hypot(sigma, line.sigma * step)
        knots += range(round((at - reach) / sigma), round((at + reach) / sigma) + 1)
    return sigma * np.unique(knots), sigma


def _solve(band: Band, group: Group, fit: ProfileFit, voxels: Voxels, level: Floats) -> _Solution:
    """The lines' profiles were fitted over the bridge, and are corrected with it."""
    (centres, sigma), size = _bumps(band, group, fit.lines), fit.channels.stop - fit.channels.start
    held = len(voxels.y) * (len(centres) + 5 * len(fit.lines)) * size
    voxels = voxels.some(slice(None, None, held // MOST_VOXELS + 1), fit.channels)
    y, x, (data, noise, profiles) = voxels.y, voxels.x, fit.prepared(voxels)
    amounts = np.nan_to_num(band.result["abundance"].values[:, y, x][group.members])
    continuum, broadening = level @ amounts, group.broadening[y, x]
    wide = np.sqrt(np.maximum(sigma**2 + broadening * np.abs(broadening), sigma**2 / 4))
    offsets = band.doppler[fit.channels] - centres[:, None] - group.shift[y, x][:, None, None]
    bumps = _bell(offsets, wide[:, None, None]) * (continuum * sigma / wide)[:, None, None]
    main = profiles[fit.firsts]
    lit = main * _expected(band, fit, y, x)[..., None]
    changes = np.concatenate(
        [variations(line, own, y, x) for line, own in zip(fit.lines, lit, strict=True)]
    )

    columns = [bumps, changes.transpose(1, 0, 2)]
    counts = [part.shape[1] for part in columns]
    wary = np.hypot(noise, MISFIT * lit.sum(axis=0))
    left = np.concatenate([*columns, data[:, None]], axis=1) / wary[:, None]
    rows = fit.design(profiles, wary)
    left -= np.linalg.solve(fit.grams(rows), rows @ left.mT).mT @ rows
    flat = left.transpose(1, 0, 2).reshape(sum(counts) + 1, -1)
    normal = flat @ flat.T / max(band.result.attrs["noise"]["channel_correlation"], 1)
    stiffness = np.diag(np.repeat([PRIOR, RETOUCH], counts) ** -2)

    residual = np.r_[-np.linalg.solve(normal[:-1, :-1] + stiffness, normal[:-1, -1]), 1] @ left
    seen, shape = np.isfinite(noise), np.max(main / (main.max(axis=2, keepdims=True) + 1e-300), 0)
    normal /= _temper(residual[seen], noise[seen] / wary[seen], shape[seen], len(main))
    covariance = np.linalg.inv(normal[:-1, :-1] + stiffness)
    heights, retouches = np.split(covariance @ normal[:-1, -1], counts[:1])
    leak = np.sum(fit.weights(profiles, noise) / noise[:, None] @ bumps.mT, axis=0)
    variance = np.einsum("lj,jk,lk->l", leak, covariance[: counts[0], : counts[0]], leak)
    return _Solution(
        -heights @ _bell(band.doppler - centres[:, None], sigma),
        retouches.reshape(len(main), -1),
        np.sqrt(variance) / (abs(continuum.sum()) or np.inf),
    )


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
