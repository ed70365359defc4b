"""Find the cube among labelled arrays, and its axes by the names of its dimensions."""

import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from astropy.io import fits

from unmixcore.exceptions import InputError
from unmixcore.findings import reading
from unmixcore.findings.rule import Finding
from unmixcore.numerics.arrays import Floats
from unmixcore.readers.beams import beam_of, numbered_beams
from unmixcore.readers.companions import Entry
from unmixcore.readers.container import Container, Overlay, check_channels, three_axes
from unmixcore.readers.cube import Cube
from unmixcore.readers.fits.axis_tables import AxisTables
from unmixcore.readers.fits.cards import cards_of, text
from unmixcore.readers.fits.header_cube import header_cube
from unmixcore.readers.fits.sky import sky_cards
from unmixcore.readers.fits.spectral import rest_frequency, spectral_axis
from unmixcore.readers.fits.wcs_axes import spectral_type
from unmixcore.readers.labelled.arrays import Array
from unmixcore.readers.spectral_axis import (
    KINDS,
    SpectralAxis,
    kind_of_name,
    kind_of_unit,
    make_axis,
)
from unmixcore.readers.units import split_label, tidy
from unmixcore.readers.voxels.planes import Plane
from unmixcore.settings import Settings

_SPECTRAL = r"spec|chan|band|z$"
_Y, _X = r"(y|m|dec.*|.?lat.*|rows?)$", r"(x|l|ra|right.*|.?lon.*|col.*)$"


