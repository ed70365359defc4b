"""What every kind of input offers: named arrays, one of which is the cube."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from unmixcore.exceptions import InputError
from unmixcore.readers.companions import Entry
from unmixcore.readers.cube import Cube, Grid
from unmixcore.readers.spectral_axis import SpectralAxis
from unmixcore.readers.voxels.planes import Plane
from unmixcore.settings import MAX_CHANNELS, Settings


class Overlay(NamedTuple):
    """A side file's values, with whatever coordinates it has of its own."""

    plane: Plane
    axis: SpectralAxis | None = None
    sky: dict[str, Any] | None = None
    grid: Grid = (None, None)


class Container(ABC):
    """Messages raised here speak of "it"; `reading` adds the file's name."""

    entries: list[Entry]

    @abstractmethod
    def cube(self, entry: Entry, name: str, settings: Settings) -> Cube:
        """The entry as a cube, with its axes and units but no companions."""

    @abstractmethod
    def plane(
        self, entry: Entry, axes: tuple[int | None, ...], index: tuple[tuple[int, int], ...] = ()
    ) -> Plane:
        """The entry's values, seen through these axes."""

    def overlay(self, entry: Entry) -> Overlay | None:
        """An entry that is an image or a spectrum, if it has coordinates."""
        return None

    def axes_by_name(self, entry: Entry) -> tuple[int | None, ...] | None:
        """Where the cube's axes lie in an image or a spectrum beside it, if names tell."""
        return None

    def pointers(self, entry: Entry) -> dict[str, str]:
        """Names of the companions that the entry itself points to."""
        return {}


def check_channels(channels: int) -> None:
    if channels < 3:
        raise InputError(
            f"it is an image, with {channels} along its spectral axis. Give a cube of 3 channels "
            "or more"
        )
    if channels > MAX_CHANNELS:
        raise InputError(
            f"it has {channels:,} channels, and the limit is {MAX_CHANNELS:,}. Bin or split it"
        )


def three_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The cube's three axes, leaving out extra ones of length one."""
    axes = list(range(len(shape)))
    for axis in [axis for axis in axes if shape[axis] == 1][: len(shape) - 3]:
        axes.remove(axis)
    if len(axes) != 3:
        raise InputError(f"its shape is {shape}. Give a cube of three dimensions: (spectral, y, x)")
    return tuple(axes)
