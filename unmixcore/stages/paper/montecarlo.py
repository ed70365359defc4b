"""Monte-Carlo NMF in batches, and the most probable spectra among its runs."""

from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from unmixcore.engine.runner import Workshop, stage
from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.nnls import nnls
from unmixcore.numerics.paper import nmf
from unmixcore.numerics.paper.kde import mode_and_half_maximum
from unmixcore.numerics.paper.kmeans import correlation_kmeans
from unmixcore.stages.components import components
from unmixcore.stages.paper.thresholds import used_widths

BATCH = 10
INTERVAL = "half maximum of the density of Monte-Carlo runs: their spread, not an error"


class _Problem(NamedTuple):
    data: nmf.Factored
    pixels: int
    widths: Floats
    sources: int
    maps: Floats | None  # a start, or None for a random one in each run
    spectra: Floats | None
    seed: int
    tolerance: float
    limit: int


@stage("monte-carlo", version=1)
def monte_carlo(
    kept: xr.Dataset,
    sparse: xr.Dataset | None = None,
    *,
    start: Literal["random", "spec", "map"],
    runs: int,
    seed: int,
    nmf_tolerance: float,
    nmf_max_iterations: int,
    nmf_exact: bool,
    work: Workshop,
) -> xr.Dataset:
    data, sources = kept["flux"].values, kept.attrs["sources"]
    maps = spectra = None
    if sparse is not None:
        spectra = sparse["spectra"].values[:, kept["channel_used"].values]
        if start == "map":
            maps, spectra = nnls(spectra, data).T, None
    factored = nmf.factor(data, sources, nmf_exact)
    problem = _Problem(
        factored, len(data), used_widths(kept), sources, maps, spectra,
        seed, nmf_tolerance, nmf_max_iterations,
    )  # fmt: skip
    batches = [range(first, min(first + BATCH, runs)) for first in range(0, runs, BATCH)]
    rows = np.vstack(
        work.parts(
            _batch, problem, batches, [start, seed, nmf_tolerance, nmf_max_iterations, nmf_exact]
        )
    )
    warnings = [] if sparse is None else list(sparse.attrs["warnings"])
    if unfinished := int(np.sum(rows[:, 1] >= nmf_max_iterations)):
        warnings.append(f"{unfinished} of {runs} NMF runs were stopped by nmf_max_iterations.")
    return xr.Dataset(
        {
            "loss": ("run", rows[:, 0]),
            "iterations": ("run", rows[:, 1].astype(int)),
            "spectra": (("run", "component", "used"), rows[:, 2:].reshape(runs, sources, -1)),
        },
        attrs={"warnings": warnings},
    )


@stage("clustering", version=1)
def most_probable(
    kept: xr.Dataset, trials: xr.Dataset, *, kde_points: int, kde_bandwidth: float, work: Workshop
) -> xr.Dataset:
    _, sources, channels = trials["spectra"].shape
    spectra = trials["spectra"].values.reshape(-1, channels)
    labels = correlation_kmeans(spectra, np.arange(sources))
    groups = [spectra[labels == label] for label in range(sources)]
    mode, lower, upper = np.stack(work.map(_density, (kde_points, kde_bandwidth), groups), axis=1)
    curves = {
        "spectra": mode,
        "spectra_lower": np.clip(lower, 0, mode),
        "spectra_upper": np.maximum(upper, mode),
    }
    warnings = list(dict.fromkeys(kept.attrs["warnings"] + trials.attrs["warnings"]))
    return components(
        kept, curves, {"run_loss": trials["loss"]}, interval=INTERVAL, warnings=warnings
    )


def _batch(problem: _Problem, runs: range) -> Floats:
    """A row for each run: loss, iterations, then the spectra."""
    shape, rows = (problem.pixels, len(problem.widths)), []
    for run in runs:
        maps, spectra = nmf.random_start(shape, problem.sources, problem.seed, run)
        done = nmf.run_nmf(
            problem.data,
            maps if problem.maps is None else problem.maps,
            spectra if problem.spectra is None else problem.spectra,
            problem.widths,
            problem.tolerance,
            problem.limit,
        )
        rows.append(np.r_[done.loss, done.iterations, done.spectra.ravel()])
    return np.array(rows)


def _density(options: tuple[int, float], spectra: Floats) -> Floats:
    return mode_and_half_maximum(spectra, *options)
