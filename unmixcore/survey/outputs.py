"""Replace the files that every round writes anew, and lose nothing that the user put in them."""

import logging
from pathlib import Path

import xxhash

from unmixcore.engine import atomic
from unmixcore.results import folder

MARKS = ".unmix-survey-written.json"

_log = logging.getLogger("unmixcore")


def rewrite(path: Path, text: str, sign: bytes) -> None:
    """Write `text`. What stood there is kept under another name, unless we wrote just that.

    Release 0.1.0 left no marks, so its files are known by holding `sign`.
    """
    marks = folder.read_json(path.with_name(MARKS)).get("marks", {})
    old = path.read_bytes() if path.is_file() else b""
    is_ours = _digest(old) in marks[path.name] if path.name in marks else sign in old
    if old and not is_ours:
        kept = keep_copy(path)
        _log.warning(f"warning: {path} was not as unmix left it, and is kept as {kept.name}.")
    # The marks come first and know the old and the new, so a kill leaves nothing unknown.
    new = text.encode(errors="backslashreplace")
    marks[path.name] = [_digest(old)] * is_ours + [_digest(new)]
    atomic.write_text(path.with_name(MARKS), atomic.to_json({"format_version": 1, "marks": marks}))
    atomic.write_text(path, text)


def keep_copy(path: Path, tag: str = "") -> Path:
    """A copy beside `path`, named by `tag` or else by its content."""
    content = path.read_bytes()
    kept = path.with_stem(f"{path.stem}-{tag or 'edited-' + _digest(content)[:8]}")
    atomic.write_bytes(kept, content)
    return kept


def _digest(content: bytes) -> str:
    return xxhash.xxh3_64_hexdigest(content)
