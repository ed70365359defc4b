"""The sky part of a header."""

import re
import warnings
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.io import fits

from unmixcore.findings import reading
from unmixcore.findings.rule import Finding
from unmixcore.readers.fits.cards import Cards, number, text
from unmixcore.readers.units import parse_unit, tidy

if TYPE_CHECKING:
    from astropy.wcs import WCS

FRAME_CARDS = ("RADESYS", "RADECSYS", "EQUINOX", "EPOCH")
_SYSTEMS = {"ICRS": "ICRS", "FK5": "FK5", "FK4": "FK4", "FK4-NO-E": "FK4-NO-E", "GAPPT": "GAPPT",
            "J2000": "FK5", "B1950": "FK4"}  # fmt: skip
SMALLEST_PIXEL = 1e-12  # degrees; a hundredth of those that show a black hole's shadow
MOST_OBLONG = 1000  # a slit's steps are tens of times its pixels, at most
EQUINOXES = 1750, 2250


def sky_cards(cards: Cards, x: int, y: int, findings: list[Finding]) -> dict[str, Any]:
    """The cards of axes `x` and `y`, renumbered as 1 and 2. Empty if they do not work."""
    renumber = {x: 1, y: 2}
    sky = {key: cards[key] for key in ("LONPOLE", "LATPOLE") if key in cards}
    for key, value in cards.items():
        if match := re.fullmatch(r"(CTYPE|CUNIT|CRVAL|CRPIX|CDELT|CROTA|PV|PS)(\d)(_\d+)?", key):
            if int(match[2]) in renumber:
                value = tidy(str(value)) if match[1] == "CUNIT" else value
                value = str(value) if match[1] in ("CTYPE", "PS") else value
                sky[f"{match[1]}{renumber[int(match[2])]}{match[3] or ''}"] = value
        elif match := re.fullmatch(r"(PC|CD)(\d)_(\d)", key):
            if {int(match[2]), int(match[3])} <= set(renumber):
                sky[f"{match[1]}{renumber[int(match[2])]}_{renumber[int(match[3])]}"] = value
        elif (x, y) == (1, 2) and re.fullmatch(r"[AB]P?_(ORDER|\d+_\d+)", key):
            sky[key] = value
    if not text(sky, "CTYPE1") and not text(sky, "CTYPE2"):
        return {}
    try:
        for key in sky:
            if re.match("CRVAL|CRPIX|CDELT|CROTA|PC|CD|PV|L..POLE", key):
                sky[key] = number(sky, key, 0)  # wcslib would skip a bad card in silence
        wcs = to_wcs(sky)
        wcs.all_pix2world(0, 0, 0)
        _check_pixel_size(sky, wcs)
        _check_sizes(sky, wcs)
    except (ValueError, KeyError, TypeError, MemoryError, OverflowError) as error:
        cause = str(error).strip().splitlines()[-1].rstrip(".").removesuffix(". Correct it")
        findings.append(reading.SKY_BROKEN(cause=cause))
        return {}
    has_equinox = wcs.has_celestial and wcs.wcs.lngtyp in ("RA", "ELON", "HLON")
    return sky | (_frame_cards(cards, findings) if has_equinox else {})


def _frame_cards(cards: Cards, findings: list[Finding]) -> dict[str, Any]:
    """RADESYS and EQUINOX in the standard's form. wcslib drops any other in silence."""
    frame: dict[str, Any] = {}
    given = {key: text(cards, key).upper() for key in FRAME_CARDS if text(cards, key)}
    system = next((key for key in ("RADESYS", "RADECSYS") if key in given), "")
    if system and given[system] in _SYSTEMS:
        frame["RADESYS"] = _SYSTEMS[given[system]]
    elif system:
        findings.append(reading.FRAME_UNREADABLE(card=system, value=given[system]))
    if dated := next((key for key in ("EQUINOX", "EPOCH") if key in given), ""):
        year = re.fullmatch(r"[BJ]? ?(\d+\.?\d*(E\+?\d+)?)", given[dated])
        if year and EQUINOXES[0] < float(year[1]) < EQUINOXES[1]:
            frame["EQUINOX"] = float(year[1])
        elif not year or float(year[1]):  # zero stands for none
            findings.append(reading.FRAME_UNREADABLE(card=dated, value=given[dated]))
    if frame.get("RADESYS") == "ICRS" and dated == "EQUINOX" and frame.get(dated, 2000) != 2000:
        findings.append(reading.EQUINOX_IN_ICRS(equinox=frame["EQUINOX"]))
    return frame


