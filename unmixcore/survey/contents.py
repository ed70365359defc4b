"""Look inside a file, far enough to tell a science cube from what archives deliver beside it."""

import math
import os
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from unmixcore.exceptions import InputError
from unmixcore.numerics.arrays import Floats

VERSION = 1  # of what `look_inside` says, which the ledger keeps
LOOKED_AT_VOXELS = 1 << 22
NEGATIVE_SHARE = 0.01  # noise makes half of the empty sky negative; resampling, a few edge voxels
LEAST_BEAM_PEAK = 0.9  # a primary beam is one at its centre, which may fall between pixels
MOST_BEAM_CHANGE = 0.05  # from channel to channel: it only narrows slowly with frequency
_JWST_CUBE = "IFUCubeModel"


class Contents(NamedTuple):
    """A file that cannot be read has the defaults. It is tried, and its run says what is wrong."""

    no_cube: str = ""  # what it holds instead
    shape: tuple[int, ...] = ()  # (spectral, y, x), or (y, x)
    declared: str = ""  # the role that the array's own name gives it
    look: str = ""  # of the values: signed, positive, mask, response, or empty if none was seen
    companions: tuple[str, ...] = ()  # the roles of the file's other arrays
    observed: str = ""  # the date


def look_inside(path: Path) -> Contents:
    from unmixcore.readers.describe import opened

    try:
        with opened(path) as container:
            return _contents(container, str(path))
    except Exception:  # one odd file must not stop a round; its own run will report it
        return Contents()


def _contents(container: Any, name: str) -> Contents:
    from unmixcore.readers.companions import choose_data
    from unmixcore.settings import Settings

    hdus: Any = getattr(container, "hdus", [])
    header = hdus[0].header if hdus else {}
    if header.get("TELESCOP") == "JWST" and header.get("DATAMODL", _JWST_CUBE) != _JWST_CUBE:
        return Contents(f"a JWST {header['DATAMODL']}")
    if str(header.get("CREATOR")).startswith("unmixcore") and "METHOD" in header:
        return Contents("a result of unmixcore")
    if not container.entries:  # a header alone is more likely what is left of a cube
        return Contents("only tables" * any(not hdu.is_image for hdu in hdus))

    shapes = {entry: _extent(entry, hdus) for entry in container.entries}
    science = [entry for entry in shapes if entry.role in ("data", "")] or list(shapes)
    widest = max((shapes[entry] for entry in science), key=len)
    if len(widest) < 3:
        return Contents("a single spectrum" if len(widest) < 2 else "an image", widest)

    try:
        entry = choose_data(container.entries, None)
        flux = container.cube(entry, name, Settings()).flux
    except InputError:  # settings such as --hdu may yet make it readable
        return Contents(shape=widest[-3:])
    others = {other.role for other in shapes if other != entry and other.shape == entry.shape}
    own = hdus[entry.key].header if hdus else {}
    observed = str(own.get("DATE-OBS") or header.get("DATE-OBS") or "")
    look = _look(_some_channels(flux))
    return Contents("", flux.shape, entry.role, look, tuple(sorted(others)), observed)


def _extent(entry: Any, hdus: Any) -> tuple[int, ...]:
    """The lengths of an array's axes, but for single planes and those of Stokes or time."""
    header = hdus[entry.key].header if hdus else {}
    kinds = (str(header.get(f"CTYPE{n}", "")).upper() for n in range(len(entry.shape), 0, -1))
    return tuple(
        length
        for length, kind in zip(entry.shape, kinds, strict=True)
        if length > 1 and not kind.startswith(("STOKES", "TIME"))
    )


def _some_channels(flux: Any) -> Floats:
    """Whole channels from all over the cube, or from its start if it is compressed."""
    from unmixcore.readers.voxels.planes import Packed, RawFile

    if isinstance(flux.source, Packed):
        flux = flux.with_source(next(flux.source.pieces())[1])
    elif isinstance(flux.source, RawFile):
        flux = flux.with_source(_PlainFile(flux.source))
    channels, rows, columns = flux.shape
    sky = slice(0, rows), slice(0, columns)
    step = math.ceil(channels * rows * columns / LOOKED_AT_VOXELS)
    if step == 1:
        return flux.read((slice(0, channels), *sky))
    chosen = range(min(step, channels) // 2, channels, max(step, channels // 8))
    return np.concatenate([flux.read((slice(n, n + 1), *sky)) for n in chosen])


def _look(values: Floats) -> str:
    values = np.nan_to_num(values, nan=0, posinf=0, neginf=0)
    filled = np.count_nonzero(values)
    if not filled:
        return ""
    if np.count_nonzero(values < 0) > NEGATIVE_SHARE * filled:
        return "signed"
    ones = values == 1
    # Sparse photon counts are zeros and ones too, but their ones stand alone.
    if ones.sum() == filled and np.count_nonzero(ones[..., 1:] & ones[..., :-1]) > filled / 2:
        return "mask"
    images = values[values.any(axis=(1, 2))]
    peaks, change = images.max(axis=(1, 2)), np.abs(np.diff(images, axis=0)).sum() / images.sum()
    is_beam = ones.sum() < filled and peaks.min() > LEAST_BEAM_PEAK and peaks.max() < 1.001
    return "response" if is_beam and change < MOST_BEAM_CHANGE else "positive"


class _PlainFile:
    """Reads without the compiled kernel, which takes longer to load than these reads do."""

    def __init__(self, raw: Any) -> None:
        self.raw, self.shape = raw, raw.shape

    def __getitem__(self, region: tuple[slice, ...]) -> Any:
        with open(self.raw.path, "rb") as file:
            return self.raw.read_with(partial(_read_rows, file.fileno()), region)


def _read_rows(descriptor: int, rows: Any, offsets: Any) -> None:
    for row, offset in zip(rows, offsets.tolist(), strict=True):
        os.preadv(descriptor, [row], offset)
