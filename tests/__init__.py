"""Gives Numba a cache for this very source, before anything imports it.

Numba only notices edits to a kernel's own file. After one to a shared helper, an option or a
constant, the tests would run machine code that a new installation never gets.
"""

import hashlib
import os
from pathlib import Path

_ROOT = Path(__file__).parents[1]
_SOURCES = (path.read_bytes() for path in sorted(_ROOT.glob("unmixcore/**/*.py")))
_DIGEST = hashlib.sha256(b"".join(s for s in _SOURCES if b"@kernel" in s or b"@inline" in s))
os.environ.setdefault("NUMBA_CACHE_DIR", str(_ROOT / ".numba_cache" / _DIGEST.hexdigest()[:12]))
