"""Columns of numbers in text, as spreadsheets and scripts save them."""

import csv
import re
from typing import NamedTuple

import numpy as np

from unmixcore.io.spectral_axis import kind_of_unit
from unmixcore.io.units import split_label
from unmixcore.numerics.arrays import Floats

_BLANK = {"", "nan", "na", "n/a", "#n/a", "null", "none", "--", "-"}


class Column(NamedTuple):
    name: str
    unit: str
    values: Floats


def read_delimited(text: str) -> list[Column]:
    """Columns of a CSV file with any common separator, title lines, a row of units or none."""
    lines = [
        (n, line)
        for n, line in enumerate(text.replace("\u2212", "-").split("\n"), 1)
        if line.strip(' \t,;|"')
    ]
    if not lines:
        raise ValueError("it is empty")
    middle = lines[len(lines) // 2][1].strip()
    separator = next((mark for mark in "\t;|," if mark in middle), " ")
    rows = [(n, _cells(line, separator)) for n, line in lines]
    decimal_comma = separator != "," and any(
        "," in cell for _, cells in rows[len(rows) // 2 :] for cell in cells
    )

    def number(cell: str) -> float | None:
        if cell.lower() in _BLANK:
            return np.nan
        try:
            return float(cell.replace(",", ".") if decimal_comma else cell)
        except ValueError:
            return None

    def is_data(cells: list[str]) -> bool:
        values = [number(cell) for cell in cells]
        return None not in values and sum(value == value for value in values) >= 2

    first = next((at for at, (_, cells) in enumerate(rows) if is_data(cells)), None)
    if first is None:
        raise ValueError("it has no row of numbers")
    width = len(rows[first][1])
    headings = [cells for _, cells in rows[:first] if len(cells) > 1]
    if headings and headings[-1][0] and number(headings[-1][0]) is not None:
        raise ValueError(f"line {rows[first - 1][0]} has a value that is not a number")
    units = [""] * width
    if len(headings) > 1 and any(kind_of_unit(cell.strip("[]()")) for cell in headings[-1]):
        units = [cell.strip("[]()") for cell in headings.pop()] + units
    names = headings[-1] if headings else [f"column_{n}" for n in range(width)]
    width = max(width, len(names))
    table = []
    for (line, raw), (_, cells) in zip(lines[first:], rows[first:], strict=True):
        if raw.lstrip().startswith("#") or cells == names:
            continue
        values = [number(cell) for cell in cells]
        if None in values:
            raise ValueError(
                f"line {line} has {cells[values.index(None)]!r} where a number should be"
            )
        if len(cells) != len(names) and (separator == " " or any(cells[len(names) :])):
            raise ValueError(f"line {line} has {len(cells)} values for {len(names)} columns")
        table.append((values + [np.nan] * width)[: len(names)])
    labels = [split_label(name) for name in names]
    return [
        Column(name, unit or units[n], values)
        for n, ((name, unit), values) in enumerate(
            zip(labels, np.array(table, float).T, strict=True)
        )
        if name or np.isfinite(values).any()
    ]


def _cells(line: str, separator: str) -> list[str]:
    line = line.lstrip("# ") if line.lstrip().startswith("#") else line
    if separator == " ":
        return re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", line)
    return [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    ]
