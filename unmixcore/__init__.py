"""Blind unmixing of astronomical spectral cubes.

    result = unmixcore.unmix("cube.fits", "best")  # an xarray Dataset
    unmixcore.table(result, "lines")               # or "objects", or "components"
    unmixcore.show(result)                         # the report, in a notebook
    unmixcore.save(result, "out")                  # FITS, zarr and the report

The names in `__all__`, and the modules `unmixcore.plots` and `unmixcore.metrics`, are the
public interface. They load on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from unmixcore.exceptions import InputError, RunError, UnmixWarning
from unmixcore.version import __version__

if TYPE_CHECKING:
    from unmixcore import metrics as metrics
    from unmixcore import plots as plots
    from unmixcore.api import residual_cube, unmix, unmix_jointly
    from unmixcore.results.comparison import compare
    from unmixcore.results.model import model_cube
    from unmixcore.results.ratios import line_ratio
    from unmixcore.results.tables import table
    from unmixcore.results.zarr_store import open_result
    from unmixcore.saving import save, show
    from unmixcore.simulation import Scene, simulate

__all__ = [
    "InputError",
    "RunError",
    "Scene",
    "UnmixWarning",
    "__version__",
    "compare",
    "line_ratio",
    "model_cube",
    "open_result",
    "residual_cube",
    "save",
    "show",
    "simulate",
    "table",
    "unmix",
    "unmix_jointly",
]

_HOMES = {
    "unmix": "api",
    "unmix_jointly": "api",
    "compare": "results.comparison",
    "line_ratio": "results.ratios",
    "table": "results.tables",
    "model_cube": "results.model",
    "residual_cube": "api",
    "open_result": "results.zarr_store",
    "save": "saving",
    "show": "saving",
    "Scene": "simulation",
    "simulate": "simulation",
}


def __getattr__(name: str) -> Any:
    if name in ("plots", "metrics"):
        return import_module(f"unmixcore.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'unmixcore' has no attribute {name!r}")
    return getattr(import_module(f"unmixcore.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "metrics", "plots"]
