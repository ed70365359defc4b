"""Which code this is. Two checkouts can bear one version, and give different numbers."""

from functools import cache
from pathlib import Path

import xxhash

_SOURCES = (".py", ".html", ".css", ".js")


@cache
def code_digest() -> str:
    package, digest = Path(__file__).parents[1], xxhash.xxh3_64()
    for path in sorted(package.rglob("[!.]*")):
        if path.suffix in _SOURCES:
            digest.update(bytes(path.relative_to(package)) + b"\0" + path.read_bytes())
    return digest.hexdigest()
