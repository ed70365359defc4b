"""How the inner loops are compiled.

Kernels release the GIL and leave parallelism to dask. Each is only ever called with one set
of argument types, so processes that fill Numba's disk cache together write the same entry.
"""

from collections.abc import Callable
from typing import Any

import numba

# Reordering sums lets loops vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the machine code on disk where that is possible."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the installation nor the home folder is writable
        return numba.njit(**_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper of a kernel in the same file; the cache does not notice edits elsewhere."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)