class DatasetContainer(Container):
    def __init__(self, arrays: list[Array]) -> None:
        self.arrays = {array.path: array for array in arrays}
        self.entries = [
            Entry(array.path, array.name, array.shape, array.declared, array.group)
            for array in arrays
            if array.shape and all(array.shape) and array.dtype.kind in "fiub"
            if not array.is_coordinate and array.dimensions != (array.name,)
        ]
        self.dimensions: tuple[str, ...] = ()  # the cube's, which its companions follow
        self.roles: tuple[str, ...] = ()  # those among them that are spectral, y and x

    def cube(self, entry: Entry, name: str, settings: Settings) -> Cube:
        array, findings = self.arrays[str(entry.key)], list[Finding]()
        self.dimensions, cards = array.dimensions, _cards(array)
        if not any(array.dimensions) and "CRVAL3" in cards:  # converted from FITS, as for CARTA
            plane = partial(self.plane, entry)
            return header_cube(name, cards, entry.shape, plane, AxisTables(), settings)
        array = self._with_spectral_name(array)
        index = self._stokes(array, settings.stokes, findings)
        axes = self._axes(array, [axis for axis, _ in index], findings)
        check_channels(array.shape[axes[0]])
        self.roles = tuple(self.dimensions[axis] for axis in axes)
        return Cube(
            name,
            self.plane(entry, axes, index),
            self._spectral_axis(array, axes[0], settings.spectral_unit, findings),
            tidy(text(cards, "BUNIT")),
            sky_cards(cards, 1, 2, findings),
            beam_of(cards, findings),
            text(cards, "OBJECT"),
            grid=(self._labels(array, axes[1]), self._labels(array, axes[2])),
            beams=numbered_beams(cards, array.shape[axes[0]], findings),
            findings=tuple(findings),
        )

    def overlay(self, entry: Entry) -> Overlay | None:
        array = self.arrays[str(entry.key)]
        y, x = (_named(array, pattern) for pattern in (_Y, _X))
        if (
            y is not None
            and x is not None
            and array.shape[y] * array.shape[x] == np.prod(array.shape)
        ):
            grid = self._labels(array, y), self._labels(array, x)
            sky = sky_cards(_cards(array), 1, 2, [])
            return Overlay(self.plane(entry, (None, y, x)), None, sky, grid)
        if len(array.shape) == 1:
            axis = self._spectral_axis(array, 0, None, [])
            return Overlay(self.plane(entry, (0, None, None)), axis)
        return None

    def plane(
        self, entry: Entry, axes: tuple[int | None, ...], index: tuple[tuple[int, int], ...] = ()
    ) -> Plane:
        array = self.arrays[str(entry.key)]
        if all(array.dimensions) and sorted(array.dimensions) == sorted(self.dimensions):
            own = [array.dimensions.index(name) for name in self.dimensions]
            axes = tuple(None if axis is None else own[axis] for axis in axes)
            index = tuple((own[axis], position) for axis, position in index)
        return Plane(array.source(), axes, entry.key, array.path, index, array.coding)

    def axes_by_name(self, entry: Entry) -> tuple[int | None, ...] | None:
        names = self.arrays[str(entry.key)].dimensions
        if not all(names) or not set(names) <= set(self.roles):
            return None
        return tuple(names.index(role) if role in names else None for role in self.roles)

    def pointers(self, entry: Entry) -> dict[str, str]:
        names = self.arrays[str(entry.key)].attributes.get("ancillary_variables", "")
        return {name: name for name in str(names).split()}

    def _lists(self, array: Array) -> list[Array]:
        """The arrays of one dimension in this one's group, and then in those around it."""
        return sorted(
            (
                other
                for other in self.arrays.values()
                if len(other.shape) == 1 and other.path != array.path
                if array.path.startswith(f"{other.group}/".lstrip("/"))
            ),
            key=lambda other: -len(other.group),
        )

    def _along(self, array: Array, axis: int) -> list[Array]:
        """The lists that run along one of its dimensions."""
        name = array.dimensions[axis]
        return [
            other
            for other in self._lists(array)
            if name and other.shape[0] == array.shape[axis]
            if name == (other.dimensions[0] or other.name)
        ]

    def _with_spectral_name(self, array: Array) -> Array:
        """Plain HDF5 names no dimensions, but keeps a list such as `wavelength` beside the cube."""
        for other in [] if any(array.dimensions) else self._lists(array):
            if kind_of_name(other.name) and other.shape[0] in array.shape:
                axis = array.shape.index(other.shape[0])
                names = (other.name * (n == axis) for n in range(len(array.shape)))
                return replace(array, dimensions=tuple(names))
        return array

    def _labels(self, array: Array, axis: int) -> Floats | None:
        for other in self._along(array, axis):
            if other.name == array.dimensions[axis] and other.dtype.kind in "fiu":
                return other.values()
        return None

    def _stokes(
        self, array: Array, wanted: str | None, findings: list[Finding]
    ) -> tuple[tuple[int, int], ...]:
        if (axis := _named(array, "stokes|pol")) is None:
            return ()
        labels = [
            other for other in self._along(array, axis) if other.name == array.dimensions[axis]
        ]
        values = np.asarray(labels[0].stored()).tolist() if labels else range(array.shape[axis])
        names = [(v.decode() if isinstance(v, bytes) else str(v)).upper() for v in values]
        choice = (wanted or ("I" if "I" in names else names[0])).upper()
        if choice not in names:
            raise InputError(f"it has no plane {choice}. Set --stokes to one of {', '.join(names)}")
        if len(names) > 1:
            findings.append(reading.PLANE_CHOSEN(plane=f"Stokes {choice}", count=len(names)))
        return ((axis, names.index(choice)),)

    def _axes(self, array: Array, taken: list[int], findings: list[Finding]) -> tuple[int, ...]:
        free = [axis for axis in range(len(array.shape)) if axis not in taken]
        free = [free[n] for n in three_axes(tuple(array.shape[axis] for axis in free))]
        y, x, vague = (_named(array, pattern, free) for pattern in (_Y, _X, _SPECTRAL))
        spare = [axis for axis in free if axis not in (y, x)]
        spectral = next((axis for axis in spare if kind_of_name(array.dimensions[axis])), vague)
        if spectral is None:
            by_unit = (a for a in spare if any(kind_of_unit(c.unit) for c in self._along(array, a)))
            spectral = next(by_unit, spare[0])
            if name := array.dimensions[spectral]:
                findings.append(reading.DIMENSION_ASSUMED(name=name))
        spare.remove(spectral)
        return (spectral, *(spare.pop(0) if axis is None else axis for axis in (y, x)))

    def _spectral_axis(
        self, array: Array, axis: int, unit: str | None, findings: list[Finding]
    ) -> SpectralAxis:
        dimension, listed = array.dimensions[axis], str(array.attributes.get("coordinates", ""))
        along = [
            other
            for other in self._along(array, axis)
            if other.dtype.kind in "fiu"
            if other.is_coordinate
            or other.name in (dimension, *listed.split())
            or (kind_of_name(other.name) and kind_of_unit(other.unit))
        ]
        channels, cards = np.arange(array.shape[axis], dtype=float), _cards(array)
        if all(not other.unit and np.array_equal(other.values(), channels) for other in along):
            numbers = (
                n for n in range(1, 5) if f"CRVAL{n}" in cards and spectral_type(cards, n)[0]
            )
            number = next(numbers, 3 * ("CRVAL3" in cards and len(array.shape) > 2))
            # The cards no longer hold for an array that was cut since.
            if number and cards.get(f"NAXIS{number}", len(channels)) == len(channels):
                return spectral_axis(cards, number, len(channels), {}, AxisTables(), unit, findings)
            findings += [reading.AXIS_MISSING()] * bool(number)
        if not along:
            return SpectralAxis(channels)
        coordinate = max(
            along, key=lambda c: (bool(kind_of_unit(c.unit)), c.name == dimension, bool(c.unit))
        )
        attributes = coordinate.attributes
        name, named_unit = split_label(coordinate.name)
        unit, named = unit or coordinate.unit or named_unit, kind_of_name(name)
        kind = attributes["ctype"] if attributes.get("ctype") in KINDS else named if unit else ""
        if not unit and named:
            findings.append(reading.AXIS_UNIT_MISSING(axis=f"The coordinate {coordinate.name!r}"))
        own = {"RESTFRQ": attributes["rest_frequency"]} if "rest_frequency" in attributes else cards
        rest = rest_frequency(own, findings)
        frame = str(attributes.get("frame") or text(cards, "SPECSYS"))
        return make_axis(
            coordinate.values(),
            unit,
            kind,
            findings,
            rest,
            frame,
            attributes.get("ctype") != "VELO",
        )


def _named(array: Array, pattern: str, among: list[int] | None = None) -> int | None:
    axes = range(len(array.shape)) if among is None else among
    return next((axis for axis in axes if re.match(pattern, array.dimensions[axis].lower())), None)


def _cards(array: Array) -> dict[str, Any]:
    """Its attributes as FITS cards, with those of a header that it carries as text."""
    cards = {str(key).upper(): value for key, value in (array.inherited | array.attributes).items()}
    if isinstance(header := cards.get("WCS"), str):
        cards |= cards_of(fits.Header.fromstring(header, sep="\n" * ("\n" in header)))
    return cards | {"BUNIT": cards.get("UNITS") or cards.get("UNIT") or cards.get("BUNIT") or ""}
