"""index.html: a survey's cubes at a glance, and its shared spectra if it has some."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from unmixcore.report.html import data_url, render
from unmixcore.results import folder
from unmixcore.survey.entries import Entry
from unmixcore.survey.ledger import INDEX, SHARED_SPECTRA
from unmixcore.survey.outputs import rewrite

if TYPE_CHECKING:
    from unmixcore.results.shared import SharedSpectra

PLOT_WIDTH, PLOT_HEIGHT = 1000, 100  # of a spectrum's drawing, which the page stretches


def write_index(out: Path, entries: Sequence[Entry], standing: "SharedSpectra | None") -> None:
    shared = _shared(standing) if standing else None
    cubes = [
        {"entry": entry, "thumbnail": _thumbnail(out, entry), "fluxes": _fluxes(entry, shared)}
        for entry in entries
        if entry.is_cube
    ]
    others = [entry for entry in entries if not entry.is_cube]
    page = render("index.html", cubes=cubes, others=others, shared=shared)
    rewrite(out / INDEX, page, b'<a href="catalogue.ecsv">')


def _thumbnail(out: Path, entry: Entry) -> str:
    path = out / entry.name / folder.THUMBNAIL
    return data_url(path.read_bytes()) if entry.record and path.exists() else ""


def _fluxes(entry: Entry, shared: dict[str, Any] | None) -> dict[str, dict[str, Any]]:
    """By label, if the cube was mapped with the spectra that stand now."""
    answer = entry.answer or {}
    if shared is None or answer.get("joint", {}).get("spectra") != shared["digest"]:
        return {}
    fluxes = {}
    for part in answer["components"]:
        key = "flux" if part.get("physical_flux") is None else "physical_flux"
        value, error, unit = (part.get(key + ending) for ending in ("", "_error", "_unit"))
        fluxes[part["label"]] = {"value": value, "error": error, "unit": unit} | {
            "verdict": part["verdict"]
        }
    return fluxes


def _shared(shared: "SharedSpectra") -> dict[str, Any]:
    from unmixcore.results.axis_views import axis_views

    view = axis_views(shared.axis)[0]
    order = np.argsort(view.values)
    low, span = view.values.min(), np.ptp(view.values)
    x = PLOT_WIDTH * (view.values[order] - low) / span

    def points(curve: Any, top: float, step: int = 1) -> str:
        pairs = zip(x[::step], PLOT_HEIGHT * (1 - curve[order] / top)[::step], strict=True)
        return " ".join(f"{a:.1f},{b:.1f}" for a, b in pairs)

    spectra = [
        {
            "label": label,
            "line": points(spectrum, top := 1.02 * min(upper.max(), 1.5 * spectrum.max())),
            "band": f"{points(upper, top)} {points(lower, top, -1)}",
            "verdict": shared.facts["verdicts"][n],
            "reason": shared.facts["reasons"][n],
        }
        for n, (label, spectrum, lower, upper) in enumerate(
            zip(shared.labels, *shared.curves, strict=True)
        )
    ]
    return shared.facts | {
        "digest": shared.digest,
        "file": SHARED_SPECTRA,
        "spectra": spectra,
        "axis": f"{view.label} at rest" + f" ({view.unit})" * bool(view.unit),
        "ticks": [(100 * (tick - low) / span, tick) for tick in _ticks(low, low + span)],
        "box": f"0 0 {PLOT_WIDTH} {PLOT_HEIGHT}",
    }


def _ticks(low: float, high: float) -> list[float]:
    """Three to seven round values."""
    decade = 10 ** np.floor(np.log10((high - low) / 7))
    step = next(decade * n for n in (1, 2, 5, 10) if (high - low) / (decade * n) <= 7)
    return (step * np.arange(np.ceil(low / step), np.floor(high / step) + 1) + 0.0).tolist()
