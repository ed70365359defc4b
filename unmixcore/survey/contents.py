"""Look inside a file, far enough to tell a science cube from what archives deliver beside it."""

import math
import os
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from unmixcore.engine.interrupts import interruptible
from unmixcore.numerics.arrays import Floats
from unmixcore.survey.twins import spot_values

VERSION = 4  # of what `look_inside` says, which the ledger keeps
LOOKED_AT_VOXELS = 1 << 22
NEGATIVE_SHARE = 0.01  # noise makes half of the empty sky negative; resampling, a few edge voxels
LEAST_BEAM_PEAK = 0.9  # a primary beam is one at its centre, which may fall between pixels
MOST_BEAM_CHANGE = 0.05  # from channel to channel: it only narrows slowly with frequency
MOST_FILLED = 0.1  # of the voxels of a model that holds clean components
LARGEST_FEATURE = 0.05  # of the value, in a map of noise or exposure that is plainly one
ROUGH = 0.25  # two channels' difference over their sum; it is 0.41 for the size of white noise
_NO_SPECTRUM = ("STOKES", "TIME")
_JWST_CUBE = "IFUCubeModel"


class Contents(NamedTuple):
    """A file that cannot be read has the defaults. It is tried, and its run says what is wrong."""

    no_cube: str = ""  # what it holds instead
    shape: tuple[int, ...] = ()  # as stored, which is nearly always (spectral, y, x), or (y, x)
    declared: str = ""  # the role that the array's own name gives it
    look: str = ""  # of the values: signed, positive, mask, response, or empty if none was seen
    companions: tuple[str, ...] = ()  # the roles of the file's other arrays
    observed: str = ""  # the date
    centred: bool = False  # every channel peaks at the field's centre, as a PSF does
    sparse: bool = False  # nearly all zeros
    featureless: bool = False  # one image times one spectrum, with neither lines nor noise
    rough: bool = False  # its values scatter as noise does, and not as the level of noise does
    spots: str = ""  # a few of its values, by which a twin is known
    unit: str = ""


def look_inside(path: Path) -> Contents:
    from unmixcore.readers.describe import opened

    try:
        with interruptible(), opened(path) as container:
            return _contents(container)
    except Exception:  # one odd file must not stop a round; its own run will report it
        return Contents()


def _contents(container: Any) -> Contents:
    hdus: Any = getattr(container, "hdus", [])
    header = hdus[0].header if hdus else {}
    if header.get("TELESCOP") == "JWST" and header.get("DATAMODL", _JWST_CUBE) != _JWST_CUBE:
        return Contents(f"a JWST {header['DATAMODL']}")
    if str(header.get("CREATOR")).startswith("unmixcore") and "METHOD" in header:
        return Contents("a result of unmixcore")
    if not container.entries:  # a header alone is more likely what is left of a cube
        return Contents("only tables" * any(not hdu.is_image for hdu in hdus))

    axes = {entry: _long_axes(entry, hdus) for entry in container.entries}
    science = [entry for entry in axes if entry.role in ("data", "")] or list(axes)
    entry = max(science, key=lambda entry: (min(len(axes[entry]), 3), entry.role == "data"))
    shape = tuple(entry.shape[axis] for axis in axes[entry][-3:])
    if len(shape) < 3:
        return Contents("a single spectrum" if len(shape) < 2 else "an image", shape)
    if shape[0] < 3:
        return Contents("two images", shape)
    values = _some_channels(container.plane(entry, axes[entry][-3:]))
    values = np.nan_to_num(values, nan=0, posinf=0, neginf=0)
    others = {other.role for other in axes if other != entry and other.shape == entry.shape}
    own = hdus[entry.key].header if hdus else {}
    observed = str(own.get("DATE-OBS") or header.get("DATE-OBS") or "")
    found = Contents("", shape, entry.role, _look(values), tuple(sorted(others)), observed)
    found = found._replace(unit=str(own.get("BUNIT") or header.get("BUNIT") or ""))
    return found._replace(**_traits(values)) if found.look else found


def _long_axes(entry: Any, hdus: Any) -> tuple[int, ...]:
    """An array's axes, but for single planes and those of Stokes or time."""
    header, count = hdus[entry.key].header if hdus else {}, len(entry.shape)
    return tuple(
        axis
        for axis, length in enumerate(entry.shape)
        if length > 1
        and not str(header.get(f"CTYPE{count - axis}")).upper().startswith(_NO_SPECTRUM)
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


def _traits(values: Floats) -> dict[str, Any]:
    images = values[values.any(axis=(1, 2))]
    sides = np.array(images.shape[1:])
    peaks = np.transpose(np.unravel_index(images.reshape(len(images), -1).argmax(axis=1), sides))
    whole = np.abs(images[:, images.all(axis=0)], dtype=float)
    plain = np.outer(whole.sum(axis=1), whole.sum(axis=0) / (whole.sum() or 1))
    even = np.abs(images) / np.abs(images).mean(axis=(1, 2), keepdims=True)
    both = even[1:] + even[:-1]
    steps = np.abs(np.diff(even, axis=0))[both > 0] / both[both > 0]
    return {
        "spots": spot_values(values),
        "rough": bool(steps.size and np.median(steps) > ROUGH),
        "centred": bool((np.abs(peaks - sides / 2) <= 1).all()),
        "sparse": bool(np.count_nonzero(values) < MOST_FILLED * values.size),
        "featureless": bool(whole.size and np.allclose(whole, plain, LARGEST_FEATURE, 0)),
    }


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
