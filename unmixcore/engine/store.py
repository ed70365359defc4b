"""The artifact store: stages' outputs under keys that follow from what made them."""

import io
import json
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xxhash

from unmixcore.engine import atomic
from unmixcore.numerics.arrays import Floats

if TYPE_CHECKING:
    import xarray as xr

MANIFEST = "unmix-manifest.json"
ENTRY_NAME = re.compile(r"(?P<stage>[a-z-]+)-[0-9a-f]{32}")


def make_key(*parts: Any) -> str:
    return xxhash.xxh3_128_hexdigest(json.dumps(parts, sort_keys=True).encode())


@dataclass(frozen=True)
class Store:
    """A folder of artifacts, each with a manifest of checksums. Processes may share it.

    An entry that is missing, incomplete or damaged reads as absent, and so is built again.
    """

    root: Path
    keeps = True

    def get(self, name: str) -> "Callable[[], xr.Dataset] | None":
        """A loader for a stored dataset. Its bytes are taken now, so pruning cannot harm it."""
        files = self._read(name)
        return None if files is None else lambda: _decode(files)

    def put(self, name: str, dataset: "xr.Dataset") -> None:
        self._write(name, _encode(dataset))

    def get_part(self, name: str) -> Floats | None:
        files = self._read(name)
        return None if files is None else np.load(io.BytesIO(files["part.npy"]))

    def put_part(self, name: str, part: Floats) -> None:
        buffer = io.BytesIO()
        np.save(buffer, part, allow_pickle=False)
        self._write(name, {"part.npy": buffer.getvalue()})

    def has_folder(self, name: str) -> bool:
        """Whether an entry is whole, without holding its files in memory."""
        try:
            manifest = self._manifest(name)
            return all(_digest(self.root / name / file) == sum_ for file, sum_ in manifest.items())
        except (OSError, ValueError):
            return False

    @contextmanager
    def building(self, name: str) -> Iterator[Path]:
        """A folder to fill, which then becomes the entry in one step."""
        with atomic.scratch_folder(self.root) as scratch:
            yield scratch
            files = sorted(path for path in scratch.rglob("*") if path.is_file())
            manifest = {path.relative_to(scratch).as_posix(): _digest(path) for path in files}
            (scratch / MANIFEST).write_text(json.dumps([make_key(name, manifest), manifest]))
            for last_try in (False, False, True):
                try:
                    scratch.rename(self.root / name)
                    return
                except OSError:
                    if self.has_folder(name):  # another process was quicker
                        return
                    if last_try:
                        raise
                    atomic.discard(self.root / name)

    def _manifest(self, name: str) -> dict[str, str]:
        path = self.root / name / MANIFEST
        match json.loads(path.read_bytes()):
            case [seal, dict(manifest)] if seal == make_key(name, manifest):
                with suppress(OSError):
                    os.utime(path)  # pruning goes by last use
                return manifest
        raise ValueError("damaged manifest")

    def _read(self, name: str) -> dict[str, bytes] | None:
        try:
            manifest = self._manifest(name)
            files = {file: (self.root / name / file).read_bytes() for file in manifest}
        except (OSError, ValueError):
            return None
        whole = all(xxhash.xxh3_128_hexdigest(files[file]) == manifest[file] for file in manifest)
        return files if whole else None

    def _write(self, name: str, files: dict[str, Any]) -> None:
        with self.building(name) as folder:
            for file, content in files.items():
                (folder / file).parent.mkdir(parents=True, exist_ok=True)
                (folder / file).write_bytes(content)


class PassingStore(Store):
    """Keeps nothing between calls. Unpacked cubes go to a temporary folder."""

    keeps = False

    def get(self, name: str) -> None:
        return None

    def put(self, name: str, dataset: "xr.Dataset") -> None:
        """The runner holds the dataset for as long as it is needed."""

    def get_part(self, name: str) -> None:
        return None

    def put_part(self, name: str, part: Floats) -> None:
        """The part goes straight back to its stage."""


@contextmanager
def open_store(cache: str | Path | None) -> Iterator[Store]:
    if cache is not None:
        yield Store(Path(cache).expanduser().absolute())
        return
    with tempfile.TemporaryDirectory(prefix="unmix-") as folder:
        yield PassingStore(Path(folder))


def _digest(path: Path) -> str:
    digest = xxhash.xxh3_128()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()


def _encode(dataset: "xr.Dataset") -> dict[str, Any]:
    from zarr.storage import MemoryStore

    files: dict[str, Any] = {}
    encoding = {
        name: {"compressors": None, "chunks": tuple(max(n, 1) for n in variable.shape)}
        for name, variable in dataset.variables.items()
    }
    dataset.to_zarr(MemoryStore(files), zarr_format=2, consolidated=True, encoding=encoding)
    return {name: content.as_numpy_array().data for name, content in files.items()}


def _decode(files: dict[str, bytes]) -> "xr.Dataset":
    import xarray as xr
    from zarr.core.buffer.cpu import Buffer
    from zarr.storage import MemoryStore

    store = MemoryStore({name: Buffer.from_bytes(content) for name, content in files.items()})
    return xr.open_zarr(store, chunks=None, zarr_format=2).load()
