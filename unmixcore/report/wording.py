"""The report's numbers, and what it says of its own size."""

import math
import re

from unmixcore.results.typesetting import power_of_ten
from unmixcore.text.quantities import plural, with_error

MISSING, TIMES = "\N{EN DASH}", "\N{MULTIPLICATION SIGN}"


def number(value: float | None, digits: int = 3) -> str:
    """To `digits` significant digits, and with an exponent only if it is very large or small."""
    if value is None or not math.isfinite(value):
        return MISSING
    if value and 1e-3 <= abs(value) < 1e6:
        decimals = digits - 1 - math.floor(math.log10(abs(value)))
        return f"{round(value, decimals):.{max(decimals, 0)}f}"
    return _with_power(f"{value:.{digits}g}")


def measurement(value: float | None, error: float | None) -> str:
    """A value and its error, both rounded to the error's second digit."""
    if value is None or error is None or not (math.isfinite(value) and 0 < error < math.inf):
        return number(value, 4)
    return _with_power(with_error(value, error).replace("+-", "±"))


def after_number(unit: str) -> str:
    """A typeset unit as it follows a number: one that begins with a factor needs a sign."""
    return f"{TIMES} {unit}" if unit[:1].isdigit() else unit


def percentage(share: float) -> str:
    return f"{share:z.1%}" if math.isfinite(share) else MISSING


def reductions(
    channel_step: int, map_step: int, detail_step: int, spacing: int, held: int
) -> list[str]:
    """What was left out or averaged to keep the page small."""
    said = []
    if map_step > 1:
        said.append(f"Maps are binned {map_step} by {map_step} pixels.")
    if detail_step > map_step:
        said.append(
            f"The maps of single lines and components are binned {detail_step} by {detail_step}."
        )
    if channel_step > 1:
        said.append(f"Spectra are binned by {channel_step} channels.")
    if spacing != 1:
        kept = (
            f"one in {spacing} along each side, and the brightest and worst fitted"
            if spacing
            else "the examples, as the cube itself was not at hand"
        )
        said.append(
            f"The spectra are thinned to {plural(held, 'pixel')}: {kept}. "
            "A click shows the nearest of them."
        )
    return said


def _with_power(text: str) -> str:
    return re.sub(r"e([-+]?\d+)$", lambda match: f" {TIMES} {power_of_ten(int(match[1]))}", text)
