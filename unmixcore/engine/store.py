"""The artifact store: stages' outputs under keys that follow from what made them."""

import fcntl
import io
import json
import os
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import xxhash

from unmixcore.engine import atomic
from unmixcore.engine.identity import file_digest

if TYPE_CHECKING:
    from unmixcore.numerics.arrays import Floats

MANIFEST = "unmix-manifest.json"
ENTRY_NAME = re.compile(r"(?P<stage>[a-z-]+)-[0-9a-f]{32}")
MOST_HELD = 128  # each is an open file, of which macOS allows a process 256
LAYOUT = 2  # of an entry's files. One of another layout reads as damaged


def make_key(*parts: Any) -> str:
    return xxhash.xxh3_128_hexdigest(json.dumps(parts, sort_keys=True).encode())


class Store:
    """A folder of artifacts, each with a manifest of checksums. Processes may share it.

    An entry that is missing, incomplete or damaged reads as absent, and so is built again.
    """

    keeps = True

    def __init__(self, root: Path) -> None:
        self.root = root
        self._held: list[BinaryIO] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.root,)

    def close(self) -> None:
        """Let go of the entries that were used as folders, so that they can be pruned."""
        while self._held:
            self._held.pop().close()

    __del__ = close

    def get(self, name: str) -> Callable[[], Any] | None:
        """A loader for a stage's output. Its bytes are taken now, so pruning cannot harm it."""
        from unmixcore.engine import packing

        files = self._read(name)
        if files is None or not packing.is_current(outline := json.loads(files["outline.json"])):
            return None
        return lambda: packing.unpack(outline, _from_npy(files["arrays.npy"]))

    def put(self, name: str, output: Any) -> None:
        from unmixcore.engine import packing

        arrays: list[Any] = []
        outline = json.dumps(packing.pack(output, arrays)).encode()
        self._write(name, {"outline.json": [outline], "arrays.npy": _to_npy(arrays)}, self.get)

    def get_part(self, name: str) -> "Floats | None":
        files = self._read(name)
        return None if files is None else next(_from_npy(files["part.npy"]))

    def put_part(self, name: str, part: "Floats") -> None:
        self._write(name, {"part.npy": _to_npy([part])}, self.get_part)

    def has_folder(self, name: str) -> bool:
        """Whether an entry is whole. If so, it is safe from pruning until the store is closed."""
        with suppress(OSError):
            self._hold(self.root / name)
            return self._is_whole(name)
        return False

    @contextmanager
    def building(self, name: str) -> Iterator[Path]:
        """A folder to fill, which then becomes the entry in one step, and is held likewise."""
        with atomic.scratch_folder(self.root) as scratch:
            yield scratch
            files = sorted(path for path in scratch.rglob("*") if path.is_file())
            _seal(scratch, name, {f.relative_to(scratch).as_posix(): file_digest(f) for f in files})
            self._hold(scratch)
            self._move_in(scratch, name, self.has_folder)

    def _hold(self, entry: Path) -> None:
        """Pruning takes the same lock, and keeps it until the entry has gone."""
        while True:
            manifest = (entry / MANIFEST).open("rb")
            self._held.append(manifest)
            if len(self._held) > MOST_HELD:
                self._held.pop(0).close()
            with suppress(OSError):  # not every file system has locks
                fcntl.flock(manifest, fcntl.LOCK_SH)
            if os.path.samestat(os.fstat(manifest.fileno()), (entry / MANIFEST).stat()):
                return

    def _move_in(self, scratch: Path, name: str, is_there: Callable[[str], bool]) -> None:
        for last_try in (False, False, True):
            try:
                scratch.rename(self.root / name)
                return
            except OSError:
                if is_there(name):  # another process was quicker
                    return
                if last_try:
                    raise
                atomic.discard(self.root / name)

    def _is_whole(self, name: str) -> bool:
        try:
            sums = self._manifest(name)
            return all(file_digest(self.root / name / file) == sums[file] for file in sums)
        except (OSError, ValueError):
            return False

    def _manifest(self, name: str) -> dict[str, str]:
        path = self.root / name / MANIFEST
        match json.loads(path.read_bytes()):
            case [seal, dict(manifest)] if seal == make_key(name, manifest, LAYOUT):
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

    def _write(self, name: str, files: dict[str, list[Any]], read: Callable[[str], Any]) -> None:
        """Each file is given as pieces of bytes. They replace an entry that `read` cannot use."""
        with atomic.scratch_folder(self.root) as scratch:
            sums = {file: xxhash.xxh3_128() for file in files}
            for file, pieces in files.items():
                with (scratch / file).open("wb") as stream:
                    for piece in pieces:
                        stream.write(piece)
                        sums[file].update(piece)
            _seal(scratch, name, {file: digest.hexdigest() for file, digest in sums.items()})
            self._move_in(scratch, name, lambda name: read(name) is not None)


class PassingStore(Store):
    """Keeps nothing between calls. Unpacked cubes go to a temporary folder."""

    keeps = False

    def get(self, name: str) -> None:
        return None

    def put(self, name: str, output: Any) -> None:
        """The runner holds the output for as long as it is needed."""

    def get_part(self, name: str) -> None:
        return None

    def put_part(self, name: str, part: "Floats") -> None:
        """The part goes straight back to its stage."""


@contextmanager
def open_store(cache: str | Path | None) -> Iterator[Store]:
    if cache is not None:
        with closing(Store(Path(cache).expanduser().absolute())) as store:
            yield store
        return
    with (
        tempfile.TemporaryDirectory(prefix="unmix-") as folder,
        closing(PassingStore(Path(folder))) as store,
    ):
        yield store


def _seal(folder: Path, name: str, sums: dict[str, str]) -> None:
    (folder / MANIFEST).write_text(json.dumps([make_key(name, sums, LAYOUT), sums]))


def _to_npy(arrays: Iterable[Any]) -> list[Any]:
    """What `np.save` would write, as pieces of bytes that share the arrays' memory."""
    import numpy as np
    from numpy.lib import format as npy

    pieces: list[Any] = []
    for array in arrays:
        header, layout = io.BytesIO(), npy.header_data_from_array_1_0(array)
        npy.write_array_header_1_0(header, layout)
        pieces += [
            header.getvalue(),
            array.ravel("F" if layout["fortran_order"] else "C").view(np.uint8),
        ]
    return pieces


def _from_npy(content: bytes) -> Iterator[Any]:
    import numpy as np

    stream = io.BytesIO(content)
    while stream.tell() < len(content):
        yield np.load(stream)
