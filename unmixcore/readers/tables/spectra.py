"""Known spectra from a table, and how they are brought onto a cube's axis."""

import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats
from unmixcore.readers.fits.hdus import looks_like_fits
from unmixcore.readers.spectral_axis import KINDS, SpectralAxis, kind_of_unit
from unmixcore.readers.tables.delimited import Column, read_delimited
from unmixcore.readers.units import split_label, tidy
from unmixcore.text.decoding import read_text

_AXIS_NAME = re.compile(r"spectral|wave|lam|freq|vel|vlsr|vrad|energy|(v|nu|wl|x)$", re.IGNORECASE)
_COUNTER = re.compile(r"|#|chan(nel)?|index|row|id|unnamed.*", re.IGNORECASE)
_NOT_A_SPECTRUM = re.compile(
    r"(.*[_ ])?(lower|upper|err|error|unc|sigma|used)(_\d+)?|channel_width", re.IGNORECASE
)


class KnownSpectra(NamedTuple):
    axis: SpectralAxis
    names: list[str]
    spectra: Floats  # (spectrum, channel), NaN where unknown


def read_table(path: Path) -> KnownSpectra:
    return _from_columns(*_columns_of(path))


def resample(known: KnownSpectra, axis: SpectralAxis) -> Floats:
    """The spectra on `axis`, NaN beyond their range. Finer tables are averaged, not sampled."""
    position = axis.convert(known.axis)
    resampled = np.full((len(known.spectra), len(axis.values)), np.nan)
    for row, spectrum in zip(resampled, known.spectra, strict=True):
        good = np.isfinite(spectrum) & np.isfinite(position)
        x, inverse = np.unique(position[good], return_inverse=True)
        y = np.bincount(inverse, spectrum[good]) / np.bincount(inverse)
        covered = (axis.values >= 1.5 * x[0] - 0.5 * x[1]) & (
            axis.values <= 1.5 * x[-1] - 0.5 * x[-2]
        )
        low, high = (np.clip(axis.values + side * axis.widths, x[0], x[-1]) for side in (-0.5, 0.5))
        area = np.r_[0, np.cumsum(np.diff(x) * (y[1:] + y[:-1]) / 2)]
        finer = np.searchsorted(x, high) - np.searchsorted(x, low) >= 2
        mean = (np.interp(high, x, area) - np.interp(low, x, area)) / np.where(finer, high - low, 1)
        row[covered] = np.where(finer, mean, np.interp(axis.values, x, y))[covered]
    return resampled


def _from_columns(columns: list[Column], meta: dict[str, Any]) -> KnownSpectra:
    if len(columns) < 2:
        raise ValueError("it has no column of spectra")
    axes = [c for c in columns if _AXIS_NAME.match(c.name)] or [
        c for c in columns if kind_of_unit(c.unit)
    ]
    axes = axes or [c for c in columns if c.name.lower().startswith("chan")] or columns
    others = [
        c
        for c in columns
        if c is not axes[0]
        and not _COUNTER.fullmatch(c.name)
        and not _NOT_A_SPECTRUM.fullmatch(c.name)
        and not (_AXIS_NAME.match(c.name) and kind_of_unit(c.unit))
    ]
    if not others:
        raise ValueError("it has no column of spectra")
    for column in (axes[0], *others):
        if len(np.unique(axes[0].values[np.isfinite(column.values + axes[0].values)])) < 3:
            raise ValueError(f"column {column.name!r} has fewer than 3 values")
    kind = meta.get("SPECTYPE") or ("AWAV" if "air" in axes[0].name.lower() else "")
    axis = SpectralAxis(
        axes[0].values,
        tidy(axes[0].unit),
        kind if kind in KINDS else "",
        meta.get("RESTFRQ"),
        meta.get("SPECSYS", ""),
    )
    return KnownSpectra(axis, [c.name for c in others], np.array([c.values for c in others]))


def _columns_of(path: Path) -> tuple[list[Column], dict[str, Any]]:
    from astropy.table import Table

    with path.open("rb") as file:
        is_fits = looks_like_fits(file.read(8))
    text = "" if is_fits else read_text(path)
    if not is_fits and not text.lstrip().startswith("# %ECSV"):
        return read_delimited(text), {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table = (
            Table.read(path, format="fits")
            if is_fits
            else Table.read(text.lstrip(), format="ascii.ecsv")
        )
    columns = []
    for column in table.itercols():
        if column.dtype.kind in "fiu":
            name, unit = split_label(column.name)
            values: Floats = np.ma.filled(np.ma.array(column, dtype=float), np.nan)
            values = values[0].T if len(table) == 1 and values.ndim > 1 else values  # one long row
            parts = values.reshape(len(values), -1).T
            for n, part in enumerate(parts, 1):
                columns.append(
                    Column(
                        name if len(parts) == 1 else f"{name}_{n}",
                        str(column.unit or unit),
                        np.asarray(part),
                    )
                )
    if not columns:
        raise ValueError("it has no numeric column")
    return columns, dict(table.meta)
