"""The names of all lines in a cube: by a given redshift, by their pattern, or by the header."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from unmixcore.findings import measuring
from unmixcore.findings.rule import Finding, text_of
from unmixcore.measure.band import Band
from unmixcore.measure.naming import Match, Seen, by_rest_value, match
from unmixcore.measure.peaks import FWHM
from unmixcore.measure.spectra import Summed
from unmixcore.measure.transitions import Transition
from unmixcore.motion import LIGHT_KMS

Names = tuple[Transition | None, ...]
LIKELY = 5.0  # odds that name a group's lines at the others' redshift. A given one needs even odds
PATTERN = 3  # lines from which a lack of names is worth a warning


class Identity(NamedTuple):
    names: list[Names]  # for each spectrum's peaks
    reason: str
    findings: tuple[Finding, ...] = ()


def identify(band: Band, spectra: Sequence[Summed], redshift: float | None) -> Identity:
    """One redshift holds for all groups near it. A group elsewhere needs a pattern of its own."""
    nameless: list[Names] = [(None,) * len(one.peaks) for one in spectra]
    if not spectra:
        return Identity([], "The cube has no lines.")
    if band.frequency is None:
        reason = "The axis does not give the channels' frequencies."
        return Identity(nameless, reason, (measuring.REDSHIFT_UNUSABLE(),) * (redshift is not None))
    limits = float(band.stretch[0]), float(band.stretch[-1])
    seen = [_seen(band, one) for one in spectra]
    emitted = [lines if one.sign > 0 else [] for lines, one in zip(seen, spectra, strict=True)]
    blind = [match(lines, limits) for lines in emitted]
    together = [line for lines in emitted for line in lines]
    best = max([*blind, match(together, limits)] if len(seen) > 1 else blind, key=_merit)
    expected = by_rest_value(band.axis.rest_frequency) if band.is_line_cube else None
    if redshift is not None:
        shift, reason = float(np.log1p(redshift)), "It was given."
    elif best.is_decisive:
        shift, reason = best.shift, "It is from the pattern of the lines."
    elif expected:
        brightest = max((line for lines in seen for line in lines), key=lambda line: line.flux)
        shift = brightest.stretch - expected.stretch
        reason = f"It is from the header's rest value, which is that of {expected.name}."
    else:
        return _unnamed(band, nameless, best, len(together))
    enough = -np.inf if expected else np.log(LIKELY) * (redshift is None)
    near = [match(lines, limits, shift, expected) for lines in seen]
    names = [
        close.names
        if close.odds > enough
        else own.names
        if own.is_decisive and redshift is None
        else none
        for close, own, none in zip(near, blind, nameless, strict=True)
    ]
    is_unmatched = redshift is not None and names == nameless
    return Identity(
        names, reason, (measuring.REDSHIFT_UNMATCHED(redshift=redshift),) if is_unmatched else ()
    )


def _merit(found: Match) -> tuple[bool, float]:
    return found.is_decisive, found.odds


def _unnamed(band: Band, nameless: list[Names], best: Match, count: int) -> Identity:
    if best.rival is not None and best._replace(rival=None).is_decisive:
        finding = measuring.RIVAL_REDSHIFTS(one=np.expm1(best.shift), other=np.expm1(best.rival))
    elif band.is_line_cube:
        return Identity(nameless, "The header's rest value is that of no listed line.")
    elif count < PATTERN:
        return Identity(nameless, "Too few lines emit to make a pattern. --redshift names them.")
    else:
        finding = measuring.NO_PATTERN(count=count)
    return Identity(nameless, text_of(finding), (finding,))


def _seen(band: Band, summed: Summed) -> list[Seen]:
    """Fluxes are per interval of log frequency, so that a broad band outranks a narrow line."""
    stretch, lines = band.stretch, []
    for peak in summed.peaks:
        place = band.moved(peak.centre, summed.shift)
        channel = band.step(place) / LIGHT_KMS
        at, fwhm = float(band.at(stretch, place)), FWHM * peak.sigma * channel
        lines.append(Seen(at, fwhm, channel, peak.clarity, peak.height * fwhm))
    return lines
