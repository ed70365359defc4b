"""The grounds of a moving component's verdict."""

from unmixcore.findings import fitting
from unmixcore.findings.rule import Finding
from unmixcore.numerics.arrays import row_norms
from unmixcore.numerics.moving.confidence import Confidence
from unmixcore.numerics.moving.model import Model
from unmixcore.numerics.moving.search import Found

TRUSTED = 0.05  # radians, or an RMS share: `trust` promises a spectrum this close to the source's
UNSTABLE = 0.3  # radians, at which halves of the field see different things
BLENDED = 1.5  # rise in the noise of a map, for equal lines that are 1.5 widths apart
TORN = 0.01  # of the steps between neighbours: about one tear across a field 50 pixels wide


def grounds(model: Model, sure: Confidence, k: int, found: Found) -> list[Finding]:
    given, instability = model.known[k], sure.instability[k]
    error = row_norms(sure.error[k] * (model.spectra[k] > 0)) / row_norms(model.spectra[k])
    if sure.detection[k] < 1.5:
        return [fitting.GIVEN_NOT_DETECTED(k) if given else fitting.NOT_DISTINCT(k)]
    if instability > UNSTABLE:
        return [fitting.UNSTABLE(k, angle=instability)]
    cut = model.moves[k] and sure.at_edge[k] > TRUSTED and model.spectra[k].min() == 0
    doubts = [
        (found.surplus, fitting.FEWER_FIT_AS_WELL(k)),
        (sure.torn[k] > TORN, fitting.VELOCITY_JUMPS(k)),
        (sure.blending[k] > BLENDED, fitting.LINES_BLEND(k)),
        (sure.misfit[k] > 2 * TRUSTED, fitting.PROFILE_VARIES(k, share=sure.misfit[k])),
        (not found.clear and len(model.spectra) > 1, fitting.MORE_IN_THE_CUBE(k)),
        (instability > TRUSTED, fitting.HALVES_DIFFER(k, angle=instability)),
        (error > TRUSTED, fitting.UNCERTAIN_SPECTRUM(k, error=error)),
        (cut, fitting.LINE_AT_BAND_EDGE(k)),
    ]
    sound = fitting.ONE_PROFILE_FITS(k, angle=max(instability, 0.001))
    return [finding for holds, finding in doubts if holds] or [
        fitting.GIVEN_AND_DETECTED(k) if given else sound
    ]
