"""From the findings on a component to its verdict."""

from collections.abc import Iterable

from unmixcore.findings import fitting
from unmixcore.findings.rule import Finding, Severity, text_of

WORST_FIRST: tuple[Severity, ...] = ("distrust", "caution", "trust")
MOST_REASONS = 3  # that are spelled out; the findings keep them all


def on_the_group(members: Iterable[int], findings: Iterable[Finding]) -> list[Finding]:
    """Those of its components' findings that bear on a group's total and fields."""
    members, of_parts = set(members), (fitting.SHAPE_OF_A_GROUP.code, fitting.PROFILE_VARIES.code)
    return [f for f in findings if f["component"] in members and f["code"] not in of_parts]


def group_verdict(members: Iterable[int], findings: Iterable[Finding]) -> Severity:
    """On a group's total and fields, which can be settled where its parts are not."""
    own = {finding["severity"] for finding in on_the_group(members, findings)}
    return next((severity for severity in WORST_FIRST if severity in own), "trust")


def verdict_on(component: int, findings: Iterable[Finding]) -> tuple[Severity, str]:
    """The worst of its grounds, and the reason in words. Any doubt silences the praise."""
    own = [f for f in findings if f["component"] == component and f["severity"] in WORST_FIRST]
    own.sort(key=lambda finding: WORST_FIRST.index(finding["severity"]))
    grounds = [finding for finding in own if finding["severity"] != "trust"] or own
    return grounds[0]["severity"], " ".join(map(text_of, grounds[:MOST_REASONS]))
