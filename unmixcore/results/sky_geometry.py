"""How a result's maps lie on the sky."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from unmixcore.numerics.arrays import Floats
from unmixcore.readers.fits.sky import to_wcs
from unmixcore.results.cuts import sky_cards

if TYPE_CHECKING:
    from astropy.wcs import WCS

_COORDINATE_NAMES = {
    "RA": "Right ascension",
    "DEC": "Declination",
    "GLON": "Galactic longitude",
    "GLAT": "Galactic latitude",
}


class Ellipse(NamedTuple):
    major: float  # full axes, in pixels
    minor: float
    tilt: float  # degrees from the x axis towards the y axis


def coordinate_name(wcs: "WCS", kind: str) -> str:
    """An axis's label. It gives an equinox other than 2000, since the tables are in ICRS."""
    name, frame, year = _COORDINATE_NAMES.get(kind, kind), wcs.wcs.radesys, wcs.wcs.equinox
    if kind in ("RA", "DEC") and frame.startswith("FK") and (frame, year) != ("FK5", 2000):
        return f"{name} ({'J' if frame == 'FK5' else 'B'}{year:g})"
    return name


def sky_wcs(result: xr.Dataset) -> "WCS | None":
    """The maps' sky coordinates as an astropy WCS, or None if the cube had none.

    It follows a result that was cut. Give it to matplotlib as the `projection` of an axes.
    """
    if not (cards := sky_cards(result)):
        return None
    wcs = to_wcs(dict(cards))
    centre = wcs.all_pix2world(result.sizes["x"] / 2, result.sizes["y"] / 2, 0)
    return wcs if wcs.has_celestial and np.isfinite(centre).all() else None


def solid_angles(wcs: "WCS", y: Floats, x: Floats) -> Floats:
    """The steradians of the pixels at these places, or NaN where they are off the sky."""

    def direction(dy: float, dx: float) -> Floats:
        world = np.radians(wcs.all_pix2world(x + dx, y + dy, 0))
        lon, lat = world[wcs.wcs.lng], world[wcs.wcs.lat]
        return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)

    up, across = direction(0.5, 0) - direction(-0.5, 0), direction(0, 0.5) - direction(0, -0.5)
    return np.linalg.norm(np.cross(up, across), axis=-1)


def beam_ellipse(result: xr.Dataset, wcs: "WCS") -> Ellipse | None:
    """The beam on the maps, unless there is none or it would hide them."""
    if not (beam := result.attrs["beam"]):
        return None
    sine, cosine = np.sin(np.radians(beam["BPA"])), np.cos(np.radians(beam["BPA"]))
    on_sky = np.array([[sine, cosine], [cosine, -sine]]) * (beam["BMAJ"], beam["BMIN"])
    to_sky = wcs.pixel_scale_matrix[[wcs.wcs.lng, wcs.wcs.lat]]
    turn, (major, minor), _ = np.linalg.svd(np.linalg.solve(to_sky, on_sky))
    if major >= 0.7 * min(result.sizes["y"], result.sizes["x"]):
        return None
    return Ellipse(float(major), float(minor), float(np.degrees(np.arctan2(*turn[::-1, 0]))))
