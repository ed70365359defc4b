"""What was found, in the words that the terminal and the pages share. It reads `run.json`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from unmixcore.text.quantities import headline, listed, plural

Row = dict[str, Any]


class Doubt(NamedTuple):
    """One ground for doubt, said once for all the groups that it concerns."""

    code: str
    severity: str
    text: str


def groups_in(summary: Row) -> list[Row]:
    """Releases before groups listed components, each of which is then its own."""
    groups: list[Row] = summary["groups" if "groups" in summary else "components"]
    return groups


def counted(summary: Row) -> str:
    """Such as "2 groups". Where each has a single component, they are called components."""
    groups = len(groups_in(summary))
    return headline(groups) if groups == summary["sources"] else plural(groups, "group")


def names(groups: Sequence[Row]) -> str:
    """Such as "components 0, 2 and 3", or "gas and stars"."""
    labels, numbers = [g["label"] for g in groups], [str(g["group"]) for g in groups]
    for noun in ("component", "group"):
        if len(groups) > 1 and labels == [f"{noun} {number}" for number in numbers]:
            return f"{noun}s {listed(numbers, len(numbers))}"
    return listed(labels, len(labels))


def doubts(groups: Sequence[Row]) -> list[Doubt]:
    """By code, the gravest first. Where figures differ, those of the brightest group are given."""
    by_code: dict[str, list[tuple[Row, Row]]] = {}
    for group in groups:
        for finding in group["findings"]:
            if finding["severity"] != "trust":
                by_code.setdefault(finding["code"], []).append((group, finding))
    said = []
    for code, cases in by_code.items():
        _, first = max(cases, key=lambda case: abs(case[0]["share"]))
        same = [group for group, finding in cases if finding == first | _subject(finding)]
        others = [group for group, _ in cases if group not in same]
        likewise = f"Likewise {names(others)}." if others else ""
        parts = [f"{names(same)}:", first["sentence"], likewise, first["way_out"]]
        said.append(Doubt(code, first["severity"], " ".join(filter(None, parts))))
    return sorted(said, key=lambda doubt: doubt.severity != "distrust")


def _subject(finding: Row) -> Row:
    return {key: finding[key] for key in ("component", "group") if key in finding}
