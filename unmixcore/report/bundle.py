"""The report's scripts as one text, for a page that may load nothing.

The files in scripts/ are ordinary ES modules. They keep to named imports from each other, an
`export` before a declaration, and top-level names that differ, so that joining them is enough.
"""

import re
from functools import cache
from importlib.resources import files

_IMPORT = re.compile(r'^import \{[^}]*\} from "\./([\w-]+\.js)";\n', re.MULTILINE)
_EXPORT = re.compile(r"^export ", re.MULTILINE)


@cache
def bundle(entry: str) -> str:
    """A module, after all that it imports."""
    joined: dict[str, str] = {}

    def add(name: str) -> None:
        if name not in joined:
            source = (files("unmixcore.report") / "scripts" / name).read_text(encoding="utf-8")
            for dependency in _IMPORT.findall(source):
                add(dependency)
            joined[name] = f"// {name}\n" + _EXPORT.sub("", _IMPORT.sub("", source))

    add(entry)
    return "\n".join(joined.values())
