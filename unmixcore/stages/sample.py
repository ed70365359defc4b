"""The pixels that spectra are estimated from: all of a small cube, patches of a large one."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from unmixcore.engine.runner import Workshop, stage
from unmixcore.exceptions import InputError
from unmixcore.findings import fitting
from unmixcore.findings.rule import Finding
from unmixcore.numerics.arrays import Floats, Integers, Mask, every_nth, row_norms
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.noise.blanking import blanked_noise, with_noise_in_gaps
from unmixcore.numerics.orientation import bounding_box, lean, upright
from unmixcore.numerics.patch_ratings import Pilot, Ratings, make_pilot, rate_patches
from unmixcore.numerics.patches import choose_patches
from unmixcore.readers.cube import Block, Cube
from unmixcore.readers.voxels.planes import Region
from unmixcore.settings import Settings
from unmixcore.stages.content import Pass
from unmixcore.stages.load import pilot_strips

MOST_VOXELS = 1 << 24
PILOT_PIXELS = 2000
TILE_PIXELS = 1 << 14  # the scan keeps a few hundred numbers for each, however few the channels


@dataclass(frozen=True)
class Sample:
    """Pixels and channels that have data. `flux` and `sigma` are (pixel, channel).

    A whole field is cropped, and may be mirrored or transposed: see `numerics.orientation`. So
    `layout` only says which pixels are neighbours, and `y` and `x` say where they are in the cube.
    """

    flux: Floats
    sigma: Floats | None
    layout: Layout
    y: Integers  # in the selection
    x: Integers
    index: Integers  # of each channel on the cube's whole axis
    value: Floats
    width: Floats
    coverage: Floats  # the share of the pixels that have each channel
    field_pixels: int  # from which these were chosen
    findings: list[Finding]  # on its noise
    quantum: float = 0.0  # what one photon adds, if the data may be counts
    blanked: bool = False  # whether its gaps were empty sky, and are now filled with noise
    smoothed_area: float = 0.0  # see `Cube`
    mismatch: float = 0.0  # likewise
    whole: bool = False  # whether it holds every pixel that has enough data
    backwards: bool = False  # whether its channels are to be taken from the last to the first


class _Taken(NamedTuple):
    corners: Integers  # of the patches
    planes: list[Floats]  # (patch, y, x, channel) flux, and sigma if there is one
    field: int  # pixels that they were chosen from; zero if they are all


def relevant_settings(cube: Cube, settings: Settings) -> dict[str, Any]:
    """A cube that is taken whole has the same sample under any seed and budget."""
    whole = cube.shape[1] * cube.shape[2] <= _budget(cube, settings.sample_pixels)
    return {"sample_pixels": None, "seed": 0} if whole else {}


@stage("sample", version=10)
def sample(cube: Cube, *, sample_pixels: int | None, seed: int, work: Workshop) -> Sample:
    if sample_pixels is None:
        corners, planes, field = _whole(cube, (slice(0, cube.shape[1]), slice(0, cube.shape[2])))
    else:
        corners, planes, field = _patches(cube, _budget(cube, sample_pixels), seed, work)
    shape = planes[0].shape[:3]
    planes = [plane.reshape(-1, plane.shape[-1]) for plane in planes]
    valid = ~np.isnan(planes[0])
    live = (valid & ((planes[0] != 0) | (cube.zeros == "data"))).any(axis=0)
    filled = np.count_nonzero(valid if live.all() else valid[:, live], axis=1)
    pixels: Integers = np.flatnonzero(
        filled >= max(0.5 * np.median(filled[filled > 0] if filled.any() else 0), 1)
    )
    coverage = np.ones(len(live)) if valid.all() else valid[pixels].sum(0) / max(len(pixels), 1)
    live &= coverage * len(pixels) >= min(5, len(pixels) / 2)
    if len(pixels) < 3 or live.sum() < 3:
        raise InputError(
            f"{cube.name}: only {len(pixels)} pixels and {live.sum()} channels have data, and 3 "
            "of each are needed. Check the file and the selection."
        )
    layout, known = (
        Layout(shape, pixels),
        planes[0] if valid.all() else np.where(valid, planes[0], 0),
    )
    if not field:
        brightness = np.full(shape[1:], np.nan)
        brightness.flat[pixels] = row_norms(known)[pixels]
        places = upright(brightness)
        layout = Layout((1, *places.shape), np.flatnonzero(np.isin(places, pixels)))
        pixels = places.flat[layout.positions]
    patch, y, x = np.unravel_index(pixels, shape)
    channels = np.flatnonzero(live) + cube.window[0].start
    widths = cube.axis.widths
    flux, *sigma = (_take(plane, pixels, live) for plane in planes)
    noise = 0 if cube.quantum else blanked_noise(flux)
    backwards = lean(row_norms(known.T)[live].astype(float)) < 0
    if noise:
        forwards = np.s_[:, :: -1 if backwards else 1]
        flux[forwards] = with_noise_in_gaps(flux[forwards], noise)
    return Sample(
        flux=flux,
        sigma=sigma[0] if sigma and not noise else None,  # the gaps have no uncertainties
        layout=layout,
        y=corners[patch, 0] + y,
        x=corners[patch, 1] + x,
        index=channels,
        value=cube.axis.values[channels],
        width=widths[channels] / np.median(widths),
        coverage=coverage[live],
        field_pixels=field or len(pixels),
        findings=[fitting.BLANKED()] if noise else _oddities(flux),
        quantum=cube.quantum / cube.scale,
        blanked=bool(noise),
        smoothed_area=cube.smoothed_area,
        mismatch=cube.mismatch,
        whole=not field,
        backwards=backwards,
    )


def _oddities(flux: Floats) -> list[Finding]:
    """Warn of data whose noise is too far from Gaussian for the count and the error bars."""
    some = flux[every_nth(len(flux), max(50_000 // flux.shape[1], 1))]
    values = some[~np.isnan(some)]
    ties = np.unique(values, return_counts=True)[1].max() / values.size
    if ties > 0.15 and values.size > 100:
        return [fitting.EQUAL_VALUES(share=ties)]
    if values.size < 0.6 * some.size and values.min() > 0:
        return [fitting.MASKED_NOISE()]
    return []


def _budget(cube: Cube, sample_pixels: int) -> int:
    return max(min(sample_pixels, MOST_VOXELS // cube.shape[0]), 100)


def _take(plane: Floats, pixels: Integers, live: Any) -> Floats:
    rows = plane[pixels]
    return np.ascontiguousarray(rows if live.all() else rows[:, live])


def _whole(cube: Cube, box: Region) -> _Taken:
    planes = [np.moveaxis(values, 0, -1)[None] for values in cube.read(box) if values is not None]
    return _Taken(np.array([[part.start for part in box]]), planes, 0)


def first_pass(settings: Settings, cube: Cube) -> Pass | None:
    """The rating of its patches, if the cube is too large to be taken whole."""
    budget = _budget(cube, settings.sample_pixels)
    is_whole = cube.shape[1] * cube.shape[2] <= budget
    return None if is_whole else _rating(cube, budget, settings.seed, settings.chunk_voxels)


def _patch(cube: Cube, budget: int) -> tuple[int, int]:
    (_, rows, columns), side = cube.shape, 10 if budget >= 10_000 else 5
    height = min(rows, side**2 // min(columns, side))
    return height, min(columns, side**2 // height)


def _tiles(cube: Cube, budget: int, chunk_voxels: int) -> list[Region]:
    # The scan holds fewer copies of a chunk than the map fit does, and long rows read faster.
    voxels = min(2 * chunk_voxels, TILE_PIXELS * cube.shape[0] * len(cube.planes))
    return cube.tiles(voxels, _patch(cube, budget))


def _rating(cube: Cube, budget: int, seed: int, chunk_voxels: int) -> Pass:
    rate = partial(_rate, _pilot(cube, seed), _patch(cube, budget))
    return Pass(_tiles(cube, budget, chunk_voxels), rate)


def _patches(cube: Cube, budget: int, seed: int, work: Workshop) -> _Taken:
    (_, rows, columns), patch = cube.shape, _patch(cube, budget)
    tiles = _tiles(cube, budget, work.chunk_voxels)
    if (parts := work.passed.pop(cube.digest, None)) is None:
        parts = work.map(_scan, (cube, _rating(cube, budget, seed, work.chunk_voxels)), tiles)
    ratings = _joined(cube, patch, tiles, parts)
    filled = np.isfinite(ratings.strength)
    if filled.any() and (small := _within_border(cube, filled, patch, budget)):
        return small
    chosen = choose_patches(ratings, cube.shape[0], budget // (patch[0] * patch[1]), seed)
    corners = np.column_stack(np.unravel_index(chosen, ratings.strength.shape)) * patch

    groups = [np.flatnonzero(_inside(corners, tile)) for tile in tiles]
    groups = [group for group in groups if group.size]
    planes = np.empty(
        (1 + (cube.uncertainty is not None), len(corners), *patch, cube.shape[0]), np.float32
    )
    for group, part in zip(
        groups, work.map(_gather, (cube, patch), [corners[g] for g in groups]), strict=True
    ):
        planes[:, group] = part
    return _Taken(corners, list(planes), min(int(filled.sum() * np.prod(patch)), rows * columns))


def _within_border(cube: Cube, filled: Mask, patch: tuple[int, int], budget: int) -> _Taken | None:
    """The whole field, if only a blank border took it past the `budget` of pixels."""
    spans = list(zip(bounding_box(filled), patch, cube.shape[1:], strict=True))
    if np.prod([max((part.stop - part.start - 2) * side, 1) for part, side, _ in spans]) > budget:
        return None
    box = tuple(slice(part.start * side, min(part.stop * side, end)) for part, side, end in spans)
    taken = _whole(cube, box)
    present = ~np.isnan(taken.planes[0][0]).all(axis=-1)
    return taken if present[bounding_box(present)].size <= budget else None


def _inside(corners: Integers, tile: Region) -> Any:
    return (
        (corners >= [part.start for part in tile]) & (corners < [part.stop for part in tile])
    ).all(axis=1)


def _joined(
    cube: Cube, patch: tuple[int, int], tiles: list[Region], parts: list[Ratings]
) -> Ratings:
    grid = (-(-cube.shape[1] // patch[0]), -(-cube.shape[2] // patch[1]))
    ratings = Ratings(*(np.empty((*part.shape[:-2], *grid), np.float32) for part in parts[0]))
    for (y, x), part in zip(tiles, parts, strict=True):
        top, left = y.start // patch[0], x.start // patch[1]
        for whole, values in zip(ratings, part, strict=True):
            whole[..., top : top + values.shape[-2], left : left + values.shape[-1]] = values
    return ratings


def _pilot(cube: Cube, seed: int) -> Pilot:
    strips, pixels = [], 0
    for strip in pilot_strips(cube):
        planes = [plane.reshape(len(plane), -1) for plane in cube.read(strip) if plane is not None]
        filled = ~np.isnan(planes[0]).all(axis=0)
        strips.append([plane.T[filled] for plane in planes])
        pixels += int(filled.sum())
        if pixels >= min(PILOT_PIXELS, MOST_VOXELS // 2 // cube.shape[0]):
            break
    if pixels < 3:
        raise InputError(f"{cube.name}: no data are left in the selection. Check the mask.")
    flux, *sigma = map(np.concatenate, zip(*strips, strict=True))
    return make_pilot(flux, sigma[0] if sigma else None, seed)


def _rate(pilot: Pilot, patch: tuple[int, int], block: Block) -> Ratings:
    return rate_patches(pilot, *block, patch)


def _scan(shared: tuple[Cube, Pass], tile: Region) -> Any:
    cube, rating = shared
    return rating.work and rating.work(cube.read(tile))


def _gather(shared: tuple[Cube, tuple[int, int]], corners: Integers) -> Floats:
    """Of patches in reading order. Those that adjoin in a row are read as one."""
    cube, patch = shared
    planes = 1 + (cube.uncertainty is not None)
    gathered = np.full((planes, len(corners), *patch, cube.shape[0]), np.nan, np.float32)
    breaks = np.flatnonzero((np.diff(corners, axis=0) != (0, patch[1])).any(axis=1)) + 1
    for run in np.split(np.arange(len(corners)), breaks):
        low, high = corners[run[0]], np.minimum(corners[run[-1]] + patch, cube.shape[1:])
        block = cube.read(tuple(map(slice, low.tolist(), high.tolist())))
        for out, values in zip(gathered, (v for v in block if v is not None), strict=True):
            for n, x in zip(run, corners[run, 1] - low[1], strict=True):
                piece = np.moveaxis(values[..., x : x + patch[1]], 0, -1)
                out[n, : piece.shape[0], : piece.shape[1]] = piece
    return gathered
