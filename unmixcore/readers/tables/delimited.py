"""Columns of numbers in text, as spreadsheets and scripts save them."""

import csv
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from unmixcore.readers.spectral_axis import kind_of_unit
from unmixcore.readers.tables.columns import Column, is_axis_name
from unmixcore.readers.units import parse_unit, split_brackets

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?", re.IGNORECASE)
_COMMENT = re.compile(r"\s*([%!]|#(?![A-Z/0]+[!?]|N/A))")  # but not a spreadsheet's #DIV/0!
# A unit in brackets belongs to the word before it, unless that is one too.
_SPACED_CELL = r'"[^"]*"|[(\[][^)\]]*[)\]](?!\S)|\S+(?: [(\[][^)\]]*[)\]])?'
_BLANK = {"", "nan", "na", "n/a", "#n/a", "null", "none", "--", "-"}
_NO_UNIT = re.compile(r"[-=:+.\u2013\u2014]*|none|n/a|arb.*|a\.u\.|norm.*|unitless", re.IGNORECASE)
_PROSE = {"is", "are", "in", "of", "the", "and", "from", "for", "with", "by", "to", "on"}
_SERIES = ("component", "label")  # what names the spectra in a result


class _Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool


def read_delimited(text: str) -> list[Column]:
    """The numeric columns of a table with any common separator, under any title and headings."""
    rows = _upright(_rows(unicodedata.normalize("NFKC", text).replace("\u2212", "-")))
    first = next((n for n in range(len(rows)) if _begins_data(rows, n)), None)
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
        if any(_NUMBER.fullmatch(row.cells[n]) for row in body):  # else it holds findings
            name, own_unit = split_brackets(heading)
            values = [_number(row.cells[n], row.line, has_points) for row in body]
            columns.append(Column(name, own_unit or unit, np.array(values)))
    return _unstacked(columns)


def _rows(text: str) -> list[_Row]:
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    if not lines:
        raise ValueError("it is empty")
    plain = [line for _, line in lines if not _COMMENT.match(line)] or [""]
    middle = plain[len(plain) // 2].strip()
    separator = next((mark for mark in "\t;|," if mark in middle), " ")
    return [_Row(n, _cells(line, separator), bool(_COMMENT.match(line))) for n, line in lines]


def _upright(rows: list[_Row]) -> list[_Row]:
    """A table with a row for each spectrum, turned to have a column for each."""
    table = [row for row in rows if not row.is_comment]
    if len(table) < 2 or any(len(row.cells) != len(table[0].cells) for row in table):
        return rows
    corner, *positions = table[0].cells
    if len(positions) < 3 or not all(map(_NUMBER.fullmatch, positions)):
        return rows
    is_series = corner.lower() in _SERIES
    if not is_series and any(_NUMBER.fullmatch(row.cells[0]) for row in table):
        return rows
    turned = [list(cells) for cells in zip(*(row.cells for row in table), strict=True)]
    turned[0][0] = corner if is_axis_name(corner) or kind_of_unit(corner) else "spectral"
    return [_Row(table[0].line, cells, False) for cells in turned]


def _unstacked(columns: list[Column]) -> list[Column]:
    """A result's spectra as `to_dataframe` lists them, one under another, put side by side."""
    named = {column.name: column for column in columns}
    if not {"component", "spectral", "spectra"} <= set(named):
        return columns
    component, axis, spectra = (named[name] for name in ("component", "spectral", "spectra"))
    members = {f"{n:g}": component.values == n for n in np.unique(component.values)}
    positions = [axis.values[member] for member in members.values()]
    if not all(np.array_equal(position, positions[0]) for position in positions):
        raise ValueError("its components are not on the same channels")
    return [
        axis._replace(values=positions[0]),
        *(Column(name, spectra.unit, spectra.values[member]) for name, member in members.items()),
    ]


def _begins_data(rows: list[_Row], n: int) -> bool:
    """Whether a row is mostly numbers, and those are not the names of its columns."""
    cells = rows[n].cells
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]
    words = [cell for cell in cells if cell.lower() not in _BLANK and cell not in numbers]
    if rows[n].is_comment or len(cells) < 2 or len(numbers) < max(len(words), 1):
        return False
    below = rows[min(n + 1, len(rows) - 1)].cells
    above_numbers = [a for a, b in zip(cells, below, strict=False) if a in words and b != a]
    if any(is_axis_name(word) or kind_of_unit(word) for word in above_numbers):
        return False
    is_first = not any(len(row.cells) == len(cells) and not row.is_comment for row in rows[:n])
    if is_first and cells[0] in words and _NUMBER.fullmatch(below[0]):
        return False
    # pandas numbers the columns that have no name.
    counted = len(numbers) > 1 and numbers == [str(k) for k in range(len(numbers))]
    return not (is_first and counted and not all(map(str.isdigit, below)))


def _headings(rows: list[_Row], width: int) -> tuple[list[str], list[str]]:
    """Names and units from the rows above the data, which may also hold titles and remarks."""
    rows = [row for row in rows if len(row.cells) > 1]
    plain = [n for n, row in enumerate(rows) if not row.is_comment and len(row.cells) == width]
    if plain:  # then comments below it are remarks, unless they give units
        rows = [row for n, row in enumerate(rows) if n <= plain[-1] or _is_units(row)]
    units = [""] * width
    while len(rows) > 1 and len(rows[-2].cells) >= len(rows[-1].cells) and _is_units(rows[-1]):
        stated = [cell.strip("[]()") for cell in rows.pop().cells] + [""] * width
        units = ["" if _NO_UNIT.fullmatch(s) else s for s in stated] if not any(units) else units

    def likelihood(row: _Row) -> tuple[bool, ...]:
        fits = len(row.cells) == width or (not any(row.cells[width:]) and len(row.cells) > width)
        return fits, not row.is_comment, not _is_prose(row), any(map(is_axis_name, row.cells))

    heading = max(reversed(rows), key=likelihood, default=None)
    if heading is not None:
        fits, is_plain, is_terse, names_axis = likelihood(heading)
        # One that does not fit is kept if it may be meant, so that the mismatch is reported.
        if is_plain or (is_terse and (fits or names_axis)):
            return heading.cells[:width] if fits else heading.cells, units
    return [f"column_{n}" for n in range(width)], units


def _is_units(row: _Row) -> bool:
    cells = [cell.strip("[]()") for cell in row.cells]
    if is_axis_name(row.cells[0]) or _is_prose(row):
        return False
    return bool(kind_of_unit(cells[0])) or all(
        _NO_UNIT.fullmatch(cell) or parse_unit(cell) is not None for cell in cells
    )


def _is_prose(row: _Row) -> bool:
    return row.is_comment and not _PROSE.isdisjoint(" ".join(row.cells).split())


def _number(cell: str, line: int, has_points: bool) -> float:
    if cell.lower() in _BLANK:
        return np.nan
    if not _NUMBER.fullmatch(cell) or (has_points and "," in cell):
        raise ValueError(f"line {line} has {cell!r} where a number should be")
    return float(cell.lower().replace(",", ".").replace("d", "e"))


def _cells(line: str, separator: str) -> list[str]:
    line = line.lstrip("#%! ") if _COMMENT.match(line) else line
    line = line.strip().strip("|") if separator == "|" else line
    if separator == " ":
        return [cell.strip('"') for cell in re.findall(_SPACED_CELL, line)]
    return [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    ]
