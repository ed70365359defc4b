"""What is said of a survey's round, in the terminal and in Prefect."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from unmix_flows.console.wording import aligned, markdown_table
from unmixcore.survey.inputs import Survey
from unmixcore.survey.plan import Plan
from unmixcore.survey.sorting import Aside
from unmixcore.text.quantities import headline, plural

if TYPE_CHECKING:
    from unmixcore.results.shared import SharedSpectra
    from unmixcore.survey.rounds import Round

MOST_LINES = 40  # of skipped files in the terminal
MOST_ROWS = 500  # of an artifact's table


def survey_warnings(survey: Survey, plan: Plan) -> list[str]:
    unmatched = survey.unmatched([job.path for job in plan.jobs])
    lines = [f"warning: the settings for {pattern!r} match no cube." for pattern in unmatched]
    lines += [f"warning: the exclusion {rule!r} matches no file." for rule in plan.idle_exclusions]
    lines += [
        f"warning: {path} is no longer there. The catalogue keeps its rows, as gone."
        for path in plan.gone[:MOST_LINES]
    ]
    if plan.joint is None and any(motion and motion.velocity for _, _, motion in survey.overrides):
        lines.append("warning: velocities are used only with --joint.")
    if plan.joint is not None and plan.due and not survey.joint:
        lines.append("This folder has shared spectra, so its cubes are mapped with them.")
    return lines


def aside_lines(files: Sequence[Aside]) -> list[str]:
    lines = [f"{status}: {Path(path).name}: {cause}" for path, status, cause in files[:MOST_LINES]]
    if more := len(files) - len(lines):
        lines.append(f"`unmix status` lists these, and {more:,} more.")
    return lines


def shared_lines(shared: "SharedSpectra") -> list[str]:
    from unmixcore.results.axis_views import axis_views
    from unmixcore.results.lines import measure_line

    axis, widths = shared.axis.values, shared.widths
    peaks = [measure_line(axis, widths, curve, widths**0).peak for curve in shared.curves[0]]
    places = [f"at {place}" for place in axis_views(shared.axis)[0].describe(peaks)]
    rows = zip(shared.labels, places, shared.facts["verdicts"], strict=True)
    return [
        f"Pooled {plural(len(shared.facts['cubes']), 'cube')}: {headline(len(shared.labels))}",
        *aligned([[f"  {label}", place, verdict] for label, place, verdict in rows]),
        *(f"warning: {warning}" for warning in shared.facts["warnings"]),
    ]


def plan_lines(survey: Survey, plan: Plan, finds_spectra: bool) -> list[str]:
    """A dry run: what would become of each file."""
    due = {job.name for job in plan.due}
    files = [(str(j.path), "run" if j.name in due else "keep", f"as {j.name}") for j in plan.jobs]
    files += [(path, "skip" if s == "skipped" else "pair", cause) for path, s, cause in plan.aside]
    root = os.path.commonpath([os.path.dirname(path) for path, _, _ in files] or ["/"])
    return [
        *survey_warnings(survey, plan),
        *(f"{fate:4}  {os.path.relpath(path, root)}: {why}" for path, fate, why in sorted(files)),
        *["The shared spectra would be found first."] * finds_spectra,
        f"Would run {len(due):,} of {plural(len(plan.jobs), 'cube')}. Nothing was written.",
    ]


def round_lines(done: "Round", out: Path) -> list[str]:
    lines = []
    for entry in done.having("waiting") + done.having("failed"):
        cause = entry.cause if entry.path in entry.cause else f"{entry.path}: {entry.cause}"
        lines.append(f"{entry.status}: {cause}")
    if unfit := [entry.name for entry in done.entries if not entry.fits]:
        more = f" and {len(unfit) - 5:,} more" * (len(unfit) > 5)
        lines.append(
            f"warning: the shared spectra do not fit {', '.join(unfit[:5])}{more}. Their reports "
            "say what to check; --refit finds the spectra anew."
        )
    if not done.entries:
        lines.append("warning: no cube was found.")
    return [*lines, f"{done}. Index: {out / 'index.html'}"]


def round_markdown(done: "Round", out: Path) -> str:
    """Cubes that need attention come first, and a long survey is cut short."""
    entries = sorted(done.entries, key=lambda entry: entry.status == "done" and entry.fits)
    rows = [[entry.name, entry.status, entry.outcome] for entry in entries[:MOST_ROWS]]
    place = markdown_table(["Index"], [[str(out / "index.html")]])
    return f"{done}\n\n{place}\n\n" + markdown_table(["Cube", "Status", "Outcome"], rows)
