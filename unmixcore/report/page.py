"""report.html: one file that opens with the answer and then shows the grounds for it."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from markupsafe import Markup
from PIL import Image

from unmixcore.readers.cube import Cube
from unmixcore.report import wording
from unmixcore.report.bundle import bundle
from unmixcore.report.curves import Overlay
from unmixcore.report.html import data_url, render
from unmixcore.report.payload import make_payload
from unmixcore.results.axis_views import axis_views
from unmixcore.results.folder import THUMBNAIL
from unmixcore.results.pictures import composite_image
from unmixcore.results.schema import place_of
from unmixcore.results.zarr_store import result_axis

_ARRAYS_TAG = b'<script type="text/plain" id="arrays">'
_THUMBNAIL_SIDE = 96
_LEVELS = ("noise_rms", "variation_rms", "baseline_rms", "residual_rms")


def write_report(
    results: dict[str, xr.Dataset], record: dict[str, Any], folder: Path, cube: Cube | None = None
) -> None:
    """The report, and a thumbnail for a survey's index. One method leads; others are compared.

    Without the `cube`, only the result's example pixels can be shown.
    """
    method = record["leading"]
    lead = results[method]
    overlays, angles = _matched(lead, [results[name] for name in results if name != method])
    payload = make_payload(lead, overlays, cube)
    thumbnail = _thumbnail(lead)
    answer = record["results"][method]
    shared, reasons = wording.split_reasons([part["reason"] for part in answer["components"]])
    examples = (lead[name].values.tolist() for name in ("example", "example_x", "example_y"))
    page = render(
        "report.html",
        record=record,
        method=method,
        answer=answer,
        parts=[part | {"place": n} for n, part in enumerate(answer["components"])],
        result=lead,
        view=axis_views(result_axis(lead))[0],
        shared_reason=shared,
        reasons=reasons,
        levels=_typical_levels(lead),
        angles=angles,
        examples=list(zip(*examples, strict=True)),
        reductions=payload.reductions,
        thumbnail=data_url(thumbnail),
        drawn=payload.description,
        script=Markup(bundle("main.js")),
    )
    # The arrays bypass the template, which would copy their megabytes several times.
    before, opening, after = page.encode(errors="backslashreplace").partition(_ARRAYS_TAG)
    with (folder / "report.html").open("wb") as file:
        file.writelines([before, opening, payload.arrays, after])
    (folder / THUMBNAIL).write_bytes(thumbnail)


def _matched(
    lead: xr.Dataset, others: list[xr.Dataset]
) -> tuple[list[Overlay], dict[str, dict[int, float]]]:
    """Each other method's matching spectra, and their angles to the leading ones."""
    overlays, angles = [], {}
    for other in others:
        from unmixcore.results.comparison import compare  # SciPy's optimisers are slow to import

        pairs, method = compare(lead, other), other.attrs["method"]
        spectra = np.full(lead["spectra"].shape, np.nan)
        for ours, theirs in zip(pairs["first"].values, pairs["second"].values, strict=True):
            spectra[place_of(lead, ours)] = other["spectra"].values[place_of(other, theirs)]
        overlays.append(Overlay(method, spectra))
        angles[method] = dict(zip(pairs["first"].values, pairs["angle"].values, strict=True))
    return overlays, angles


def _typical_levels(result: xr.Dataset) -> dict[str, float]:
    """Medians over the pixels that shaped the spectra, for each term that the cube has."""
    filled = ~np.isnan(result["residual_rms"].values)
    used = result["pixel_used"].values & filled
    return {
        name: float(np.median(np.nan_to_num(result[name].values[used if used.any() else filled])))
        for name in _LEVELS
        if name in result and (result[name].values > 0).any()
    }


def _thumbnail(result: xr.Dataset) -> bytes:
    picture = composite_image(result, _THUMBNAIL_SIDE)
    buffer = io.BytesIO()
    Image.fromarray((255 * picture[::-1]).astype(np.uint8)).save(buffer, "png")
    return buffer.getvalue()
