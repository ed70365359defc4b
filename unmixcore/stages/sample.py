"""The pixels that spectra are estimated from: all of a small cube, patches of a large one."""

from typing import Any

import numpy as np
import xarray as xr

from unmixcore.engine.runner import Workshop, stage
from unmixcore.exceptions import InputError
from unmixcore.numerics.arrays import Floats, Integers, every_nth
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.noise.blanking import blanked_noise, with_noise_in_gaps
from unmixcore.numerics.patch_merits import Merits, Pilot, make_pilot, patch_merits
from unmixcore.numerics.patches import choose_patches
from unmixcore.readers.cube import Cube
from unmixcore.readers.voxels.planes import Region
from unmixcore.settings import Settings
from unmixcore.stages.load import pilot_strips

MOST_VOXELS = 1 << 24
PILOT_PIXELS = 2000
TILE_PIXELS = 1 << 14  # the scan keeps a few hundred numbers for each, however few the channels

_BLANKED = (
    "The cube is blanked outside its emission, so its noise is poorly known, and faint wings are "
    "lost from spectra and fluxes. Give it without that mask if you can."
)


def relevant_settings(cube: Cube, settings: Settings) -> dict[str, Any]:
    """A cube that is taken whole has the same sample under any seed and budget."""
    whole = cube.shape[1] * cube.shape[2] <= _budget(cube, settings.sample_pixels)
    return {"sample_pixels": None, "seed": 0} if whole else {}


@stage("sample", version=4)
def sample(cube: Cube, *, sample_pixels: int | None, seed: int, work: Workshop) -> xr.Dataset:
    if sample_pixels is None:
        corners = np.zeros((1, 2), int)
        block = cube.read((slice(0, cube.shape[1]), slice(0, cube.shape[2])))
        planes = [np.moveaxis(values, 0, -1)[None] for values in block if values is not None]
    else:
        corners, planes = _patches(cube, _budget(cube, sample_pixels), seed, work)
    shape = planes[0].shape[:3]
    planes = [plane.reshape(-1, plane.shape[-1]) for plane in planes]
    valid = ~np.isnan(planes[0])
    live = (valid & ((planes[0] != 0) | (cube.zeros == "data"))).any(axis=0)
    filled = np.count_nonzero(valid if live.all() else valid[:, live], axis=1)
    pixels = np.flatnonzero(
        filled >= max(0.5 * np.median(filled[filled > 0] if filled.any() else 0), 1)
    )
    coverage = np.ones(len(live)) if valid.all() else valid[pixels].sum(0) / max(len(pixels), 1)
    live &= coverage * len(pixels) >= min(5, len(pixels) / 2)
    if len(pixels) < 3 or live.sum() < 3:
        raise InputError(
            f"{cube.name}: only {len(pixels)} pixels and {live.sum()} channels have data, and 3 "
            "of each are needed. Check the file and the selection."
        )
    patch, y, x = np.unravel_index(pixels, shape)
    channels = np.flatnonzero(live) + cube.window[0].start
    widths = cube.axis.widths
    variables: dict[str, Any] = {
        name: (("pixel", "channel"), _take(plane, pixels, live))
        for name, plane in zip(("flux", "sigma"), planes, strict=False)
    }
    flux = variables["flux"][1]
    if noise := 0 if cube.quantum else blanked_noise(flux):  # the gaps have no uncertainties
        variables = {"flux": (("pixel", "channel"), with_noise_in_gaps(flux, noise))}
    return xr.Dataset(
        variables
        | {
            "position": ("pixel", pixels),
            "y": ("pixel", corners[patch, 0] + y),
            "x": ("pixel", corners[patch, 1] + x),
            "index": ("channel", channels),
            "value": ("channel", cube.axis.values[channels]),
            "width": ("channel", widths[channels] / np.median(widths)),
            "coverage": ("channel", coverage[live]),
        },
        attrs={
            "layout": list(shape),
            "quantum": cube.quantum / cube.scale,
            "pixels": cube.shape[1] * cube.shape[2],
            "blanked": bool(noise),
            "warnings": [_BLANKED] if noise else _oddities(flux),
        },
    )


def layout_of(dataset: xr.Dataset) -> Layout:
    return Layout(tuple(dataset.attrs["layout"]), dataset["position"].values)


