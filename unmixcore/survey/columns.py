"""Rows of plain values as an ECSV table, which astropy and TOPCAT open."""

import io
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

_FORMULA = re.compile(r"\s*[=+@-]")


class Column(NamedTuple):
    kind: type
    meaning: str
    unit: str | None = None


def is_known(value: Any) -> bool:
    return value is not None and not (isinstance(value, float) and math.isnan(value))


def ecsv(columns: Mapping[str, Column], rows: Sequence[dict[str, Any]]) -> str:
    from astropy.table import MaskedColumn, Table

    table, text = Table(meta={"format_version": 1}), io.StringIO()
    for name, (kind, meaning, unit) in columns.items():
        mask = [not is_known(row.get(name)) for row in rows]
        values = [
            kind() if masked else as_text(row[name], _FORMULA.match)
            for row, masked in zip(rows, mask, strict=True)
        ]
        table[name] = MaskedColumn(values, mask=mask, dtype=kind, description=meaning, unit=unit)
    table.write(text, format="ascii.ecsv")
    return text.getvalue()


def as_text(value: Any, would_change: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from evaluating a cell."""
    return f"'{value}" if isinstance(value, str) and would_change(value) else value
