"""A rule, and the finding that it makes of a measurement."""

from collections.abc import Iterable
from typing import Any, Literal, NamedTuple, TypedDict

from unmixcore.text.decoding import printable

# A warning is about a whole result. The last three are grounds of one component's verdict.
Severity = Literal["warning", "trust", "caution", "distrust"]


class Finding(TypedDict):
    """Plain values, so that it goes into JSON and a result's attributes as it is."""

    code: str
    severity: Severity
    sentence: str
    way_out: str
    component: int | None


class Rule(NamedTuple):
    """`sentence` and `way_out` are format strings. A released `code` never changes its meaning."""

    code: str
    severity: Severity
    sentence: str
    way_out: str = ""

    def __call__(self, component: int | None = None, **values: Any) -> Finding:
        return Finding(
            code=self.code,
            severity=self.severity,
            sentence=printable(self.sentence.format(**values)),
            way_out=printable(self.way_out.format(**values)),
            component=component,
        )


def text_of(finding: Finding) -> str:
    return f"{finding['sentence']} {finding['way_out']}".strip()


def warnings_among(findings: Iterable[Finding]) -> list[str]:
    """The text of each warning, once."""
    return list(dict.fromkeys(text_of(f) for f in findings if f["severity"] == "warning"))
