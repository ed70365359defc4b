"""FITS's DATASUM, checked a piece at a time so that a cube need not fit in memory."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.io import fits

PIECE_BYTES = 1 << 22


@dataclass(frozen=True)
class Datasum:
    """Where an HDU lies in its file, or in the stream that `opener` unpacks."""

    path: str
    opener: Callable[..., Any]
    header_start: int
    data_start: int
    data_bytes: int

    def __call__(self) -> bool:
        """Whether the data are as they were summed, or have no sum."""
        with self.opener(self.path, "rb") as file:
            file.seek(self.header_start)
            # The stored header: astropy shows another for a tile-compressed image.
            header = fits.Header.fromstring(file.read(self.data_start - self.header_start))
            stated = str(header.get("DATASUM", "")).strip()
            if not stated.isdigit():
                return True
            total, left = 0, self.data_bytes
            while piece := file.read(min(left, PIECE_BYTES)):
                words = np.frombuffer(piece + bytes(-len(piece) % 4), ">u4")
                total, left = total + int(words.sum(dtype=np.uint64)), left - len(piece)
        return (total - int(stated)) % 0xFFFFFFFF == 0  # addition in ones' complement
