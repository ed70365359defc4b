"""A plain verdict on a moving component."""

from unmixcore.numerics.arrays import row_norms
from unmixcore.numerics.moving.confidence import Confidence
from unmixcore.numerics.moving.model import Model
from unmixcore.numerics.moving.search import Found

TRUSTED = 0.05  # radians, or an RMS share: `trust` promises a spectrum this close to the source's
UNSTABLE = 0.3  # radians, at which halves of the field see different things
BLENDED = 1.5  # rise in the noise of a map, for equal lines that are 1.5 widths apart
TORN = 0.01  # of the steps between neighbours: about one tear across a field 50 pixels wide


def judge(model: Model, sure: Confidence, k: int, found: Found) -> tuple[str, str]:
    given, instability = model.known[k], sure.instability[k]
    error = row_norms(sure.error[k] * (model.spectra[k] > 0)) / row_norms(model.spectra[k])
    if sure.detection[k] < 1.5:
        if given:
            return "distrust", "Its spectrum was given, but is not detected in this cube."
        return "distrust", "It is not distinct from noise and the other components."
    if instability > UNSTABLE:
        return "distrust", f"Halves of the field give other spectra, {instability:.2f} rad away."
    cut = model.moves[k] and sure.at_edge[k] > TRUSTED and model.spectra[k].min() == 0
    doubts = [
        (found.surplus, "Fewer components fit as well, so it may be part of one. Lower --sources."),
        (
            sure.torn[k] > TORN,
            "Its velocity jumps between neighbouring pixels, so it may stand for several clouds. "
            "Try more --sources.",
        ),
        (
            sure.blending[k] > BLENDED,
            "Its lines blend with another component's, so their split may not be unique.",
        ),
        (
            sure.misfit[k] > 2 * TRUSTED,
            f"Its pixels differ from one shifted profile by {sure.misfit[k]:.0%}, so its spectrum "
            "is an average.",
        ),
        (
            not found.clear and len(model.spectra) > 1,
            "The cube holds more than these components, so another split may fit as well.",
        ),
        (instability > TRUSTED, f"Halves of the field give spectra {instability:.2f} rad away."),
        (error > TRUSTED, f"Its spectrum is uncertain by {error:.0%}."),
        (cut, "The band's edge cuts its line, so its flux and shifts may be biased."),
    ]
    if reasons := [reason for holds, reason in doubts if holds]:
        return "caution", " ".join(reasons[:3])
    if given:
        return "trust", "Its spectrum was given, and is clearly detected."
    return "trust", (
        "One profile fits all its pixels, and halves of the field agree within "
        f"{max(instability, 0.001):.3f} rad."
    )