def _oddities(flux: Floats) -> list[str]:
    """Warn of data whose noise is too far from Gaussian for the count and the error bars."""
    some = flux[every_nth(len(flux), max(50_000 // flux.shape[1], 1))]
    values = some[~np.isnan(some)]
    ties = np.unique(values, return_counts=True)[1].max() / values.size
    doubt = "The count and the error bars assume Gaussian noise, and may be wrong."
    if ties > 0.15 and values.size > 100:
        return [f"{ties:.0%} of the values are equal, as in counts or clipped data. {doubt}"]
    if values.size < 0.6 * some.size and values.min() > 0:
        return [
            f"Many voxels are missing and none is negative, as if the noise were masked. {doubt}"
        ]
    return []


def _budget(cube: Cube, sample_pixels: int) -> int:
    return max(min(sample_pixels, MOST_VOXELS // cube.shape[0]), 100)


def _take(plane: Floats, pixels: Integers, live: Any) -> Floats:
    rows = plane if len(pixels) == len(plane) else plane[pixels]
    return np.ascontiguousarray(rows if live.all() else rows[:, live])


def _patches(cube: Cube, budget: int, seed: int, work: Workshop) -> tuple[Integers, list[Floats]]:
    """Corners of the chosen patches, and their (patch, y, x, channel) flux and sigma."""
    _, rows, columns = cube.shape
    side = 10 if budget >= 10_000 else 5
    height = min(rows, side**2 // min(columns, side))
    patch = (height, min(columns, side**2 // height))
    # The scan holds fewer copies of a chunk than the map fit does, and long rows read faster.
    voxels = min(2 * work.chunk_voxels, TILE_PIXELS * cube.shape[0] * len(cube.planes))
    tiles = cube.tiles(voxels, patch)
    merits = _merits(cube, patch, tiles, seed, work)
    chosen = choose_patches(merits, cube.shape[0], budget // (patch[0] * patch[1]), seed)
    corners = np.column_stack(np.unravel_index(chosen, merits.strength.shape)) * patch

    groups = [np.flatnonzero(_inside(corners, tile)) for tile in tiles]
    groups = [group for group in groups if group.size]
    planes = np.empty(
        (1 + (cube.uncertainty is not None), len(corners), *patch, cube.shape[0]), np.float32
    )
    for group, part in zip(
        groups, work.map(_gather, (cube, patch), [corners[g] for g in groups]), strict=True
    ):
        planes[:, group] = part
    return corners, list(planes)


def _inside(corners: Integers, tile: Region) -> Any:
    return (
        (corners >= [part.start for part in tile]) & (corners < [part.stop for part in tile])
    ).all(axis=1)


def _merits(
    cube: Cube, patch: tuple[int, int], tiles: list[Region], seed: int, work: Workshop
) -> Merits:
    parts = work.map(_scan, (cube, patch, _pilot(cube, seed)), tiles)
    grid = (-(-cube.shape[1] // patch[0]), -(-cube.shape[2] // patch[1]))
    merits = Merits(*(np.empty((*part.shape[:-2], *grid), np.float32) for part in parts[0]))
    for (y, x), part in zip(tiles, parts, strict=True):
        top, left = y.start // patch[0], x.start // patch[1]
        for whole, values in zip(merits, part, strict=True):
            whole[..., top : top + values.shape[-2], left : left + values.shape[-1]] = values
    return merits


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


def _scan(shared: tuple[Cube, tuple[int, int], Pilot], tile: Region) -> Merits:
    cube, patch, pilot = shared
    return patch_merits(pilot, *cube.read(tile), patch)


def _gather(shared: tuple[Cube, tuple[int, int]], corners: Integers) -> Floats:
    cube, patch = shared
    low, high = corners.min(axis=0), np.minimum(corners.max(axis=0) + patch, cube.shape[1:])
    block = cube.read(tuple(map(slice, low.tolist(), high.tolist())))
    planes = [values for values in block if values is not None]
    gathered = np.full((len(planes), len(corners), *patch, cube.shape[0]), np.nan, np.float32)
    for out, values in zip(gathered, planes, strict=True):
        for n, (y, x) in enumerate(corners - low):
            piece = np.moveaxis(values[:, y : y + patch[0], x : x + patch[1]], 0, -1)
            out[n, : piece.shape[0], : piece.shape[1]] = piece
    return gathered
