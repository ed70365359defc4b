"""The grounds of one component's verdict, from what `auto` measures of it alone."""

from typing import NamedTuple

from unmixcore.findings import fitting
from unmixcore.findings.rule import Finding
from unmixcore.numerics.starts.variation import LARGEST

CLOSE = 0.05  # radians within which a trusted spectrum should lie of its source's
FAR = 0.3  # radians, at which two spectra are plainly of different things
FAINTEST = 3.0  # signal to noise of what a component adds to the others
PURE = 0.97  # less than this in the best pixels would move a spectrum by about CLOSE


class Evidence(NamedTuple):
    detection: float  # signal to noise of what it adds to the others
    purity: float  # its share of the flux in its best pixels
    instability: float  # radians between fits to halves of the pixels and the full fit
    error: float  # radians, one standard deviation
    moved: float  # radians from where the pixels' geometry put it to where it fits
    misfit: float  # RMS share of its pixels' signal that no component holds
    blend: float  # how much of it looks like a copy of another component
    blended: float  # the same, of another that looks to hold a copy of this one
    varies: bool  # whether the misfit is the sources' own variation
    given: bool


def grounds(k: int, evidence: Evidence) -> list[Finding]:
    e, error = evidence, max(evidence.error, evidence.instability / 2)
    if e.detection < FAINTEST:
        return [fitting.GIVEN_NOT_DETECTED(k) if e.given else fitting.NOT_DISTINCT(k)]
    if e.instability > FAR:
        return [fitting.UNSTABLE(k, angle=e.instability)]
    doubts = [
        (e.misfit > (LARGEST if e.varies else CLOSE), fitting.SIGNAL_LEFT_OVER(k, share=e.misfit)),
        (e.moved > CLOSE, fitting.FROM_A_FIT(k)),
        (e.purity < PURE and not e.given, fitting.IMPURE(k, purity=e.purity)),
        (error > CLOSE * 2 / 3, fitting.UNCERTAIN_SPECTRUM(k, error=error)),
        (e.blend > CLOSE, fitting.HOLDS_A_COPY(k)),
        (e.blended > CLOSE, fitting.COPIED_IN_ANOTHER(k)),
    ]
    sound = fitting.PURE_AND_PRECISE(k, purity=e.purity, angle=max(e.error, 0.001))
    return [finding for holds, finding in doubts if holds] or [
        fitting.GIVEN_AND_DETECTED(k) if e.given else sound
    ]
