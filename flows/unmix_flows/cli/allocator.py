"""Have glibc keep freed arrays for the next ones, in the command's own process.

By default each large array is mapped afresh, and the kernel clears its pages one fault at a time.
That was a fifth of the time on a large cube, and a heap for each thread raised the peak as well.
"""

import ctypes
import os
from contextlib import suppress

_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8  # from malloc.h
KEPT_BYTES = 512 << 20  # at the heap's end, beyond which memory goes back to the system


def reuse_freed_memory() -> None:
    """Call it before any thread starts. Other C libraries, and the user's own tuning, stand."""
    if any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ):
        return
    with suppress(ValueError, OSError, AttributeError):
        if os.confstr("CS_GNU_LIBC_VERSION"):
            for option, value in ((_ARENA_MAX, 1), (_MMAP_MAX, 0), (_TRIM_THRESHOLD, KEPT_BYTES)):
                ctypes.CDLL(None).mallopt(option, value)
