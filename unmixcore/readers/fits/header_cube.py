"""A cube from FITS cards, which CASA images and some HDF5 files carry too."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from unmixcore.exceptions import InputError
from unmixcore.findings import reading
from unmixcore.findings.rule import Finding
from unmixcore.numerics.arrays import Floats
from unmixcore.readers.beams import beam_of, numbered_beams
from unmixcore.readers.container import Overlay, check_channels
from unmixcore.readers.cube import Cube
from unmixcore.readers.fits import wcs_axes
from unmixcore.readers.fits.axis_tables import AxisTables
from unmixcore.readers.fits.cards import Cards, text
from unmixcore.readers.fits.sky import sky_cards
from unmixcore.readers.fits.spectral import spectral_axis
from unmixcore.readers.fits.wcs_axes import matrix_element
from unmixcore.readers.units import tidy
from unmixcore.readers.voxels.planes import Plane
from unmixcore.settings import Settings

# The share of a channel or pixel by which a cross term must move things to be worth a warning.
NOTICEABLE = 0.02


def header_cube(
    name: str,
    cards: Cards,
    shape: tuple[int, ...],
    plane: Callable[[Any, Any], Plane],
    tables: AxisTables,
    settings: Settings,
    beams: Callable[[int, list[Finding]], Floats | None] = lambda stokes, findings: None,
) -> Cube:
    """`plane` lays the array on given axes; `beams` gives those of a Stokes plane's channels."""
    lengths, findings = shape[::-1], list[Finding]()
    axes = wcs_axes.find_axes(cards, lengths)
    channels = lengths[axes.spectral - 1]
    check_channels(channels)
    chosen = _choose_planes(cards, axes.others, lengths, settings.stokes, findings)
    place = {n: (lengths[n - 1] + 1) / 2 for n in (axes.x, axes.y)}
    place |= {n: position + 1.0 for n, position in chosen.items()}
    axis = spectral_axis(
        cards, axes.spectral, channels, place, tables, settings.spectral_unit, findings
    )
    findings += _cross_terms(cards, axes, lengths)
    stokes = next((chosen[n] for n in chosen if wcs_axes.is_stokes(cards, n)), 0)
    table = beams(stokes, findings)
    table = numbered_beams(cards, channels, findings) if table is None else table
    return Cube(
        name,
        plane(
            tuple(len(shape) - n for n in axes[:3]),
            tuple((len(shape) - n, position) for n, position in chosen.items()),
        ),
        axis,
        tidy(text(cards, "BUNIT")),
        sky_cards(cards, axes.x, axes.y, findings),
        beam_of(cards, findings) if table is None else {},
        text(cards, "OBJECT") or text(cards, "TARGNAME"),
        beams=table,
        instrument=f"{text(cards, 'TELESCOP')} {text(cards, 'INSTRUME')}".strip(),
        findings=tuple(findings),
    )


def header_overlay(
    cards: Cards, shape: tuple[int, ...], plane: Callable[[Any, Any], Plane]
) -> Overlay | None:
    """An image or a spectrum, if its cards say which it is."""
    long = [n for n, length in enumerate(shape[::-1], 1) if length > 1]
    x, y = wcs_axes.sky_axes(cards, len(shape))
    if x and y and set(long) <= {x, y}:
        image = plane((None, len(shape) - y, len(shape) - x), ())
        return Overlay(image, sky=sky_cards(cards, x, y, []))
    if (
        len(long) == 1
        and wcs_axes.spectral_type(cards, long[0])[0]
        and "-TAB" not in text(cards, f"CTYPE{long[0]}")
    ):
        axis = spectral_axis(cards, long[0], max(shape), {}, AxisTables(), None, [])
        return Overlay(plane((len(shape) - long[0], None, None), ()), axis)
    return None


def _choose_planes(
    cards: Cards,
    axes: tuple[int, ...],
    lengths: tuple[int, ...],
    wanted: str | None,
    findings: list[Finding],
) -> Mapping[int, int]:
    chosen = {}
    for axis in axes:
        stokes, length = wcs_axes.is_stokes(cards, axis), lengths[axis - 1]
        if length > 1 or stokes:
            chosen[axis], plane = wcs_axes.choose_plane(cards, axis, length, wanted)
        if length > 1:
            kind = f"Stokes {plane}" if stokes else f"Plane {plane} of axis {axis}"
            findings.append(reading.PLANE_CHOSEN(plane=kind, count=length))
    if not chosen and (wanted or "I").upper() not in ("I", "0"):
        raise InputError("it has no Stokes axis. Leave out --stokes")
    return chosen


def _cross_terms(cards: Cards, axes: wcs_axes.Axes, lengths: tuple[int, ...]) -> list[Finding]:
    """Of a matrix that couples the spectral axis to the sky, which one grid cannot follow."""
    sky, spectral, findings = (axes.x, axes.y), axes.spectral, []
    if width := abs(matrix_element(cards, spectral, spectral)):
        tilt = sum(abs(matrix_element(cards, spectral, n)) * (lengths[n - 1] - 1) for n in sky)
        if tilt > NOTICEABLE * width:
            findings.append(reading.AXIS_TILTED(channels=tilt / width))
    try:
        drift = (
            math.hypot(*(matrix_element(cards, n, spectral) for n in sky)) * lengths[spectral - 1]
        )
        pixel = drift and math.hypot(*(matrix_element(cards, n, axes.x) for n in sky))
    except InputError:
        return findings  # broken sky cards get a warning of their own
    if drift > NOTICEABLE * pixel > 0:
        findings.append(reading.SKY_DRIFTS(pixels=drift / pixel))
    return findings
