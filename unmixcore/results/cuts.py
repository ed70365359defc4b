"""A result whose maps were cut, as by `isel`, and where they then lie on the sky."""

from typing import Any

import numpy as np
import xarray as xr
from astropy.io import fits

from unmixcore.exceptions import InputError
from unmixcore.given import was_held
from unmixcore.readers.fits.sky import to_wcs
from unmixcore.readers.selection import box_slices


def sky_cards(result: xr.Dataset) -> fits.Header:
    """`attrs["wcs"]`, which is for the whole result, moved to the pixels that this one has.

    It is empty where no such header exists: for uneven pixels, or skipped ones under a distortion.
    """
    header = fits.Header.fromstring(result.attrs["wcs"])
    box = _box(result)
    steps = {axis: set(np.diff(result[axis].values).tolist()) or {1} for axis in box}
    skips = any(step != {1} for step in steps.values())
    if any(len(step) > 1 or 0 in step for step in steps.values()) or (
        skips and "A_ORDER" in header
    ):
        return fits.Header()
    if header and skips:
        header = to_wcs(dict(header)).to_header()  # which has PC cards, whatever the file had
    for n, axis in enumerate("xy" if header else "", 1):
        (step,), offset = steps[axis], int(result[axis].values[0]) - box[axis].start
        if offset or step != 1:
            header[f"CRPIX{n}"] = (header.get(f"CRPIX{n}", 0) - 1 - offset) / step + 1
        for row in (1, 2) if step != 1 else ():
            header[f"PC{row}_{n}"] = step * header.get(f"PC{row}_{n}", float(row == n))
    return header


def is_cut(result: xr.Dataset) -> bool:
    return any(result.sizes[axis] != part.stop - part.start for axis, part in _box(result).items())


def refuse_other_cuts(result: xr.Dataset) -> None:
    """Files and a report need every channel and component, and a plain rectangle of pixels."""
    if result.sizes.get("spectral") != result.attrs["input"]["shape"][0]:
        raise InputError("This result has lost channels. Unmix with spectral_range instead.")
    if "component" not in result.dims or (
        "joint" not in result.attrs
        and result["component"].values.tolist() != list(range(result.sizes["component"]))
    ):
        raise InputError("This result has lost components. Give it with all of them.")
    if any(not result.sizes.get(axis) or (np.diff(result[axis]) != 1).any() for axis in "yx"):
        raise InputError("This result skips or reverses pixels. Cut it with plain slices.")


def place_in_maps(result: xr.Dataset, y: int, x: int) -> tuple[int, int] | None:
    """The row and column that a pixel of the cube has in the maps, unless it was cut away."""
    rows, columns = (np.flatnonzero(result[a].values == at) for a, at in (("y", y), ("x", x)))
    return (int(rows[0]), int(columns[0])) if rows.size and columns.size else None


def with_examples_inside(result: xr.Dataset) -> xr.Dataset:
    """Without the example pixels that were cut away. The middle stands in if none is left."""
    places = zip(result["example_y"].values, result["example_x"].values, strict=True)
    if inside := [n for n, place in enumerate(places) if place_in_maps(result, *place)]:
        return result.isel(example=inside)
    one = result.isel(example=[0])
    values = {f"example_{axis}": [result[axis].values[result.sizes[axis] // 2]] for axis in "yx"}
    values["example_spectra"] = [np.full(result.sizes["spectral"], np.nan)]
    one = one.assign({name: one[name].copy(data=own) for name, own in values.items()})
    return one.assign_coords(example=("example", ["middle"], result["example"].attrs))


def stored_settings(result: xr.Dataset) -> dict[str, Any]:
    """Those that can be given again: with the box in pixels, and without objects in memory."""
    settings = {key: v for key, v in result.attrs["settings"].items() if not was_held(v)}
    box = result.attrs["input"].get("box") if result.attrs["settings"].get("box") else None
    return settings | ({"box": box} if box else {})


def _box(result: xr.Dataset) -> dict[str, slice]:
    """The pixels that were unmixed."""
    _, rows, columns = result.attrs["input"]["shape"]
    box = box_slices(rows, columns, stored_settings(result).get("box"))
    return dict(zip("yx", box, strict=True))
