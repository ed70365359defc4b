"""An interrupt can land on any line, and the library that it hits may raise another error for it.

Prefect does so while it sets a task up, and Numba while it calls back into Python. Taken at its
word, that error would be recorded as the cube's failure, and a survey would go on without it.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager


def is_interrupt(error: BaseException | None) -> bool:
    """Ctrl-C, or the exception by which Prefect passes on a signal."""
    is_signal = not isinstance(error, Exception) and hasattr(error, "signal")
    return is_signal or isinstance(error, KeyboardInterrupt)


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise an interrupt in place of any error that it caused within the block."""
    seen = {id(sys.exception())}  # the caller may be handling an earlier interrupt
    try:
        yield
    except Exception as error:
        origin: BaseException | None = error
        while origin is not None and id(origin) not in seen:
            if is_interrupt(origin):
                raise origin from None
            seen.add(id(origin))
            origin = origin.__cause__ or origin.__context__
        raise
