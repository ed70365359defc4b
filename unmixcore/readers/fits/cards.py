"""A header as a plain mapping, with old spellings brought up to date."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from astropy.io import fits

from unmixcore.exceptions import InputError
from unmixcore.readers.spectral_axis import kind_of_unit

Cards = Mapping[str, Any]

_GIPSY_BEAM = (("BMAJ", "BMMAJ", 3600), ("BMIN", "BMMIN", 3600), ("BPA", "BMPA", 1))


def cards_of(header: fits.Header) -> dict[str, Any]:
    """The cards that can be read, and those that older packages imply in comments."""
    cards: dict[str, Any] = {}
    implied: dict[str, Any] = {}
    for card in header.cards:
        try:
            value = card.value
        except fits.VerifyError:
            card.verify("silentfix+ignore")
            value = card.value
        if isinstance(value, int | float | str) and card.keyword not in ("COMMENT", "HISTORY", ""):
            cards.setdefault(re.sub(r"^(PC|CD)0+(\d)_?0+(\d)$", r"\1\2_\3", card.keyword), value)
        if axis := re.fullmatch(r"CRVAL(\d)", card.keyword):
            unit = re.search(r"[\[(](.+?)[\])]", card.comment)
            if unit and kind_of_unit(unit[1]):
                implied[f"CUNIT{axis[1]}"] = unit[1]
    for line in header.get("HISTORY", ()):  # where AIPS keeps its beam
        if beam := re.search(r"CLEAN BMAJ=\s*(\S+)\s+BMIN=\s*(\S+)\s+BPA=\s*(\S+)", line):
            implied |= zip(("BMAJ", "BMIN", "BPA"), beam.groups(), strict=True)
    for key, theirs, per_degree in _GIPSY_BEAM if "BMAJ" not in cards else ():
        if isinstance(cards.get(theirs), int | float):
            implied[key] = cards[theirs] / per_degree
    return implied | cards


def text(cards: Cards, key: str) -> str:
    return str(cards.get(key, "")).strip()


def number(cards: Cards, key: str, default: float) -> float:
    """A numeric card, also when it was written as a string."""
    with suppress(ValueError):
        if math.isfinite(value := float(str(cards.get(key, default)).upper().replace("D", "E"))):
            return value
    raise InputError(f"the card {key} = {cards[key]!r} is not a number. Correct it")
