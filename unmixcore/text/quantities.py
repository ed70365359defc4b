"""Sizes and durations, as people type and read them."""

import math
import re
from collections.abc import Sequence
from pathlib import PurePath

_BYTES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_BYTES |= {"ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
_SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}


def parse_size(text: str) -> int:
    """Bytes in a size such as 500MB or 2 GiB."""
    match = re.fullmatch(r"(\d+\.?\d*)\s*([kmgt]i?)?b?", text.strip().lower())
    if not match:
        raise ValueError("should be a size, such as 500MB or 2GB")
    return int(float(match[1]) * _BYTES[match[2] or ""])


def parse_duration(text: str) -> float:
    """Seconds in a duration such as 90s, 10m, 6h or 30d."""
    match = re.fullmatch(r"(\d+\.?\d*)\s*(min|[smhdw])?", text.strip().lower())
    if not match:
        raise ValueError("should be a duration, such as 90s, 10m, 6h or 30d")
    return float(match[1]) * _SECONDS[match[2] or ""]


def format_size(size: float) -> str:
    for prefix in "tgmk":
        if size >= _BYTES[prefix]:
            return f"{size / _BYTES[prefix]:.1f} {prefix.upper().replace('K', 'k')}B"
    return f"{size:.0f} B"


def with_error(value: float, error: float | None) -> str:
    """A value with the digits that two of its error's justify, such as 12.3 +- 1.5."""
    if not error or not math.isfinite(value + error):
        return f"{value:.4g}"
    last = math.floor(math.log10(error)) - 1
    first = math.floor(math.log10(max(abs(value), error)))
    power = 0 if -3 <= first <= 5 else first
    digits = min(max(power - last, 0), 7)
    pair = " +- ".join(f"{round(v, -last) / 10**power:.{digits}f}" for v in (value, error))
    return f"({pair})e{power}" if power else pair


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(names: Sequence[str], most: int = 4) -> str:
    """Such as "a, b and c". Paths are cut to their names, and a long list to its start."""
    short = [PurePath(name).name if PurePath(name).is_absolute() else name for name in names]
    if len(short) > most:
        short[most - 1 :] = [plural(len(short) - most + 1, "other")]
    return " and ".join(filter(None, [", ".join(short[:-1]), *short[-1:]]))


def headline(sources: int) -> str:
    return plural(sources, "component") if sources else "no source"
