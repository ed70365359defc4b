"""The shared spectra that stand in a joint survey's folder."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from unmixcore.exceptions import SetupError
from unmixcore.results import folder
from unmixcore.survey.ledger import SHARED_SPECTRA

if TYPE_CHECKING:
    from unmixcore.results.shared import SharedSpectra


def standing_spectra(out: Path) -> "SharedSpectra | None":
    """None if there is no table. One that is damaged raises `SetupError`."""
    if not (out / SHARED_SPECTRA).exists():
        return None
    from unmixcore.results.shared import read_shared  # which a plain survey need not wait for

    return read_shared(out / SHARED_SPECTRA)


def check_not_lost(out: Path, names: Iterable[str]) -> None:
    """Without its table, a round would replace a joint survey's numbers by others."""
    for name in names:
        results = folder.read_json(out / name / "run.json").get("results", {})
        if digests := [r["joint"]["spectra"] for r in results.values() if "joint" in r]:
            raise SetupError(
                f"{out / SHARED_SPECTRA}: it is gone, and {name} was mapped with its spectra "
                f"(digest {digests[0]}). Restore it, find the spectra anew with --refit, or choose "
                "another --out."
            )
