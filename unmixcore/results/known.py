"""The spectra that `--spectra` names: those of an earlier result, or of a table."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from unmixcore.exceptions import InputError
from unmixcore.given import Held
from unmixcore.readers.spectral_axis import SpectralAxis
from unmixcore.readers.tables.spectra import KnownSpectra, in_memory, read_table


def read_spectra(given: str, channels: SpectralAxis | None = None) -> KnownSpectra:
    """An array without an axis is taken to lie on `channels`."""
    path = Path(given).expanduser()
    if not isinstance(given, Held) and not path.exists():
        raise InputError(f"{given}: there is no such file. Check --spectra.")
    try:
        if isinstance(given, Held):
            known = _from_object(given.value, channels)
        else:
            known = _from_folder(path) if path.is_dir() else read_table(path)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, csv.Error) as error:
        raise InputError(
            f"{given}: {str(error).rstrip('.')}. Give a result, or a table with the spectral axis "
            "in one column and a spectrum in each of the others."
        ) from None
    return known


def _from_object(value: Any, channels: SpectralAxis | None) -> KnownSpectra:
    if "component" in getattr(value, "coords", ()) and "spectral" in value.coords:
        return _from_result(
            value.expand_dims("component") if not value["component"].ndim else value
        )
    return in_memory(value, channels)


def _from_folder(path: Path) -> KnownSpectra:
    from unmixcore.results.zarr_store import open_result

    return _from_result(open_result(path / "auto.zarr" if (path / "auto.zarr").is_dir() else path))


def _from_result(result: Any) -> KnownSpectra:
    """A result, or its `spectra` alone, which do not know the cube's unit."""
    from unmixcore.results.zarr_store import result_axis

    if not result.sizes["component"]:
        raise ValueError("this result has no components")
    is_whole = hasattr(result, "data_vars")
    spectra = (result["spectra"] if is_whole else result).transpose("component", "spectral")
    labels = [
        str(n)
        for n in np.ravel(result["label" if is_whole or "label" in result.coords else "component"])
    ]
    units = [result["noise_rms"].attrs["units"]] * len(labels) if is_whole else []
    return KnownSpectra(result_axis(result).as_stored(), labels, spectra.values, units)
