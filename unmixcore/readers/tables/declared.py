"""Tables in a format that declares its columns, which astropy reads."""

import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from unmixcore.numerics.arrays import Floats
from unmixcore.readers.tables.columns import Column
from unmixcore.readers.units import split_brackets

# astropy's own guessing would take a title for the heading, so each is known by its signature.
_SIGNATURES = {
    "ascii.ecsv": r"\A# %ECSV",
    "votable": r"\A<(?s:.*?)<VOTABLE",
    "ascii.ipac": r"\A(\\.*\n|\s*\n)*\|.*\|[ \t]*\n(\|.*\n)*[ \t]+[-+.\dn]",
    "ascii.cds": r"(?m)^ *Byte-by-byte Description",
    "ascii.rdb": r"\A(#.*\n)*[^#\n]*\t.*\n\d*[NS](\t\d*[NS])+\n",
    "ascii.sextractor": r"\A# +1 +[A-Z_]+\b.*\n# +2 +[A-Z_]+\b",
    "ascii.aastex": r"\\begin\{deluxetable",
    "ascii.latex": r"\\begin\{tabular",
}


def format_of(text: str) -> str | None:
    start = text.lstrip()[:100_000]
    return next((name for name, mark in _SIGNATURES.items() if re.search(mark, start)), None)


def read_declared(source: Path | str, form: str) -> tuple[list[Column], dict[str, Any]]:
    """The numeric columns and the metadata of a FITS file, or of text in one of the formats."""
    from astropy.table import Table

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if isinstance(source, Path):
            table = Table.read(source, format=form)
        elif form == "votable":
            table = Table.read(io.BytesIO(source.lstrip().encode()), format=form)
        else:
            table = Table.read(source.lstrip().splitlines(), format=form, guess=False)
    return columns_of(table)


def columns_of(table: Any) -> tuple[list[Column], dict[str, Any]]:
    """The numeric columns and the metadata of an astropy Table."""
    columns = []
    for column in table.itercols():
        if column.dtype.kind in "fiu":
            name, unit = split_brackets(column.name)
            values: Floats = np.ma.filled(np.ma.array(column, dtype=float), np.nan)
            values = values[0].T if len(table) == 1 and values.ndim > 1 else values  # one long row
            parts = np.asarray(values).reshape(len(values), -1).T
            names = [name] if len(parts) == 1 else [f"{name}_{n + 1}" for n in range(len(parts))]
            unit = _spelled(column.unit) or unit
            columns += [Column(name, unit, part) for name, part in zip(names, parts, strict=True)]
    return columns, dict(table.meta)


def _spelled(unit: Any) -> str:
    """The CDS and VO formats write the angstrom as 0.1nm."""
    text = str(unit or "")
    return "Angstrom" if text.replace(" ", "") == "0.1nm" else text
