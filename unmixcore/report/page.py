"""report.html: one file that opens with the answer and then shows the grounds for it."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from markupsafe import Markup
from PIL import Image

from unmixcore.readers.cube import Cube
from unmixcore.report import measured, tables
from unmixcore.report.bundle import bundle
from unmixcore.report.curves import Overlay
from unmixcore.report.html import data_url, render
from unmixcore.report.opening import opening
from unmixcore.report.payload import make_payload
from unmixcore.report.subject import Subject
from unmixcore.results.axis_views import axis_views
from unmixcore.results.folder import THUMBNAIL, outputs_of
from unmixcore.results.groups import by_group
from unmixcore.results.pictures import composite_image
from unmixcore.results.schema import place_of
from unmixcore.results.zarr_store import result_axis
from unmixcore.text.verdicts import Row, doubts

_ARRAYS_TAG = b'<script type="text/plain" id="arrays">'
_ENDINGS = re.compile(r"(?<=.)(\.[a-z][a-z\d]{1,3}){1,2}$", re.IGNORECASE)  # such as .fits.gz
_THUMBNAIL_SIDE = 96
_LEVELS = ("noise_rms", "variation_rms", "baseline_rms", "residual_rms")


def write_report(
    results: dict[str, xr.Dataset],
    record: dict[str, Any],
    folder: Path,
    cube: Cube | None = None,
    in_survey: bool = False,
) -> None:
    """The report, and a thumbnail for a survey's index."""
    thumbnail = _thumbnail(results[record["leading"]])
    files = [name for name in outputs_of(record) if name not in ("report.html", THUMBNAIL)]
    links = {"Survey index": "../index.html"} if in_survey else {}
    pieces = _page(results, record, cube, thumbnail, links | {name: name for name in files})
    with (folder / "report.html").open("wb") as file:
        file.writelines(pieces)
    (folder / THUMBNAIL).write_bytes(thumbnail)


def report_text(results: dict[str, xr.Dataset], record: dict[str, Any], cube: Cube | None) -> str:
    """The report on its own, with no files beside it."""
    thumbnail = _thumbnail(results[record["leading"]])
    return b"".join(_page(results, record, cube, thumbnail, {})).decode()


def _page(
    results: dict[str, xr.Dataset],
    record: dict[str, Any],
    cube: Cube | None,
    thumbnail: bytes,
    links: dict[str, str],
) -> list[bytes]:
    """One method leads, and others are compared. Without the `cube`, only example pixels show."""
    method, source = record["leading"], record["input"]
    lead, answer = results[method], record["results"][method]
    subject, name = Subject.of(lead), source["object"] or _ENDINGS.sub("", source["name"])
    others = [by_group(results[other]) for other in results if other != method]
    overlays, angles = _matched(subject.groups, others)
    payload = make_payload(subject, overlays, cube)
    objects = measured.brightest_objects(lead) if lead.sizes.get("object") else None
    by_axis = _tables(subject, answer) | _comparison(record, angles)
    if objects is not None:
        by_axis["objects"] = [measured.object_table(objects, answer["groups"])]
    saved = {key: list(map(tables.for_saving, views)) for key, views in by_axis.items()}
    examples = (lead[name].values.tolist() for name in ("example", "example_x", "example_y"))
    page = render(
        "report.html",
        record=record,
        method=method,
        name=name,
        links=links,
        opening=opening(name, answer, lead, [own.get("velocity") for own in subject.fields]),
        answer=answer,
        groups=[group | {"place": n} for n, group in enumerate(answer["groups"])],
        doubts=doubts(answer["groups"]),
        subject=subject,
        result=lead,
        objects=objects,
        tables=by_axis,
        examples=list(zip(*examples, strict=True)),
        reductions=payload.reductions,
        thumbnail=data_url(thumbnail),
        drawn=payload.description
        | measured.describe_lines(lead, answer["groups"])
        | {"tables": saved},
        script=Markup(bundle("main.js")),
    )
    # The arrays bypass the template, which would copy their megabytes several times.
    before, tag, after = page.encode(errors="backslashreplace").partition(_ARRAYS_TAG)
    return [before, tag, payload.arrays, after]


