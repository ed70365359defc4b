"""All the lines of a result, with their names and the redshift."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from unmixcore.findings import measuring
from unmixcore.findings.rule import Finding
from unmixcore.measure.band import Band
from unmixcore.measure.groups import Group
from unmixcore.measure.lines import Line, bands_at, lines_of, shift_of
from unmixcore.measure.naming import SKEW
from unmixcore.measure.peaks import FWHM
from unmixcore.measure.redshift import identify
from unmixcore.measure.spectra import all_light, summed_spectra
from unmixcore.measure.transitions import BALMER_SERIES
from unmixcore.motion import LIGHT_KMS
from unmixcore.text.quantities import listed

MOST_LINES = 48  # each has three maps


class LineList(NamedTuple):
    lines: list[Line]
    redshift: float | None
    reason: str  # where the redshift is from, or why there is none
    findings: list[Finding]


def line_list(band: Band, groups: Sequence[Group], redshift: float | None) -> LineList:
    """The lines of the brightest group come first."""
    spectra = summed_spectra(band, groups)
    names, reason, said = identify(band, spectra, redshift)
    each = [lines_of(band, *pair) for pair in zip(spectra, names, strict=True)]
    each.sort(key=lambda own: -sum(line.part_of(line.summed.values) @ band.widths for line in own))
    lines, findings = [line for own in each for line in own], list(said)
    named = next((own for own in each if any(line.transition for line in own)), None)
    if redshift is None and named:
        redshift = _redshift(band, [line for line in named if line.transition])
    if redshift is not None and any(line.transition and line.transition.is_band for line in lines):
        lines = _with_bands(lines, bands_at(band, all_light(band, groups), np.log1p(redshift)))
    if len(lines) > MOST_LINES:
        findings.append(measuring.TOO_MANY_LINES(count=len(lines), kept=MOST_LINES))
        order = sorted(range(len(lines)), key=lambda n: (not lines[n].name, -lines[n].clarity))
        lines = [lines[n] for n in sorted(order[:MOST_LINES])]
    if low := [line.name for line in lines if line.name in BALMER_SERIES and not line.summed.bare]:
        findings.append(measuring.ABSORPTION_LEFT_IN(names=listed(list(dict.fromkeys(low)))))
    return LineList(lines, redshift, reason, findings)


def _redshift(band: Band, named: Sequence[Line]) -> float:
    """The mean over the lines, by their precision. Bands count only if there is nothing else."""
    narrow = [line for line in named if line.transition and not line.transition.is_band]
    used = [line for line in narrow if " + " not in line.name] or narrow or named
    moved = [line._replace(centre=band.moved(line.centre, line.summed.shift)) for line in used]
    weights = [_variance(band, line) ** -1 for line in used]
    return float(np.expm1(np.average([shift_of(band, line) for line in moved], weights=weights)))


def _variance(band: Band, line: Line) -> float:
    fwhm = FWHM * line.sigma * band.step(line.centre) / LIGHT_KMS
    slack = line.transition.slack if line.transition else 0
    return fwhm**2 * (SKEW**2 + max(line.clarity, 1e-3) ** -2) + slack**2


def _with_bands(lines: Sequence[Line], bands: Sequence[Line]) -> list[Line]:
    """The listed bands in place of the peaks that are their parts."""

    def is_part(line: Line) -> bool:
        if line.transition:
            return line.transition.is_band
        return any(band.channels.start <= line.centre < band.channels.stop for band in bands)

    return sorted(
        [*bands, *(line for line in lines if not is_part(line))], key=lambda line: line.centre
    )
