"""The one verdict: the grounds for trusting a component, from whatever its fit has measured."""

from typing import NamedTuple

from unmixcore.findings import fitting
from unmixcore.findings.rule import Finding
from unmixcore.numerics.starts.variation import LARGEST

CLOSE = 0.05  # radians within which a trusted spectrum should lie of its source's
FAR = 0.3  # radians, at which two spectra are plainly of different things
PURE = 0.97  # less than this in the best pixels would move a spectrum by about CLOSE
BLENDED = 1.5  # rise in the noise of a map, for equal lines that are 1.5 widths apart
TORN = 0.01  # of the steps between neighbours: about one tear across a field 50 pixels wide


class Evidence(NamedTuple):
    """What a fit does not measure keeps the value that raises no doubt."""

    distinct: bool  # whether it stands out from the noise and the others
    given: bool
    instability: float  # radians between fits to halves of the pixels and the full fit
    error: float  # radians, one standard deviation
    misfit: float  # RMS share of its pixels' signal that no component holds

    # Of fixed spectra
    purity: float | None = None  # its share of the flux in its best pixels
    moved: float = 0.0  # radians from where the pixels' geometry put it to where it fits
    copy: float = 0.0  # how much of it looks like a copy of another component
    copied: float = 0.0  # the same, of another that looks to hold a copy of this one
    varies: bool = False  # whether the misfit is the sources' own variation

    # Of groups
    crowding: float = 1.0  # by how much other groups raise the noise of its map
    traded: float = 0.0  # share of its flux that other splits between the groups would move
    torn: float = 0.0  # share of the steps between its bright pixels at which its shift jumps
    at_edge: float = 0.0  # its height at either end of the band, as a share of its peak
    fills_band: bool = False  # whether its shifts rest on one absorption line, without its sides
    surplus: bool = False  # whether fewer groups than were asked for do as well
    in_the_air: bool = False  # whether its lines cross a telluric line
    a_shape: bool = False  # whether it overlaps another component of its group


def grounds(k: int, evidence: Evidence) -> list[Finding]:
    e, error = evidence, max(evidence.error, evidence.instability / 2)
    if not e.distinct:
        return [fitting.GIVEN_NOT_DETECTED(k) if e.given else fitting.NOT_DISTINCT(k)]
    if e.instability > FAR:
        return [fitting.UNSTABLE(k, angle=e.instability)]
    if e.purity is None:  # its fields are settled by then, and a changing profile is expected
        allowed, sound = FAR, fitting.ONE_PROFILE_FITS(k, angle=max(e.instability, 0.001))
    else:
        allowed = LARGEST if e.varies else CLOSE
        sound = fitting.PURE_AND_PRECISE(k, purity=e.purity, angle=max(e.error, 0.001))
    doubts = [
        (e.surplus, fitting.FEWER_FIT_AS_WELL(k)),
        (e.torn > TORN, fitting.VELOCITY_JUMPS(k)),
        (e.crowding > BLENDED or e.traded > CLOSE, fitting.LINES_BLEND(k)),
        (e.misfit > allowed, fitting.SIGNAL_LEFT_OVER(k, share=e.misfit)),
        (e.moved > CLOSE, fitting.FROM_A_FIT(k)),
        (
            e.purity is not None and e.purity < PURE and not e.given,
            fitting.IMPURE(k, purity=e.purity or 0),
        ),
        (
            error > (CLOSE if e.purity is None else CLOSE * 2 / 3),
            fitting.UNCERTAIN_SPECTRUM(k, error=error),
        ),
        (e.copy > CLOSE, fitting.HOLDS_A_COPY(k)),
        (e.copied > CLOSE, fitting.COPIED_IN_ANOTHER(k)),
        (e.at_edge > CLOSE, fitting.LINE_AT_BAND_EDGE(k)),
        (e.fills_band, fitting.LINE_FILLS_BAND(k)),
        (e.in_the_air, fitting.CROSSES_TELLURIC(k)),
        (e.a_shape, fitting.SHAPE_OF_A_GROUP(k)),
        (
            e.purity is None and 2 * CLOSE < e.misfit <= allowed,
            fitting.PROFILE_VARIES(k, share=e.misfit),
        ),
    ]
    return [finding for holds, finding in doubts if holds] or [
        fitting.GIVEN_AND_DETECTED(k) if e.given else sound
    ]
