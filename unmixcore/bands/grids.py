"""One grid of pixels for all files: that of the coarsest, grown until it holds the others."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from unmixcore.exceptions import InputError
from unmixcore.numerics.arrays import Floats
from unmixcore.readers.cube import Cube
from unmixcore.readers.fits.sky import pixel_side, to_wcs
from unmixcore.readers.voxels.planes import Region

Cards = dict[str, Any]

SLACK = 0.02  # of a pixel, within which two grids are one
RIM_POINTS = 9  # along each side of a field, which follow any curve of it closely enough


class Footing(NamedTuple):
    """Where one file lies on the common grid."""

    box: Region  # the rows and columns that it can fill
    aligned: bool  # whether its pixels are the grid's own


class CommonGrid(NamedTuple):
    sky: Cards
    shape: tuple[int, int]
    footings: list[Footing]


def common_grid(cubes: Sequence[Cube], binning: int = 1) -> CommonGrid:
    sides = [pixel_side(cube.sky) for cube in cubes]
    if not all(sides):
        return _pixel_on_pixel(cubes, cubes[sides.index(None)])
    coarsest = cubes[int(np.argmax(np.round(np.log(np.array(sides, float)), 3)))]
    sky = coarsest.sky
    if "A_ORDER" in sky:  # a distortion's polynomial means nothing beyond its own field
        sky = {key: value for key, value in sky.items() if not key.startswith(("A", "B"))}
        sky |= {key: sky[key].removesuffix("-SIP") for key in ("CTYPE1", "CTYPE2")}
    if binning > 1:
        sky = sky | {key: binning * value for key, value in sky.items() if key.startswith("CD")}
        sky |= {key: (sky.get(key, 0) - 0.5) / binning + 0.5 for key in ("CRPIX1", "CRPIX2")}
    rims = [_rim(cube) for cube in cubes]
    placed = [_placed(cube, rim, sky, coarsest) for cube, rim in zip(cubes, rims, strict=True)]
    low = np.array([np.ceil(rim.min(axis=1) - SLACK) for rim in placed], int)
    high = np.array([np.floor(rim.max(axis=1) + SLACK) + 1 for rim in placed], int)
    _refuse_apart(cubes, low, high)
    origin, footings = low.min(axis=0), []
    for rim, moved, start, stop in zip(rims, placed, low, high, strict=True):
        box = tuple(map(slice, (start - origin).tolist(), (stop - origin).tolist()))
        footings.append(Footing(box, bool(np.abs(moved - rim - start[:, None]).max() < SLACK)))
    shifted = {
        key: sky.get(key, 0) - float(by)
        for key, by in zip(("CRPIX2", "CRPIX1"), origin, strict=True)
    }
    rows, columns = (high.max(axis=0) - origin).tolist()
    return CommonGrid(sky | shifted, (rows, columns), footings)


def moved(points: Floats, old: Cards, new: Cards) -> Floats:
    """(2, point) rows and columns from one grid to another. NaN where it has no such place."""
    from astropy.wcs.utils import pixel_to_pixel

    first, second = to_wcs(old), to_wcs(new)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of points far outside a distorted field
        if _frame(first) == _frame(second):  # also for frames that astropy has no class for
            world = first.all_pix2world(*points[::-1], 0)
            return np.array(second.all_world2pix(*world, 0, quiet=True))[::-1]
        return np.array(pixel_to_pixel(first, second, *points[::-1]))[::-1]


def to_sky(sky: Cards) -> Floats:
    """From steps in (row, column) to arcseconds (east, north)."""
    wcs = to_wcs(sky)
    return 3600 * np.asarray(wcs.pixel_scale_matrix)[[wcs.wcs.lng, wcs.wcs.lat]][:, ::-1]


def jacobian(cube: Cube, sky: Cards) -> Floats:
    """From steps on a file's own grid to steps on the common one, in the middle of its field."""
    points = np.divide(cube.shape[1:], 2)[:, None] + np.c_[[0, 0], np.eye(2)]
    there = moved(points, cube.sky, sky)
    return there[:, 1:] - there[:, :1]


def _frame(wcs: Any) -> str:
    return repr(([kind[:4] for kind in wcs.wcs.ctype], wcs.wcs.radesys, wcs.wcs.equinox))


def _rim(cube: Cube) -> Floats:
    """The centres of pixels around its edge."""
    along, (_, rows, columns) = np.linspace(0, 1, RIM_POINTS), cube.shape
    sides = np.hstack([[along, 0 * along + end] for end in (0, 1)])
    return np.hstack([sides, sides[::-1]]) * np.c_[[rows - 1, columns - 1]]


def _placed(cube: Cube, rim: Floats, sky: Cards, other: Cube) -> Floats:
    try:
        there = moved(rim, cube.sky, sky)
    except (ValueError, TypeError):
        raise InputError(
            f"{cube.name} and {other.name} have coordinates of kinds that cannot be converted. "
            "Put them on one grid first."
        ) from None
    if not np.isfinite(there).all():
        raise apart(cube, other)
    return there


def _refuse_apart(cubes: Sequence[Cube], low: Floats, high: Floats) -> None:
    meet = (np.minimum(high[:, None], high) > np.maximum(low[:, None], low)).all(axis=2)
    refuse_unconnected(cubes, meet)


def refuse_unconnected(cubes: Sequence[Cube], meet: Any) -> None:
    """`meet` says which pairs of files overlap on the sky."""
    from scipy.sparse.csgraph import connected_components

    fields = connected_components(meet)[1]
    if fields.any():
        raise apart(cubes[0], cubes[int(np.argmax(fields > 0))])


def apart(one: Cube, other: Cube) -> InputError:
    return InputError(
        f"{one.name} and {other.name} do not overlap on the sky, so they are not of one object. "
        "Unmix them one by one with `unmix survey`, or check their coordinates."
    )


def _pixel_on_pixel(cubes: Sequence[Cube], unplaced: Cube) -> CommonGrid:
    _, rows, columns = unplaced.shape
    placed = [cube for cube in cubes if pixel_side(cube.sky)]
    alike = len(placed) < 2 or all(
        f.aligned and not f.box[0].start + f.box[1].start for f in common_grid(placed).footings
    )
    other = next((cube for cube in cubes if cube.shape[1:] != (rows, columns)), None)
    if other or not alike:
        raise InputError(
            f"{unplaced.name} has no sky coordinates, and its grid is not that of "
            f"{(other or placed[-1]).name}. Add a celestial WCS, or put the files on one grid."
        )
    whole = Footing((slice(0, rows), slice(0, columns)), aligned=True)
    return CommonGrid((placed or cubes)[0].sky, (rows, columns), [whole] * len(cubes))
