"""The report's numbers and sentences."""

import math
import re
from typing import Any

from unmixcore.text.quantities import plural, with_error

_FIGURE = re.compile(r"\d+(?:\.\d+)?")
_SYMBOLS = {"um": "µm", "Angstrom": "Å"}


def typeset(unit: str) -> str:
    """A unit as it is printed in a paper."""
    unit = re.sub(r"\b(um|Angstrom)\b", lambda match: _SYMBOLS[match[1]], unit)
    return re.sub(r"\b(c?m|arcsec|arcmin|deg)2\b", r"\1²", unit).replace(" / ", "/")


def number(value: float | None, digits: int = 3) -> str:
    """To `digits` significant digits, and with an exponent only if it is very large or small."""
    if value is None or not math.isfinite(value):
        return "\N{EN DASH}"
    if value and 1e-3 <= abs(value) < 1e6:
        decimals = digits - 1 - _exponent(value)
        return f"{round(value, decimals):.{max(decimals, 0)}f}"
    return f"{value:.{digits}g}"


def measurement(value: float | None, error: float | None) -> str:
    """A value and its error, both rounded to the error's second digit."""
    if value is None or error is None or not (math.isfinite(value) and 0 < error < math.inf):
        return number(value, 4)
    return with_error(value, error).replace("+-", "±")


def split_reasons(reasons: list[str]) -> tuple[str, list[str]]:
    """The sentences that all of several reasons share, and what is then left of each.

    Where only figures differ, the shared sentence has their range, and each reason keeps its own.
    """
    if len(reasons) < 2:
        return "", reasons
    sentences = [
        {_FIGURE.sub("#", one): one for one in re.split(r"(?<=[.!?])\s+(?=[A-Z-])", reason)}
        for reason in reasons
    ]
    shared = []
    for form in [form for form in sentences[0] if all(form in own for own in sentences)]:
        versions = [own[form] for own in sentences]
        shared.append(_with_ranges(versions))
        for own in sentences:
            own[form] = _up_to_last_figure(own[form]) if len(set(versions)) > 1 else ""
    return " ".join(shared), [" ".join(filter(None, own.values())) for own in sentences]


def names(parts: list[dict[str, Any]]) -> str:
    """Such as "components 0, 2 and 3", or the labels of known spectra."""
    labels = [part["label"] for part in parts]
    numbered = len(parts) > 1 and labels == [f"component {part['component']}" for part in parts]
    *first, last = [str(part["component"]) for part in parts] if numbered else labels
    return "components " * numbered + (f"{', '.join(first)} and {last}" if first else last)


def reductions(channel_step: int, map_step: int, spacing: int, held: int) -> list[str]:
    """What was left out or averaged to keep the page small."""
    said = []
    if map_step > 1:
        said.append(f"Maps are binned {map_step} by {map_step} pixels.")
    if channel_step > 1:
        said.append(f"Spectra are binned by {channel_step} channels.")
    if spacing != 1:
        kept = (
            f"one in {spacing} along each side, and the brightest and worst fitted"
            if spacing
            else "the examples"
        )
        said.append(
            f"The spectra are thinned to {plural(held, 'pixel')}: {kept}. "
            "A click shows the nearest of them."
        )
    return said


def _with_ranges(versions: list[str]) -> str:
    places = zip(*map(_FIGURE.findall, versions), strict=True)
    ranges = (dict.fromkeys((min(seen, key=float), max(seen, key=float))) for seen in places)
    return _FIGURE.sub(lambda _: " to ".join(next(ranges)), versions[0])


def _up_to_last_figure(sentence: str) -> str:
    """The sentence without the clauses that follow its figures."""
    return re.sub(r"[,;] \D*$", ".", sentence)


def _exponent(value: float) -> int:
    return math.floor(math.log10(abs(value)))
