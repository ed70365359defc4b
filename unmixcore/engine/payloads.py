"""Jobs as they travel to dask workers, which open them only if they have the sender's code.

A worker with another version would unpickle names to its own functions, and either give other
numbers or die. So a job is plain bytes, beside a check that needs nothing of ours to run.
"""

import os
import pickle
import weakref
from collections.abc import Callable, Sequence
from typing import Any

Payload = list[Any]  # arrays of bytes: a pickle, then the arrays that it refers to

_opened: dict[int, Any] = {}


def pack(content: Any) -> Payload:
    """Arrays stay out of the pickle, so that neither side copies them."""
    import cloudpickle
    import numpy as np

    buffers: list[pickle.PickleBuffer] = []
    pickled = cloudpickle.dumps(content, protocol=5, buffer_callback=buffers.append)
    return [np.frombuffer(part, np.uint8) for part in (pickled, *(b.raw() for b in buffers))]


def unpack(payload: Payload) -> Any:
    """The content, unpickled once for as long as this worker holds the payload."""
    pickled, *buffers = payload
    if id(pickled) not in _opened:
        _opened[id(pickled)] = pickle.loads(pickled, buffers=buffers)
        weakref.finalize(pickled, _opened.pop, id(pickled), None)
    return _opened[id(pickled)]


def _portable() -> tuple[Callable[..., Any], ...]:
    """Nested functions are pickled by value. These must use no global of this package."""

    def installed() -> str:
        try:
            import unmixcore.version
        except ImportError:
            return "no unmixcore"
        name = f"unmixcore {unmixcore.version.__version__}"
        try:
            from unmixcore.engine.identity import code_digest
        except ImportError:
            return name
        return f"{name} (code {code_digest()[:8]})"

    def inspect(paths: Sequence[str]) -> tuple[str, list[str]]:
        return installed(), [path for path in paths if not os.access(path, os.R_OK)]

    def run(function: Payload, argument: Payload, expected: str) -> tuple[str, str, Any]:
        from distributed import get_worker

        if (found := installed()) != expected:
            return get_worker().address, found, None
        from unmixcore.engine.payloads import unpack

        return get_worker().address, found, unpack(function)(unpack(argument))

    return installed, inspect, run


installed, inspect_worker, run_if_same = _portable()
