"""report.html: one file that opens with the answer and then shows the grounds for it."""

import io
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from unmixcore import plots
from unmixcore.plots.images import composite_image
from unmixcore.plots.style import colour
from unmixcore.report.html import data_url, render
from unmixcore.results.comparison import compare
from unmixcore.results.folder import THUMBNAIL

_PREFERRED = ("auto", "mass-nmf-map")
_DRAWING = threading.Lock()  # matplotlib and wcslib keep global state
_DPI = 130


def write_report(results: dict[str, xr.Dataset], record: dict[str, Any], folder: Path) -> None:
    """The report, and a thumbnail for a survey's index. One method leads; others are compared."""
    method = next((name for name in _PREFERRED if name in results), next(iter(results)))
    lead, others = results[method], [result for name, result in results.items() if name != method]
    count = range(lead.sizes["component"])
    with _DRAWING, style.context(["default", {"font.size": 9.5}]):
        curve, sky = partial(_curve_figure, lead), partial(_sky_figure, lead, plots.sky_wcs(lead))
        figures = {
            "spectra": [curve(plots.spectra, n) for n in count],
            "maps": [sky(plots.abundance, n) for n in count],
            "composite": sky(plots.composite) if count else None,
            "pixels": sky(plots.pixels_used) if count else None,
            "residuals": sky(plots.residuals),
            "eigenvalues": curve(plots.eigenvalues),
            "channels": curve(plots.channels_used),
            "examples": [curve(plots.example_fit, n) for n in range(lead.sizes["example"])],
            "overlays": [
                _curve_figure([lead, *others], plots.overlay, n, top=0.8) for n in count if others
            ],
        }
    matches = {
        other.attrs["method"]: {int(pair["first"]): pair for pair in _rows(compare(lead, other))}
        for other in others
    }
    page = render(
        "report.html",
        record=record,
        method=method,
        answer=record["results"][method],
        result=lead,
        figures=figures,
        matches=matches,
        colours=[colour(n) for n in count],
        examples=_rows(lead[["example", "example_y", "example_x"]]),
    )
    (folder / "report.html").write_text(page, encoding="utf-8", errors="backslashreplace")
    picture = np.uint8(255 * composite_image(lead, 96)[::-1])
    Image.fromarray(picture).save(folder / THUMBNAIL)


def _rows(table: xr.Dataset) -> list[dict[Any, Any]]:
    columns = [variable.values for variable in table.variables.values()]
    return [dict(zip(table.variables, row, strict=True)) for row in zip(*columns, strict=True)]


def _curve_figure(subject: Any, draw: Callable[..., Any], *arguments: int, top: float = 0.9) -> str:
    figure = Figure((5.4, 3.5), _DPI)
    draw(subject, *arguments, ax=figure.add_axes((0.16, 0.15, 0.8, top - 0.15)))
    return _png(figure)


def _sky_figure(result: xr.Dataset, wcs: Any, draw: Callable[..., Any], *arguments: int) -> str:
    figure = Figure((5.4, 3.5), _DPI)
    draw(result, *arguments, ax=figure.add_axes((0.22, 0.15, 0.53, 0.77), projection=wcs))
    return _png(figure)


def _png(figure: Figure) -> str:
    """Fixed margins mean one drawing pass, where a layout engine needs three."""
    canvas, buffer = FigureCanvasAgg(figure), io.BytesIO()
    canvas.draw()
    Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").save(
        buffer, "png", compress_level=4
    )
    return data_url(buffer.getvalue())
