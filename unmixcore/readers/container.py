"""What every kind of input offers: named arrays, one of which is the cube."""

from abc import ABC, abstractmethod

from unmixcore.exceptions import InputError
from unmixcore.readers.companions import Entry
from unmixcore.readers.cube import Cube
from unmixcore.readers.voxels.planes import Plane
from unmixcore.settings import MAX_CHANNELS, Settings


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
