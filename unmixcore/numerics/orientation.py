"""One way up for any cube, taken from its values, so that how a file stores it changes nothing.

Cells, pyramids and random starts all begin somewhere. They then begin at the same voxel whether
or not the cube has a blank border, a transposed or mirrored sky, or a reversed spectral axis.
"""

import numpy as np

from unmixcore.numerics.arrays import Floats, Integers, Mask


def bounding_box(present: Mask) -> tuple[slice, slice]:
    """The rows and columns of an image that hold all of its `present` pixels."""
    y, x = (np.flatnonzero(present.any(axis=axis)) for axis in (1, 0))
    return slice(int(y[0]), int(y[-1]) + 1), slice(int(x[0]), int(x[-1]) + 1)


def upright(brightness: Floats) -> Integers:
    """The flat positions in an image, cropped to where it is not NaN, and turned one way up.

    It is then no taller than it is wide, and leans towards its last row and column.
    """
    box = bounding_box(~np.isnan(brightness))
    places, image = np.arange(brightness.size).reshape(brightness.shape)[box], brightness[box]
    down, across = (lean(np.nansum(image, axis=axis, dtype=float)) for axis in (1, 0))
    places = places[:: -1 if down < 0 else 1, :: -1 if across < 0 else 1]
    return places.T if (len(places), abs(down)) > (places.shape[1], abs(across)) else places


def lean(profile: Floats) -> float:
    """The first moment of a `profile` about its middle. Reversing it only changes the sign."""
    half = len(profile) // 2
    return float((profile[::-1] - profile)[:half] @ np.arange(half, 0, -1))
