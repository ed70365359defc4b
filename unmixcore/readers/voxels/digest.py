"""A cube's identity, which follows its content and not its name."""

from pathlib import Path
from typing import Any

import numpy as np
import xxhash
from numpy.typing import NDArray

from unmixcore.readers.voxels.planes import Packed, open_unchanged, stamp_of

SPAN = 128 << 20  # part of the identity: changing it would rename every cube
OF_VOXELS = "voxels-"  # begins the hash of a larger file, which is of its selected voxels alone

Span = tuple[str, tuple[int, int], int]


def member_files(path: Path) -> list[Path]:
    """The file itself, or those within a zarr store."""
    return sorted(p for p in path.rglob("*") if p.is_file()) if path.is_dir() else [path]


def spans(path: Path) -> list[Span]:
    """Pieces of a file or store that workers can hash apart."""
    stamps = {str(file): stamp_of(file) for file in member_files(path)}
    return [
        (file, stamp, start) for file, stamp in stamps.items() for start in range(0, stamp[0], SPAN)
    ]


def hash_spans(pieces: list[Span]) -> list[str]:
    hashes, buffer = [], memoryview(bytearray(1 << 20))
    for path, stamp, start in pieces:
        digest = xxhash.xxh3_128()
        with open_unchanged(path, stamp) as file:
            file.seek(start)
            left = SPAN
            while size := file.readinto(buffer[:left]):  # type: ignore[attr-defined]
                digest.update(buffer[:size])
                left -= size
        hashes.append(digest.hexdigest())
    return hashes


def hash_array(source: Packed | NDArray[Any]) -> str:
    """The identity of an array that has no file."""
    digest = xxhash.xxh3_128(f"{source.dtype.str}{source.shape}".encode())
    pieces = (
        (piece for _, piece in source.pieces())
        if isinstance(source, Packed)
        else np.atleast_2d(source)
    )
    for piece in pieces:
        digest.update(np.ascontiguousarray(np.ma.getdata(piece)).view(np.uint8).data)
        if np.ma.is_masked(piece):
            digest.update(np.ma.getmaskarray(piece).tobytes())
    return digest.hexdigest()