def _tables(subject: Subject, answer: Row) -> dict[str, list[tables.Table]]:
    """By name, in each view of the axis, or just once if that makes no difference."""
    views = axis_views(result_axis(subject.result))
    made = {"levels": [_level_table(subject.groups)]}
    if subject.result.sizes.get("line"):
        made["lines"] = [measured.line_table(subject.result, answer["groups"], v) for v in views]
    if groups := answer["groups"]:
        moves = [bool({"velocity", "width"} & own.keys()) for own in subject.fields]
        variation = np.asarray(subject.groups.get("variation", []))
        made["groups"] = [tables.group_table(groups, v, any(moves), variation) for v in views]
        for n, places in enumerate(subject.members):
            if len(parts := [answer["components"][place] for place in places]) > 1:
                made[f"components-{groups[n]['group']}"] = [
                    tables.component_table(parts, view, moves[n]) for view in views
                ]
    return made


def _level_table(groups: xr.Dataset) -> tables.Table:
    """Medians over the pixels that shaped the spectra, for each term that the cube has."""
    filled = ~np.isnan(groups["residual_rms"].values)
    used = groups["pixel_used"].values & filled
    used = used if used.any() else filled
    names = [name for name in _LEVELS if name in groups and (groups[name].values > 0).any()]
    levels = np.nan_to_num([groups[name].values[used] for name in names]).reshape(-1, used.sum())
    unit = groups["noise_rms"].attrs["units"]
    table = [
        tables.words("Variable", names),
        tables.numbers("RMS", "typical pixel", unit, np.median(levels, axis=1)),
    ]
    if groups.sizes["component"]:
        light = np.nansum(np.abs(groups["abundance"].values[:, used]), axis=0)
        brightest = levels[:, light >= np.quantile(light, 0.9)]
        table.append(tables.numbers("RMS", "brightest tenth", unit, np.median(brightest, axis=1)))
    return table


def _comparison(record: Row, angles: dict[str, dict[int, float]]) -> dict[str, list[tables.Table]]:
    if not angles:
        return {}
    methods, answer = record["results"], record["results"][record["leading"]]
    counts = [len(summary["groups"]) for summary in methods.values()]
    residuals, ratios = (
        [summary[key] for summary in methods.values()]
        for key in ("residual_rms", "residual_over_noise")
    )
    table = [
        tables.words("Method", list(methods)),
        tables.Column("Found", "", "", counts, list(map(str, counts))),
        tables.numbers("Residual", "whole cube", answer["field"]["unit"], residuals),
        tables.numbers("Residual / noise", "typical pixel", "", ratios),
    ]
    for n, group in enumerate(answer["groups"]):
        apart = [angles.get(method, {}).get(n, np.nan) for method in methods]
        table.append(tables.numbers(f"Angle to {group['label']}", "", "rad", apart))
    return {"methods": [table]}


def _matched(
    lead: xr.Dataset, others: list[xr.Dataset]
) -> tuple[list[Overlay], dict[str, dict[int, float]]]:
    """Each other method's matching spectra, and their angles to the leading ones, by place."""
    overlays, angles = [], {}
    for other in others:
        from unmixcore.results.comparison import compare  # SciPy's optimisers are slow to import

        pairs, method = compare(lead, other), other.attrs["method"]
        ours = [place_of(lead, number) for number in pairs["first"].values]
        theirs = [place_of(other, number) for number in pairs["second"].values]
        spectra = np.full(lead["spectra"].shape, np.nan)
        spectra[ours] = other["spectra"].values[theirs]
        overlays.append(Overlay(method, spectra))
        angles[method] = dict(zip(ours, pairs["angle"].values, strict=True))
    return overlays, angles


def _thumbnail(result: xr.Dataset) -> bytes:
    picture = composite_image(result, _THUMBNAIL_SIDE)
    buffer = io.BytesIO()
    Image.fromarray((255 * picture[::-1]).astype(np.uint8)).save(buffer, "png")
    return buffer.getvalue()
