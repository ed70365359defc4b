"""A plain verdict on a component, from the figures that `auto` measures."""

from typing import Literal, NamedTuple

Verdict = Literal["trust", "caution", "distrust"]


class Evidence(NamedTuple):
    detection: float  # what it adds to the others, over the most that noise can
    purity: float  # its share of the flux in its best pixels
    instability: float  # radians between fits to halves of the pixels and the full fit
    error: float  # radians, one standard deviation
    ambiguity: float  # radians that the spectrum can move while fitting as well
    map_ambiguity: float  # the same for the map, as a share of its norm
    has_rank: bool
    enclosed: bool  # whether non-negative spectra hold all pixels between them
    given: bool


def judge(evidence: Evidence) -> tuple[Verdict, str]:
    e = evidence
    if e.detection < 1.5:
        if e.given:
            return "distrust", "Its spectrum was given, but is not detected in this cube."
        return "distrust", "It is not distinct from noise and the other components."
    if e.instability > 0.3:
        return "distrust", f"Halves of the field give other spectra, {e.instability:.2f} rad away."
    doubts = [
        (not e.has_rank, "The cube needs more spectra, so this may not be a source."),
        (
            e.has_rank and not e.enclosed,
            "It comes from a fit, which the pixels alone do not settle.",
        ),
        (
            e.purity < 0.985 and not e.given,
            f"Its best pixels are only {e.purity:.1%} pure, so the error bars may miss.",
        ),
        (e.instability > 0.06, f"Halves of the field give spectra {e.instability:.2f} rad away."),
        (e.error > 0.12, f"Its spectrum is uncertain by {e.error:.0%}."),
        (
            e.ambiguity > 0.07,
            f"Unless its best pixels are truly pure, it can move by {e.ambiguity:.2f} rad.",
        ),
        (
            e.map_ambiguity > 0.15,
            f"Unless the others have pure pixels, its map can change by {e.map_ambiguity:.0%}.",
        ),
    ]
    if reasons := [reason for holds, reason in doubts if holds]:
        return "caution", " ".join(reasons[:3])
    if e.given:
        return "trust", "Its spectrum was given, and is clearly detected."
    return "trust", (
        f"Its best pixels are {e.purity:.0%} pure, and halves of the field agree within "
        f"{max(e.instability, 0.001):.3f} rad."
    )
