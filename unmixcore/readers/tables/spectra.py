"""Known spectra from a table, and how they are brought onto a cube's axis."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats
from unmixcore.readers.fits.hdus import looks_like_fits
from unmixcore.readers.spectral_axis import KINDS, SpectralAxis, kind_of_name
from unmixcore.readers.tables.columns import Column, axis_and_spectra
from unmixcore.readers.tables.declared import format_of, read_declared
from unmixcore.readers.tables.delimited import read_delimited
from unmixcore.readers.units import tidy
from unmixcore.text.decoding import read_text


class KnownSpectra(NamedTuple):
    axis: SpectralAxis
    names: list[str]
    spectra: Floats  # (spectrum, channel), NaN where unknown


def read_table(path: Path) -> KnownSpectra:
    with path.open("rb") as file:
        if looks_like_fits(file.read(8)):
            return _from_columns(*read_declared(path, "fits"))
    text = read_text(path)
    if form := format_of(text):
        return _from_columns(*read_declared(text, form))
    return _from_columns(read_delimited(text), {})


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
    position, spectra = axis_and_spectra(columns)
    if not spectra:
        raise ValueError("it has no column of spectra")
    for column in (position, *spectra):
        if len(np.unique(position.values[np.isfinite(column.values + position.values)])) < 3:
            raise ValueError(f"column {column.name!r} has fewer than 3 values")
    kind = meta.get("SPECTYPE") or _convention(position.name)
    axis = SpectralAxis(
        position.values,
        tidy(position.unit),
        kind if kind in KINDS else "",
        meta.get("RESTFRQ"),
        meta.get("SPECSYS", ""),
    )
    return KnownSpectra(axis, [c.name for c in spectra], np.array([c.values for c in spectra]))


def _convention(name: str) -> str:
    """A plain `wavelength` or `velocity` is meant as the cube means it."""
    kind = "AWAV" if "air" in name.lower() else "WAVE" if "vac" in name.lower() else ""
    return kind or {"VRAD": "VRAD", "VOPT": "VOPT"}.get(kind_of_name(name), "")
