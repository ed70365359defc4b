"""The spectra that a joint analysis found, and the table in which a survey keeps them."""

import io
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xxhash

from unmixcore.engine import atomic
from unmixcore.exceptions import SetupError
from unmixcore.numerics.arrays import Floats
from unmixcore.readers.spectral_axis import SpectralAxis

FORMAT_VERSION = 1
_ENDINGS = ("", "_lower", "_upper")


class SharedSpectra(NamedTuple):
    axis: SpectralAxis  # at rest
    widths: Floats
    curves: Floats  # (3, component, channel): spectra that integrate to one, then their bounds
    # flux_unit, interval, verdicts, reasons, area_error, mixing, count, cubes (their names),
    # finest_channel, warnings
    facts: dict[str, Any]

    @property
    def labels(self) -> list[str]:
        return [f"shared {n}" for n in range(self.curves.shape[1])]

    @property
    def digest(self) -> str:
        """The same for the same spectra, so that results can say which they were mapped with."""
        numbers = np.r_[self.axis.values, self.widths, self.curves.ravel()]
        return xxhash.xxh3_64_hexdigest(numbers.astype("<f8").tobytes())


def write_shared(shared: SharedSpectra, path: Path) -> None:
    """As a table that `--spectra` reads too."""
    from astropy.table import Table

    axis, text = shared.axis, io.StringIO()
    cards = {"SPECTYPE": axis.kind, "RESTFRQ": axis.rest_frequency, "SPECSYS": axis.frame}
    meta = {"format_version": FORMAT_VERSION, "spectral_unit": axis.unit, "digest": shared.digest}
    table = Table(meta=meta | cards | shared.facts)
    table["spectral"], table["channel_width"] = axis.values, shared.widths
    table["spectral"].unit = table["channel_width"].unit = axis.unit or None
    for label, curves in zip(shared.labels, shared.curves.swapaxes(0, 1), strict=True):
        for ending, values in zip(_ENDINGS, curves, strict=True):
            table[label.replace(" ", "_") + ending] = values
    table.write(text, format="ascii.ecsv")
    atomic.write_text(path, text.getvalue())


def read_shared(path: Path) -> SharedSpectra:
    from astropy.table import Table

    try:
        table = Table.read(path.read_text("utf-8"), format="ascii.ecsv")
        facts = dict(table.meta)
        if facts.pop("format_version") > FORMAT_VERSION:
            raise ValueError("they are from a newer unmixcore")
        unit, kind, rest, frame, digest = map(
            facts.pop, ("spectral_unit", "SPECTYPE", "RESTFRQ", "SPECSYS", "digest")
        )
        values, widths, *curves = (np.asarray(column, float) for column in table.itercols())
        stacked = np.reshape(curves, (-1, len(_ENDINGS), len(values))).swapaxes(0, 1)
        shared = SharedSpectra(
            SpectralAxis(values, unit, kind, rest, frame).as_stored(), widths, stacked, facts
        )
        if shared.digest != digest:
            raise ValueError("the table was changed or cut short")
    except (OSError, ValueError, KeyError, TypeError) as error:
        cause = (str(error).splitlines() or [""])[0].rstrip(".")
        raise SetupError(
            f"{path}: the shared spectra cannot be read ({cause}). Restore the file, or find them "
            "anew with --refit."
        ) from None
    return shared
