"""What the page holds of single pixels: their spectra, and all that their models need."""

from typing import Any

import numpy as np
import xarray as xr

from unmixcore.numerics.arrays import Floats
from unmixcore.readers.cube import Cube
from unmixcore.report.curves import Channels
from unmixcore.report.packing import Packer
from unmixcore.report.selection import Selection, tile_numbers
from unmixcore.report.subject import Subject
from unmixcore.results.model import CHUNK_VOXELS, pixel_spectra

_VALUES = (
    "abundance", "abundance_error", "shift_error", "baseline_maps", "residual_rms", "noise_rms",
)  # fmt: skip
FAR = 100  # pixels, which are skipped sooner than read


def voxel_bytes(subject: Subject) -> int:
    return 4 + 2 * len(_changing(subject))


def pixel_bytes(subject: Subject, channels: Channels) -> int:
    groups = subject.groups
    values = sum(groups[name].size for name in _VALUES if name in groups)
    each = values // groups["residual_rms"].size + len(_changing(subject)) + 2  # with x and y
    return voxel_bytes(subject) * channels.bins + 4 * (each + sum(map(len, subject.fields)))


def describe(
    subject: Subject, cube: Cube | None, held: Selection, channels: Channels, pack: Packer
) -> dict[str, Any]:
    def at_held(image: xr.DataArray) -> dict[str, Any]:
        return pack.floats(image.values[..., held.y, held.x])

    if cube:
        data = pack.floats(_read(cube, held, channels), cube.scale)
    else:
        data = pack.floats(channels.of(subject.groups["example_spectra"].values))
    return {
        "complete": held.spacing == 1,
        "x": pack.integers(held.x),
        "y": pack.integers(held.y),
        "data": data,
        "emission": _emission(subject, held, channels, pack),
        "fields": [{name: at_held(field) for name, field in own.items()} for own in subject.fields],
    } | {name: at_held(subject.groups[name]) for name in _VALUES if name in subject.groups}


def _changing(subject: Subject) -> list[int]:
    """The groups whose spectra differ from pixel to pixel."""
    each = enumerate(zip(subject.members, subject.fields, strict=True))
    return [n for n, (places, fields) in each if len(places) > 1 or fields]


def _emission(
    subject: Subject, held: Selection, channels: Channels, pack: Packer
) -> dict[int, Any]:
    """Their spectra in each pixel. The page could not shift and sharpen them as the fit did."""
    if not (changing := _changing(subject)):
        return {}
    batches = len(held.y) * subject.result["spectra"].size // CHUNK_VOXELS + 1
    parts = []
    for some in np.array_split(np.arange(len(held.y)), min(batches, len(held.y))):
        each = pixel_spectra(subject.result, held.y[some], held.x[some])
        parts.append(channels.of(np.array([each[subject.members[n]].sum(0) for n in changing])))
    return dict(zip(changing, map(pack.rows, np.concatenate(parts, axis=1)), strict=True))


def _read(cube: Cube, held: Selection, channels: Channels) -> Floats:
    """(pixel, channel) values over the cube's scale. Of each tile, only what they span is read."""
    spectra = np.empty((len(held.y), channels.bins), np.float32)
    tiles = tile_numbers(cube, held.y, held.x)
    order = np.argsort(tiles, kind="stable")
    apart = np.abs(np.diff([held.y[order], held.x[order]])).max(axis=0) > FAR
    apart &= np.bincount(tiles)[tiles[order]][1:] < FAR
    for inside in np.split(order, np.flatnonzero(apart | (np.diff(tiles[order]) != 0)) + 1):
        y, x = held.y[inside], held.x[inside]
        box = tuple(slice(int(along.min()), int(along.max()) + 1) for along in (y, x))
        flux = cube.read(box).flux[:, y - y.min(), x - x.min()]
        spectra[inside] = channels.of(flux.T, cube.window[0].start)
    return spectra
