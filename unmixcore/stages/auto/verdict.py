"""A plain verdict on one component, from what `auto` measures of that component alone."""

from typing import Literal, NamedTuple

from unmixcore.numerics.starts.variation import LARGEST

Verdict = Literal["trust", "caution", "distrust"]

CLOSE = 0.05  # radians within which a trusted spectrum should lie of its source's
FAR = 0.3  # radians, at which two spectra are plainly of different things
FAINTEST = 3.0  # signal to noise of what a component adds to the others
PURE = 0.97  # less than this in the best pixels would move a spectrum by about CLOSE

_IF_MISFIT = "If lines shift, try --method moving; else more --sources, or a smaller --box."
_IF_FITTED = "Give --spectra if you know them."
_IF_BLEND = "Give the pure one with --spectra if you know it."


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


def judge(evidence: Evidence) -> tuple[Verdict, str]:
    e = evidence
    if e.detection < FAINTEST:
        if e.given:
            return (
                "distrust",
                "Its spectrum was given, but is not detected. Treat its flux as a limit.",
            )
        return "distrust", "It is not distinct from noise and the others. Ask for fewer --sources."
    if e.instability > FAR:
        return "distrust", (
            f"Halves of the field give other spectra, {e.instability:.2f} rad away. Ask for fewer "
            "--sources."
        )
    doubts = [
        (
            e.misfit > (LARGEST if e.varies else CLOSE),
            f"Where it shines, {e.misfit:.0%} of the signal fits no component. {_IF_MISFIT}",
        ),
        (
            e.moved > CLOSE,
            f"It comes from a fit, which the pixels alone do not settle. {_IF_FITTED}",
        ),
        (
            e.purity < PURE and not e.given,
            f"Its best pixels are only {e.purity:.1%} pure, so the error bars may miss. A wider "
            "field may hold purer ones.",
        ),
        (
            max(e.error, e.instability / 2) > CLOSE * 2 / 3,
            f"Its spectrum is uncertain by {max(e.error, e.instability / 2):.0%}. Use it with its "
            "error bars, or narrow the --spectral-range to its lines.",
        ),
        (
            e.blend > CLOSE,
            "It holds what looks like a copy of another's spectrum, and may be a blend. "
            + _IF_BLEND,
        ),
        (
            e.blended > CLOSE,
            "Another component holds what looks like a copy of it, so its map may lack that flux. "
            "See that one's verdict.",
        ),
    ]
    if reasons := [reason for holds, reason in doubts if holds]:
        return "caution", " ".join(reasons[:2])
    if e.given:
        return "trust", "Its spectrum was given, and is clearly detected."
    return "trust", (
        f"Its best pixels are {e.purity:.0%} pure, and its spectrum is known to about "
        f"{max(e.error, 0.001):.3f} rad."
    )


def for_many_cubes(reason: str) -> str:
    """The same reason, with advice that a joint analysis can follow."""
    reason = reason.replace(_IF_MISFIT, "Check the cubes' velocities, or ask for more --sources.")
    for advice in (_IF_FITTED, _IF_BLEND):
        reason = reason.replace(advice, "A cube in which it is pure would settle it.")
    return reason
