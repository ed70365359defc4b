"""How the inner loops are compiled.

Kernels release the GIL and leave parallelism to dask. Each is only ever called with one set
of argument types, so processes that fill Numba's disk cache together write the same entry.
"""

import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np

# Reordering sums lets loops vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
}
_UNUSABLE = (OSError, EOFError, pickle.UnpicklingError)  # a full disk, or a file that one cut short


class _OptionalCache:
    """Numba's disk cache of one kernel. Whatever goes wrong with it only costs compiling again."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return self._load(signature, context)
        except _UNUSABLE:
            with suppress(OSError):
                self._cache.flush()  # a damaged index would fail every later save too
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(*_UNUSABLE):
            self._cache.save_overload(*arguments)

    def _load(self, signature: Any, context: Any) -> Any:
        """Numba would first load its whole compiler. Loops over numbers need only its runtime."""
        with suppress(ImportError, AttributeError, TypeError):
            from numba.core.runtime import rtsys

            rtsys.initialize(context)
            return self._cache._load_overload(signature, context)
        return self._cache.load_overload(signature, context)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the machine code on disk where that is possible."""
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the installation nor the home folder is writable
        return numba.njit(**_OPTIONS)(function)
    if hasattr(compiled, "_cache"):  # Numba has no public way to survive a full quota
        compiled._cache = _OptionalCache(compiled._cache)
    return compiled


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper of a kernel. It cannot allocate, and so need not count references.

    Numba has no public switch for that, and counting them makes the search 2.5 times as slow.
    """
    return numba.njit(forceinline=True, _nrt=False, **_OPTIONS)(function)


@inline
def higher(value: Any, peak: Any) -> Any:
    """The larger float, if `peak` is not negative. `max` would compile to a slow masked store."""
    bits = max(np.float32(value).view(np.int32), np.float32(peak).view(np.int32))
    return np.int32(bits).view(np.float32)


@inline
def take_off(values: Any, first: Any, second: Any) -> None:
    for n in range(len(values)):
        values[n] -= first[n] * second[n]
