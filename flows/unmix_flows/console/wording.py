"""Summaries of runs and rounds, for the terminal and for Prefect."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from unmixcore.text.quantities import headline, plural

if TYPE_CHECKING:
    from unmixcore.survey.rounds import Round


def run_lines(record: dict[str, Any], out: Path) -> list[str]:
    """The answer, the warnings, and where to look."""
    lines = []
    lead = record["leading"]
    for method, result in sorted(record["results"].items(), key=lambda item: item[0] != lead):
        fit = f", residual {result['residual_over_noise']:.2f} times the noise"
        lines.append(f"{method}: {headline(result['sources'])}{fit * bool(result['sources'])}")
        if method == lead:
            lines += aligned(
                [
                    [
                        f"  {part['label']}",
                        f"peak at {part['peak_text']}",
                        f"{part['share']:4.0%} of the flux",
                        part["verdict"],
                    ]
                    for part in result["components"]
                ]
            )
    lines += [record["leading_reason"]] * (
        len(record["results"]) > 1 and bool(record["leading_reason"])
    )
    lines += [f"warning: {warning}" for warning in record["warnings"]]
    computed = sum(stage["status"] == "computed" for stage in record["stages"])
    lines.append(
        f"{plural(computed, 'stage')} computed, {len(record['stages']) - computed} cached. Report: "
        f"{out / 'report.html'}"
    )
    return lines


def round_lines(done: "Round", out: Path) -> list[str]:
    lines = []
    for entry in done.having("waiting") + done.having("failed"):
        cause = entry.cause if entry.path in entry.cause else f"{entry.path}: {entry.cause}"
        lines.append(f"{entry.status}: {cause}")
    if not done.entries:
        lines.append("warning: no cube was found.")
    return [*lines, f"{done}. Index: {out / 'index.html'}"]


def run_markdown(record: dict[str, Any]) -> str:
    rows = [
        [
            method,
            headline(result["sources"]),
            f"{result['residual_over_noise']:.2f}",
            " ".join(result["warnings"]),
        ]
        for method, result in record["results"].items()
    ]
    return _markdown(["Method", "Found", "Residual / noise", "Warnings"], rows)


def round_markdown(done: "Round") -> str:
    """Cubes that need attention come first, and a long survey is cut short."""
    entries = sorted(done.entries, key=lambda entry: entry.status == "done")[:500]
    rows = [
        [e.name, e.status, headline(e.answer["sources"]) if e.answer else e.cause] for e in entries
    ]
    return f"{done}\n\n" + _markdown(["Cube", "Status", "Outcome"], rows)


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _markdown(headings: list[str], rows: list[list[str]]) -> str:
    def plain(text: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|&!#~]", lambda mark: f"&#{ord(mark[0])};", text)

    table = [headings, ["---"] * len(headings), *([plain(cell) for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(row)} |" for row in table)
