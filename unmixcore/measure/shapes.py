"""The shapes whose amounts are fitted for a line in each pixel."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import ndimage

from unmixcore.findings import measuring
from unmixcore.findings.rule import Finding
from unmixcore.measure.band import Band
from unmixcore.measure.lines import Line, Way
from unmixcore.measure.peaks import CORE
from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.text.quantities import listed

MINOR = 0.05  # of a line's main shape, below which its other shapes change its flux by under 1%
WINGED = 0.07  # of a line's flux beyond its Gaussian core. Sampling and noise leave up to 4%
PEAKED = 0.1  # of its height, within which such a line follows that core
_DIFFERENCES = np.array(
    [[0, -0.5, 0, 0.5, 0], [0, 1, -2, 1, 0], [-0.5, 1, 0, -1, 0.5], [1, -4, 6, -4, 1]]
)


def shapes_of(band: Band, lines: Sequence[Line]) -> list[tuple[int, Floats]]:
    """For each of some neighbours: a component whose fields it follows, and its shapes.

    Broad wings, as of an outflow, overlap those of the next line and change over the sky. If any
    line has them, each has a Gaussian core and a Gaussian wing in place of its one profile.
    """
    own = [_own(band, line) for line in lines]
    if band.is_line_cube or len(lines) < 2 or any(len(shapes) > 1 for _, shapes in own):
        return own
    cores = [_core(line, shapes[0]) for line, (_, shapes) in zip(lines, own, strict=True)]
    winged = [
        _outreaches(shapes, core) and np.abs(shapes - core).max() < PEAKED * core.max()
        for core, (_, shapes) in zip(cores, own, strict=True)
    ]
    if not any(winged):
        return own
    return [
        (carrier, np.array([core, ndimage.gaussian_filter1d(core, 2 * line.sigma)]))
        for line, core, (carrier, _) in zip(lines, cores, own, strict=True)
    ]


def overlapping_wings(band: Band, lines: Sequence[Line]) -> list[Finding]:
    """A warning for the named lines whose wings run into the next one's channels."""
    named = [line for line in lines if line.name and line.way is Way.PROFILE]
    touching = [
        line
        for pair in pairwise(sorted(named, key=lambda line: line.centre))
        for line in pair
        if pair[0].channels.stop >= pair[1].channels.start and not band.is_line_cube
    ]
    names = dict.fromkeys(line.name for line in touching if _has_wings(band, line))
    return [measuring.WINGS_OVERLAP(names=listed(list(names), len(names)))] if names else []


def _has_wings(band: Band, line: Line) -> bool:
    shape = _own(band, line)[1][0]
    return _outreaches(shape, _core(line, shape))


def _outreaches(shape: Floats, core: Floats) -> bool:
    return bool(core.sum() < (1 - WINGED) * shape.sum())


def _own(band: Band, line: Line) -> tuple[int, Floats]:
    """The shapes that the group's components give the line, by how much the sky has of them."""
    members, group = line.summed.members, line.summed.groups[0]
    parts = line.part_of(band.spectra[members])
    shares = np.abs(band.result["flux"].values[members] * (parts @ band.widths))
    carrier = int(members[np.argmax(shares)])
    if line.way is Way.GAUSSIAN:
        return carrier, line.gaussian(band.size)[None]
    maps = np.nan_to_num(band.result["abundance"].values[members][:, group.detected]).astype(float)
    power, turn = np.linalg.eigh(maps @ maps.T if maps.any() else np.diag(shares))
    mixed = np.sqrt(np.maximum(power, 0))[:, None] * turn.T @ parts
    _, sizes, shapes = np.linalg.svd(mixed, full_matrices=False)
    shapes = shapes[: 1 + np.sum(sizes[1:] > sizes[0] * max(MINOR, CORE / line.clarity))]
    return carrier, shapes * np.where(shapes.sum(axis=1) < 0, -1, 1)[:, None]


def _core(line: Line, shape: Floats) -> Floats:
    """The best Gaussian, by Gauss-Newton steps."""
    for _ in range(6):
        bell, along = line.gaussian(len(shape)), (np.arange(len(shape)) - line.centre) / line.sigma
        terms = bell * np.array([along**0, along, along**2])
        height, *steps = np.linalg.lstsq(terms[:, line.channels].T, shape[line.channels])[0]
        offset, growth = np.clip(np.divide(steps, height or np.inf), -0.3, 0.3)
        line = line._replace(
            centre=line.centre + offset * line.sigma, sigma=line.sigma * (1 + growth)
        )
    bell = line.gaussian(len(shape))
    return bell * (bell @ shape) / (bell @ bell)


def variations(line: Line, profile: Floats, y: Integers, x: Integers) -> Floats:
    """Small changes of a (pixel, channel) profile that keep its area.

    They are its first four differences, and the second once more in step with the broadening.
    """
    lag, group = max(round(line.sigma), 1), line.summed.groups[0]
    padded = np.pad(profile, ((0, 0), (2 * lag, 2 * lag)), "edge")
    lagged = [padded[:, n * lag : n * lag + profile.shape[1]] for n in range(5)]
    changes = np.tensordot(_DIFFERENCES, lagged, 1)
    added = group.broadening[y, x] / (np.abs(group.broadening).max() or 1)
    return np.concatenate([changes, changes[1:2] * (added * np.abs(added))[:, None]])