def sky_frame(wcs: "WCS") -> Any:
    """astropy's frame for a WCS, or None. Its own choice takes the ecliptic for the equator."""
    from astropy import coordinates
    from astropy.wcs.utils import wcs_to_celestial_frame

    if wcs.wcs.lngtyp == "ELON":
        equinox = wcs.wcs.equinox if np.isfinite(wcs.wcs.equinox) else 2000
        return coordinates.BarycentricMeanEcliptic(equinox=f"J{equinox}")
    if wcs.wcs.lngtyp == "SLON":
        return coordinates.Supergalactic()
    with suppress(ValueError):
        return wcs_to_celestial_frame(wcs) if wcs.wcs.lngtyp in ("RA", "GLON") else None
    return None


def sky_positions(wcs: "WCS", x: Any, y: Any) -> Any:
    """The SkyCoord of pixels, or None where the frame is not one of the sky's."""
    from astropy.coordinates import SkyCoord

    if not wcs.has_celestial or (frame := sky_frame(wcs)) is None:
        return None
    world = wcs.all_pix2world(x, y, 0)
    return SkyCoord(world[wcs.wcs.lng], world[wcs.wcs.lat], unit="deg", frame=frame)


def sky_pixels(wcs: "WCS", positions: Any) -> list[Any]:
    """x and y of a SkyCoord in any frame."""
    there = positions.transform_to(sky_frame(wcs), merge_attributes=False).spherical
    world = (there.lon.deg, there.lat.deg)[:: 1 if wcs.wcs.lng == 0 else -1]
    return list(wcs.all_world2pix(*world, 0, quiet=True))


def pixel_side(sky: Cards) -> float | None:
    """In degrees, at the reference point, if the cards place the pixels on the sky."""
    if not sky or not (wcs := to_wcs(sky)).has_celestial:
        return None
    return float(np.sqrt(abs(np.linalg.det(wcs.pixel_scale_matrix))))


def _check_pixel_size(sky: Cards, wcs: "WCS") -> None:
    """Where no card gives a size, the standard's is one degree, which no such header means."""
    if not wcs.has_celestial:
        return
    # Software writes the defaults out, but no real map has such pixels on a tangent plane.
    is_default = np.array_equal(wcs.pixel_scale_matrix, np.eye(2))
    if is_default and wcs.wcs.ctype[0][5:8] in ("TAN", "SIN"):
        raise ValueError("CDELT1 and CDELT2 are missing or left at 1, so the pixels have no size")
    for axis, side in enumerate(np.hypot(*wcs.pixel_scale_matrix.T), 1):
        is_stated = any(sky.get(key.format(axis)) for key in ("CDELT{}", "CD{}_1", "CD{}_2"))
        unit = parse_unit(text(sky, f"CUNIT{axis}") or "deg")
        if not is_stated and unit is not None and np.isclose(side, unit.to("deg"), 1e-3, 0):
            raise ValueError(f"there is no CDELT{axis}, so the pixels have no size")


def _check_sizes(sky: Cards, wcs: "WCS") -> None:
    """wcslib takes any number for an angle, and gives positions and areas without meaning."""
    if not wcs.has_celestial:
        return
    angles = [*wcs.wcs.crval, *(sky.get(key, 0) for key in ("CROTA2", "LONPOLE"))]
    if np.abs(angles).max() > 720 or abs(wcs.wcs.crval[wcs.wcs.lat]) > 90.001:
        raise ValueError("CRVAL, CROTA2 or LONPOLE is no angle on the sky")
    sides = np.hypot(*wcs.pixel_scale_matrix.T)
    if not (SMALLEST_PIXEL < sides.min() <= sides.max() <= min(360, MOST_OBLONG * sides.min())):
        raise ValueError("the pixels are {:.3g} by {:.3g} degrees".format(*sides))


def to_wcs(cards: Cards) -> "WCS":
    from astropy.wcs import WCS

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        header = fits.Header(cards)
        for key in ("CTYPE1", "CTYPE2"):
            if "A_ORDER" in header and len(header[key]) == 8:
                header[key] += "-SIP"  # astropy applies it either way, but logs a complaint
        return WCS(header, naxis=2)
