"""Known spectra from a table, and how they are brought onto a cube's axis."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u

from unmixcore.findings import reading
from unmixcore.findings.rule import Finding
from unmixcore.numerics.arrays import Floats
from unmixcore.readers.brightness import is_per_nothing, slope_of, tilt
from unmixcore.readers.fits.hdus import looks_like_fits
from unmixcore.readers.fits.spectral import rest_frequency
from unmixcore.readers.spectral_axis import KINDS, SpectralAxis, axis_doubts, kind_of_unit
from unmixcore.readers.tables.columns import Column, axis_and_spectra
from unmixcore.readers.tables.declared import columns_of, format_of, read_declared
from unmixcore.readers.tables.delimited import read_delimited
from unmixcore.readers.units import tidy
from unmixcore.text.decoding import read_text

NOTICEABLE_TILT = 0.01  # a band's relative width, from which the unit shows in a spectrum's shape


class KnownSpectra(NamedTuple):
    axis: SpectralAxis
    names: list[str]
    spectra: Floats  # (spectrum, channel), NaN where unknown
    units: Sequence[str] = ()  # of each spectrum, where they are known


def read_table(path: Path) -> KnownSpectra:
    with path.open("rb") as file:
        if looks_like_fits(file.read(8)):
            return _from_columns(*read_declared(path, "fits"))
    text = read_text(path)
    if form := format_of(text):
        return _from_columns(*read_declared(text, form))
    return _from_columns(read_delimited(text), {})


def in_memory(value: Any, channels: SpectralAxis | None) -> KnownSpectra:
    """A table, a DataFrame or a mapping of columns; else spectra in the rows of an array."""
    from astropy.table import Table

    if hasattr(value, "spectral_axis") and hasattr(value, "flux"):  # as specutils holds them
        rows = {f"spectrum {n}": row for n, row in enumerate(np.atleast_2d(value.flux))}
        value = {"spectral": value.spectral_axis.view(u.Quantity)} | rows
    elif hasattr(value, "reset_index") and hasattr(value, "columns"):  # pandas
        value = Table.from_pandas(value.rename(columns=str), index=value.index.name is not None)
    if isinstance(value, Table | Mapping) or getattr(getattr(value, "dtype", None), "names", None):
        return _from_columns(*columns_of(Table(value)))
    spectra: Floats = np.atleast_2d(np.ma.filled(np.ma.asarray(value, float), np.nan))
    if channels is None or spectra.shape[1:] != channels.values.shape:
        count = "" if channels is None else f" {len(channels.values)}"
        raise ValueError(
            f"its shape is {spectra.shape}, and its rows are not the cube's{count} channels"
        )
    names = [f"spectrum {n}" for n in range(len(spectra))]
    return KnownSpectra(
        channels, names, np.asarray(spectra), [str(getattr(value, "unit", ""))] * len(names)
    )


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


def on_cube(known: KnownSpectra, axis: SpectralAxis, unit: str) -> tuple[Floats, list[Finding]]:
    """The spectra on a cube's axis, with the shape that they have in its unit."""
    spectra, findings = resample(known, axis), axis_doubts(axis, known.axis)
    frequency = axis.frequencies
    # Without frequencies, an axis of velocities spans too little for any unit to matter.
    is_wide = frequency is not None and np.ptp(frequency) > NOTICEABLE_TILT * frequency.min()
    for theirs in dict.fromkeys(known.units):
        spectra[[own == theirs for own in known.units]] *= (factor := tilt(axis, theirs, unit))
        is_flux = slope_of(theirs) is not None or is_per_nothing(theirs)
        is_open = theirs != unit and None in (slope_of(theirs), slope_of(unit))
        if is_wide and np.ptp(factor):
            findings.append(reading.KNOWN_CONVERTED(theirs=theirs, ours=unit))
        elif is_wide and unit and is_flux and is_open:
            findings.append(reading.KNOWN_NOT_CONVERTED(theirs=theirs, ours=unit))
    return spectra, findings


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
    if kind in KINDS and kind_of_unit(position.unit) not in ("", kind_of_unit(KINDS[kind][1])):
        kind = ""
    cards = {str(key).upper(): value for key, value in meta.items() if value is not None}
    axis = SpectralAxis(
        position.values,
        tidy(position.unit),
        kind if kind in KINDS else "",
        rest_frequency(cards, []),
        meta.get("SPECSYS", ""),
    )
    # The tables that unmixcore writes hold spectra of unit area, and name the cube's unit apart.
    units = [tidy(str(cards.get("FLUX_UNIT") or cards.get("FLUXUNIT") or c.unit)) for c in spectra]
    values = np.array([c.values for c in spectra])
    return KnownSpectra(axis.as_stored(), [c.name for c in spectra], values, units)


def _convention(name: str) -> str:
    """A plain `wavelength` or `velocity` is meant as the cube means it."""
    marks = {"AWAV": "air|awav", "WAVE": "vac", "VRAD": "radio|v_?rad", "VOPT": "opt"}
    return next((kind for kind, mark in marks.items() if re.search(mark, name.lower())), "")
