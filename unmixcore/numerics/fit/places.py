"""Where on the sky a group lies, and whether it falls into parts that are things of their own."""

import numpy as np
from scipy import ndimage, sparse, spatial

from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.fit import locate
from unmixcore.numerics.fit.evidence import NOTABLE
from unmixcore.numerics.fit.fit import DETECTION, Fit
from unmixcore.numerics.model.groups import Model
from unmixcore.numerics.model.sky import Sky

TEAR = 4.0  # line widths between neighbouring pixels. A disc's centre reaches two or three
MOST_ISLANDS = 30  # that are looked at, the brightest first
_TOUCHING = np.pad(np.ones((1, 3, 3)), ((1, 1), (0, 0), (0, 0)))  # within a patch


def parted(model: Model, g: int, parts: list[Mask]) -> Model:
    """With a copy of group `g` in each of the further `parts` of the sky, and `g` in the rest."""
    alone = model.only(model.members[g])
    rest = parts[0] | (model.present[g] & ~np.any(parts[1:], axis=0))
    for part in parts[1:]:
        model = model.join(alone._replace(present=part[None]))
    return model.changed(g, present=rest)


def around(fit: Fit, g: int, pixels: Mask) -> Mask:
    """The island of a group that holds these `pixels`, down to a tenth of its peak, and a rim."""
    sky, value = fit.seen.sky, fit.brightness.value[g]
    inside = (fit.strength[g] > 2) & (value > 0.1 * value[pixels].max())
    island = _downhill(sky, value, pixels, inside)
    return sky.sums(1.0 * island, max(np.sqrt(sky.beam_area) / 4, 1)) > 0.2


def _downhill(sky: Sky, value: Floats, pixels: Mask, inside: Mask) -> Mask:
    """The pixels `inside` that are reached from these without climbing, as to a neighbour."""
    images, island, allowed = (sky.images(own) for own in (value, pixels, inside))
    while True:
        above = ndimage.grey_dilation(np.where(island, images, -np.inf), footprint=_TOUCHING)
        if not (more := allowed & ~island & (images <= above)).any():
            return sky.pixels(island)
        island = island | more


def peaks(fit: Fit, g: int) -> list[Mask]:
    """The domain of a group, shared out among its peaks that are resolved on the sky."""
    sky, present = fit.seen.sky, fit.model.present[g]
    value = fit.brightness.value[g] * present
    if not _is_image(sky):
        return []
    images = sky.images(value)
    tops = sky.pixels(images == ndimage.grey_dilation(images, footprint=_TOUCHING))
    tops = np.flatnonzero(tops & present & (fit.strength[g] > 3 * DETECTION))
    cores: list[Mask] = []
    for top in tops[np.argsort(-value[tops])][:MOST_ISLANDS]:
        labels = sky.pixels(ndimage.label(images > value[top] / 2, _TOUCHING)[0])
        if value[core := labels == labels[top]].max() == value[top]:
            cores.append(core)
    if len(cores) < 2:
        return []
    pull = [sky.sums(value * core, np.sqrt(core.sum() / np.pi)) / core.sum() for core in cores]
    # Their wings overlap, and their spectra part those.
    return [
        (own >= np.max(pull, axis=0) * NOTABLE**2)
        & present
        & ~np.any([c for c in cores if c is not core], axis=0)
        for own, core in zip(pull, cores, strict=True)
    ]


def apart(fit: Fit, g: int) -> list[Mask]:
    """The parts of a group that lie apart both on the sky and in velocity, the brightest first.

    Each has the pixels that are nearer to it than to any other.
    """
    layout, shift, width = fit.seen.sky.layout, fit.model.shift[g], fit.model.width[g]
    points = np.column_stack(np.unravel_index(layout.positions, layout.shape)[1:])
    parts: list[Mask] = []
    for island in _islands(fit, g) if _is_image(fit.seen.sky) else []:
        own, distances = np.flatnonzero(island), []
        for part in parts:
            gaps, nearest = spatial.KDTree(points[part]).query(points[own])
            steps = np.abs(shift[own] - shift[part][nearest]) / (TEAR * width)
            # A cloud's field is smooth, so that it changes little across a gap.
            distances.append(
                np.average(steps, weights=(fit.power[g, own] + 1e-100) / (1 + gaps) ** 2)
            )
        if min(distances, default=np.inf) < 1:
            parts[int(np.argmin(distances))] |= island
        else:
            parts.append(island)
    if len(parts) < 2:
        return []
    nearest = np.argmin([spatial.KDTree(points[part]).query(points)[0] for part in parts], axis=0)
    return [(nearest == n) & fit.model.present[g] for n in range(len(parts))]


def mean_shifts(fit: Fit) -> Floats:
    """Each group's mean shift on each separate patch of its light."""
    sky, means = fit.seen.sky, np.empty(fit.model.shift.shape)
    for g, (shift, weights) in enumerate(zip(fit.model.shift, fit.power + 1e-100, strict=True)):
        lit = fit.detected[g] & _is_image(sky)
        labels = sky.pixels(ndimage.label(sky.images(lit), _TOUCHING)[0])
        means[g] = (np.bincount(labels, weights * shift) / (np.bincount(labels, weights) + 1e-300))[
            labels
        ]
    return means


def _is_image(sky: Sky) -> bool:
    """Whether its pixels touch. Patches, or one pixel a bin, have gaps that mean nothing."""
    there = sky.images(np.ones(len(sky.layout.positions), bool))
    return len(there) == 1 and np.sum(there[..., 1:] & there[..., :-1]) > there.sum() / 2


def _islands(fit: Fit, g: int) -> list[Mask]:
    """The significant stretches in which a group has no gap and no tear, the brightest first."""
    sky, model = fit.seen.sky, fit.model
    lit = fit.detected[g] & (fit.strength[g] > DETECTION / 2)
    numbers = sky.images(np.arange(1, len(lit) + 1) * lit) - 1
    ends = np.hstack([
        [numbers[:, 1:].ravel(), numbers[:, :-1].ravel()],
        [numbers[..., 1:].ravel(), numbers[..., :-1].ravel()],
    ])  # fmt: skip
    ends = ends[:, (ends >= 0).all(axis=0)]
    ends = ends[:, np.abs(np.diff(model.shift[g][ends], axis=0))[0] < TEAR * model.width[g]]
    graph = sparse.coo_array((np.ones(ends.shape[1]), ends), (len(lit),) * 2)
    labels = sparse.csgraph.connected_components(graph, directed=False)[1]
    evidence = np.bincount(labels, (fit.strength[g] ** 2 - (DETECTION / 2) ** 2) * lit)
    evidence[np.bincount(labels) <= sky.beam_area] = 0  # a hot pixel
    enough = 2 * locate.JUMP * sky.beam_area
    return [labels == n for n in np.argsort(-evidence)[:MOST_ISLANDS] if evidence[n] > enough]
