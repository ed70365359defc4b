"""The shared spectra that stand in a joint survey's folder."""

from pathlib import Path
from typing import TYPE_CHECKING

from unmixcore.survey.ledger import SHARED_SPECTRA

if TYPE_CHECKING:
    from unmixcore.results.shared import SharedSpectra


def standing_spectra(out: Path) -> "SharedSpectra | None":
    """None if there is no table. One that is damaged raises `SetupError`."""
    if not (out / SHARED_SPECTRA).exists():
        return None
    from unmixcore.results.shared import read_shared  # which a plain survey need not wait for

    return read_shared(out / SHARED_SPECTRA)
