"""From the findings on a component to its verdict."""

from collections.abc import Iterable

from unmixcore.findings.rule import Finding, Severity, text_of

WORST_FIRST: tuple[Severity, ...] = ("distrust", "caution", "trust")
MOST_REASONS = 3  # that are spelled out; the findings keep them all


def verdict_on(component: int, findings: Iterable[Finding]) -> tuple[Severity, str]:
    """The worst of its grounds, and the reason in words. Any doubt silences the praise."""
    own = [f for f in findings if f["component"] == component and f["severity"] in WORST_FIRST]
    own.sort(key=lambda finding: WORST_FIRST.index(finding["severity"]))
    grounds = [finding for finding in own if finding["severity"] != "trust"] or own
    return grounds[0]["severity"], " ".join(map(text_of, grounds[:MOST_REASONS]))
