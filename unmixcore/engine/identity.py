"""What tells one state of things from another: the code, its libraries, and files."""

import platform
from contextlib import suppress
from functools import cache
from pathlib import Path

import xxhash

from unmixcore.version import __version__

QUICK_BYTES = 64 << 20  # hashed in a few hundredths of a second
OPENING_BYTES = 64 << 10  # opening a file takes as long as hashing this much

_SOURCES = (".py", ".html", ".css", ".js")
_LIBRARIES = ("numpy", "scipy", "numba", "astropy", "xarray", "dask", "zarr")


@cache
def code_digest() -> str:
    """Two checkouts can bear one version, and give different numbers."""
    package, digest = Path(__file__).parents[1], xxhash.xxh3_64()
    for path in sorted(package.rglob("[!.]*")):
        if path.suffix in _SOURCES:
            digest.update(bytes(path.relative_to(package)) + b"\0" + path.read_bytes())
    return digest.hexdigest()


@cache
def versions() -> dict[str, str]:
    from importlib.metadata import version

    ours = {"unmixcore": __version__, "python": platform.python_version()}
    return ours | {name: version(name) for name in _LIBRARIES}


def file_digest(path: Path) -> str:
    digest = xxhash.xxh3_128()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()


def fingerprint(path: Path) -> str:
    """Quickly, something that changes whenever a file does, or any within a folder.

    Small files are known by their content. The rest are known by their status, in which `ctime`,
    unlike the time of modification, cannot be set back.
    """
    digest, left = xxhash.xxh3_128(), QUICK_BYTES
    with suppress(OSError):
        files = [file for file in path.rglob("*") if file.is_file()] if path.is_dir() else [path]
        statuses = {file: file.stat() for file in files}
        for file, status in sorted(statuses.items(), key=lambda pair: (pair[1].st_size, pair[0])):
            left -= status.st_size + OPENING_BYTES
            times = (status.st_ino, status.st_mtime_ns, status.st_ctime_ns)
            known_by = file_digest(file) if left >= 0 else times
            digest.update(ascii((str(file.relative_to(path)), status.st_size, known_by)).encode())
        return digest.hexdigest()
    return "unreadable"
