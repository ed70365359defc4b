"""Columns of numbers in text, as spreadsheets and scripts save them."""

import csv
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats
from unmixcore.readers.spectral_axis import kind_of_unit
from unmixcore.readers.units import parse_unit, split_label

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?", re.IGNORECASE)
_BLANK = {"", "nan", "na", "n/a", "#n/a", "null", "none", "--", "-"}


class Column(NamedTuple):
    name: str
    unit: str
    values: Floats


class _Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool


def read_delimited(text: str) -> list[Column]:
    """The numeric columns of a table with any common separator, under any title and headings."""
    rows = _rows(unicodedata.normalize("NFKC", text).replace("\u2212", "-"))
    # The data begin with the first row that is mostly numbers.
    first = next((n for n, row in enumerate(rows) if _is_data(row)), None)
    if first is None:
        raise ValueError("it has no row of numbers")
    names, units = _headings(rows[:first], len(rows[first].cells))
    body = [row for row in rows[first:] if not row.is_comment and row.cells != names]
    for row in body:
        if len(row.cells) < len(names) or any(row.cells[len(names) :]):
            raise ValueError(
                f"line {row.line} has {len(row.cells)} values for {len(names)} columns"
            )
    has_points = any("." in cell and _NUMBER.fullmatch(cell) for row in body for cell in row.cells)
    columns = []
    for n, (heading, unit) in enumerate(zip(names, units, strict=False)):
        if any(_NUMBER.fullmatch(row.cells[n]) for row in body):  # else it holds notes
            name, own_unit = split_label(heading)
            values = [_number(row.cells[n], row.line, has_points) for row in body]
            columns.append(Column(name, own_unit or unit, np.array(values)))
    return columns


def _rows(text: str) -> list[_Row]:
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    if not lines:
        raise ValueError("it is empty")
    middle = lines[len(lines) // 2][1].strip()
    separator = next((mark for mark in "\t;|," if mark in middle), " ")
    return [
        _Row(n, _cells(line, separator), bool(re.match(r"\s*#(?![A-Z/0]+[!?]|N/A)", line)))
        for n, line in lines
    ]


def _is_data(row: _Row) -> bool:
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in row.cells)
    words = sum(cell.lower() not in _BLANK for cell in row.cells) - numbers
    return not row.is_comment and numbers >= max(words, 1) and len(row.cells) > 1


def _headings(rows: list[_Row], width: int) -> tuple[list[str], list[str]]:
    """Names and units from the last rows above the data that have several cells."""
    headings = [row.cells for row in rows if len(row.cells) > 1]
    units = [""] * width
    if len(headings) > 1:
        last = [cell.strip("[]()") for cell in headings[-1]]
        if any(map(kind_of_unit, last[:1])) or all(parse_unit(cell) is not None for cell in last):
            units = last + units
            headings.pop()
    return headings[-1] if headings else [f"column_{n}" for n in range(width)], units


def _number(cell: str, line: int, has_points: bool) -> float:
    if cell.lower() in _BLANK:
        return np.nan
    if not _NUMBER.fullmatch(cell) or (has_points and "," in cell):
        raise ValueError(f"line {line} has {cell!r} where a number should be")
    return float(cell.lower().replace(",", ".").replace("d", "e"))


def _cells(line: str, separator: str) -> list[str]:
    line = line.lstrip("# ") if line.lstrip().startswith("#") else line
    if separator == " ":
        return re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", line)
    return [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    ]
