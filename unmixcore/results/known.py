"""The spectra that `--spectra` names: those of an earlier result, or of a table."""

import csv
from pathlib import Path

from unmixcore.exceptions import InputError
from unmixcore.readers.tables.spectra import KnownSpectra, read_table


def read_spectra(given: str) -> KnownSpectra:
    path = Path(given).expanduser()
    if not path.exists():
        raise InputError(f"{given}: there is no such file. Check --spectra.")
    try:
        known = _from_result(path) if path.is_dir() else read_table(path)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, csv.Error) as error:
        raise InputError(
            f"{given}: {str(error).rstrip('.')}. Give a result, or a table with the spectral axis "
            "in one column and a spectrum in each of the others."
        ) from None
    return known


def _from_result(path: Path) -> KnownSpectra:
    from unmixcore.results.zarr_store import open_result, result_axis

    result = open_result(path / "auto.zarr" if (path / "auto.zarr").is_dir() else path)
    if not result.sizes["component"]:
        raise ValueError("this result has no components")
    labels, unit = [str(n) for n in result["label"].values], result["noise_rms"].attrs["units"]
    return KnownSpectra(result_axis(result), labels, result["spectra"].values, [unit] * len(labels))
