"""The pixels within DS9 or CRTF regions, which the package regions reads."""

import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from unmixcore.exceptions import InputError
from unmixcore.findings import reading
from unmixcore.findings.rule import Finding
from unmixcore.given import Held, is_region
from unmixcore.numerics.arrays import Mask
from unmixcore.readers.fits.sky import to_wcs
from unmixcore.text.decoding import read_text

_ENDINGS = (".reg", ".ds9", ".crtf")
_CRTF = re.compile(r"#CRTF|^[^#\n]*\[\s*\[", re.MULTILINE)


def names_region(given: str) -> bool:
    """Whether a setting is a region, a file of regions, or a line of one."""
    if isinstance(given, Held):
        return is_region(given.value)
    if not os.path.isfile(path := os.path.expanduser(given)):
        return given.lower().endswith(_ENDINGS) or is_region_text(given)
    with open(path, "rb") as file:
        return given.lower().endswith(_ENDINGS) or file.read(1) == b"#"


def is_region_text(text: str) -> bool:
    return bool(re.search(r"[a-z]\s*(\(.*,.*\)|\[\s*\[.*\])", text, re.IGNORECASE))


def pixels_within(
    given: str, sky: dict[str, Any], shape: tuple[int, ...], findings: list[Finding]
) -> Mask:
    """Those whose centres lie in any of the shapes, and in none that is marked as excluded."""
    shapes = _flattened(given.value) if isinstance(given, Held) else _parsed(given)
    areas = [one for one in shapes if _has_area(one)]
    if not areas:
        raise InputError(f"{given!r} holds no region with an area. Draw a circle, box or polygon")
    if any(one.meta.get("range") for one in areas):
        findings.append(reading.REGION_RANGE_IGNORED())
    # Exclusions alone are cut out of the whole field.
    inside = np.full(shape, not any(one.meta.get("include", True) for one in areas))
    for one in sorted(areas, key=lambda one: not one.meta.get("include", True)):
        pixels = _in_pixels(one, sky)
        there, here = pixels.bounding_box.get_overlap_slices(shape)
        if there is not None:
            inside[there][pixels.to_mask().data[here] > 0] = bool(one.meta.get("include", True))
    if not inside.any():
        raise InputError(f"the region {given!r} holds none of its pixels. Check its coordinates")
    return inside


def _flattened(value: Any) -> list[Any]:
    several = getattr(value, "regions", value)
    if not isinstance(several, list | tuple):
        return [value]
    return [shape for one in several for shape in _flattened(one)]


def _parsed(given: str) -> list[Any]:
    from regions import Regions

    path = os.path.expanduser(given)
    text = given if is_region_text(given) and not os.path.exists(path) else read_text(Path(path))
    form = "crtf" if _CRTF.search(text) else "ds9"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)  # it would skip the shape and go on
            heading = "#CRTFv0\n" * (form == "crtf")
            return list(Regions.parse(heading + text.strip(), format=form))
    except Exception as error:  # its parsers have errors of many kinds
        cause = str(error).splitlines()[0].rstrip(".") if str(error) else repr(error)
        raise InputError(
            f"the region {given!r} cannot be read ({cause}). Save it in image or sky coordinates, "
            "as in 'image; circle(20, 30, 5)'"
        ) from None


def _has_area(shape: Any) -> bool:
    is_mark = type(shape).__name__.startswith(("Point", "Line", "Text"))
    return not is_mark and shape.meta.get("type") != "ann"


def _in_pixels(shape: Any, sky: dict[str, Any]) -> Any:
    if not hasattr(shape, "to_pixel"):
        return shape
    # In other frames, astropy would misplace it or fail.
    if not sky or (wcs := to_wcs(sky)).wcs.lngtyp not in ("RA", "GLON"):
        raise InputError("it has no equatorial or Galactic coordinates. Give the region in pixels")
    with np.errstate(invalid="ignore"):
        try:
            pixels = shape.to_pixel(wcs)
            _ = pixels.bounding_box
        except (ValueError, TypeError):
            raise InputError("a region lies beyond its projection. Check its coordinates") from None
    return pixels
