"""Saving and showing a result."""

from unmixcore.findings.rule import Rule

CUT_FROM_A_FIELD = Rule(
    "cut-from-a-field",
    "warning",
    "These maps were cut from a larger field, and the spectra, totals and verdicts are still its.",
    "For those of this part alone, unmix it with --box.",
)
