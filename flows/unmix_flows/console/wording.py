"""Summaries of runs, for the terminal and for Prefect."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from unmixcore.text.decoding import printable
from unmixcore.text.quantities import plural, with_error
from unmixcore.text.verdicts import counted, doubts


def run_lines(record: dict[str, Any], out: Path) -> list[str]:
    """The answer, the warnings, and where to look."""
    lead = record["leading"]
    lines = _band_lines(record["results"][lead])
    for method, result in sorted(record["results"].items(), key=lambda item: item[0] != lead):
        fit = f", residual {result['residual_over_noise']:.2f} times the noise"
        lines.append(f"{method}: {counted(result)}{fit * bool(result['sources'])}")
        if method == lead:
            lines += aligned([_cells(group) for group in result["groups"]])
        if not result["sources"] and "detection" in result:
            limit = f"{result['detection']['limit']:.3g} {result['field']['unit']}".strip()
            lines.append(f"  A beam-sized line with a peak of {limit} would have been found.")
    lines += [record["leading_reason"]] * (
        len(record["results"]) > 1 and bool(record["leading_reason"])
    )
    lines += [f"{d.severity}: {d.text}" for d in doubts(record["results"][lead]["groups"])]
    lines += [f"warning: {warning}" for warning in record["warnings"]]
    computed = sum(stage["status"] == "computed" for stage in record["stages"])
    lines.append(
        f"{plural(computed, 'stage')} computed, {len(record['stages']) - computed} cached. Report: "
        f"{out / 'report.html'}"
    )
    return lines


def _band_lines(result: dict[str, Any]) -> list[str]:
    if not (bands := result.get("bands")):
        return []
    rows = [[f"  {b['name']}", b["covers"], f"times {b['calibration']}"] for b in bands]
    return [f"Joined as {len(bands)} {result['joined_as']} of one object:", *aligned(rows)]


def _cells(group: dict[str, Any]) -> list[str]:
    parts, share = len(group["components"]), group["share"]
    return [
        f"  {group['label']}" + f" ({parts} components)" * (parts > 1),
        f"peak at {_peak(group)}" if group["has_peak"] else _peak(group),
        f"{-share:z4.0%} absorbed" if group["absorbs"] else f"{share:z4.0%} of the flux",
        _flux(group),
        group["verdict"],
    ]


def _peak(part: dict[str, Any]) -> str:
    if not part["has_peak"]:
        return "no peak in the band"
    return part["peak_text"] + (f" (by flux, {part['mean_text']})" if "mean_text" in part else "")


def _flux(part: dict[str, Any]) -> str:
    key = "physical_flux" if "physical_flux" in part else "flux"
    amount = f"{with_error(part[key], part.get(f'{key}_error'))} {part[f'{key}_unit']}"
    return amount if "flux_error" in part else f"map sum {amount}, raised by noise"


def run_markdown(record: dict[str, Any], out: Path) -> str:
    results = record["results"]
    found = [
        [method, counted(r), f"{r['residual_over_noise']:.2f}", " ".join(r["warnings"])]
        for method, r in results.items()
    ]
    verdicts = [
        [part["label"], method, _peak(part), part["verdict"], part["reason"]]
        for method, result in results.items()
        for part in result["groups"]
        if part["verdict"]
    ]
    tables = [
        (["Report"], [[str(out / "report.html")]]),
        (["Method", "Found", "Residual / noise", "Warnings"], found),
        (["Group", "Method", "Peak", "Verdict", "Why"], verdicts),
    ]
    return "\n\n".join(markdown_table(headings, rows) for headings, rows in tables if rows)


def timed(line: str) -> str:
    """For the log of something that runs for days."""
    return f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC  {line}"


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def markdown_table(headings: list[str], rows: list[list[str]]) -> str:
    def plain(text: str) -> str:
        # An underscore within a word means nothing, and paths should stay fit to copy.
        marks = r"[\\`*\[\]<>|&!#~]|(?<![^\W_])_|_(?![^\W_])"
        return re.sub(marks, lambda mark: f"&#{ord(mark[0])};", printable(text))

    table = [headings, ["---"] * len(headings), *([plain(cell) for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(row)} |" for row in table)
