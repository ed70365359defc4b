"""Monte-Carlo NMF in batches, and the most probable spectra among its runs."""

from typing import Literal, NamedTuple

import numpy as np

from unmixcore.engine.runner import Workshop, stage
from unmixcore.findings import paper
from unmixcore.findings.rule import Finding
from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.nnls import nnls
from unmixcore.numerics.paper import nmf
from unmixcore.numerics.paper.kde import mode_and_half_maximum
from unmixcore.numerics.paper.kmeans import correlation_kmeans
from unmixcore.stages.paper.thresholds import Kept
from unmixcore.stages.spectra import Spectra

BATCH = 10
INTERVAL = "half maximum of the density of Monte-Carlo runs: their spread, not an error"


class Trials(NamedTuple):
    loss: Floats
    spectra: Floats  # (run, component, used channel)
    findings: list[Finding]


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


@stage("monte-carlo", version=2)
def monte_carlo(
    kept: Kept,
    sparse: Spectra | None = None,
    *,
    start: Literal["random", "spec", "map"],
    runs: int,
    seed: int,
    nmf_tolerance: float,
    nmf_max_iterations: int,
    nmf_exact: bool,
    work: Workshop,
) -> Trials:
    data, sources = kept.flux, kept.window.sources
    maps = spectra = None
    if sparse is not None:
        spectra = sparse.spectra[:, kept.window.channel_used]
        if start == "map":
            maps, spectra = nnls(spectra, data).T, None
    factored = nmf.factor(data, sources, nmf_exact)
    problem = _Problem(
        factored, len(data), kept.window.used_widths, sources, maps, spectra,
        seed, nmf_tolerance, nmf_max_iterations,
    )  # fmt: skip
    batches = [range(first, min(first + BATCH, runs)) for first in range(0, runs, BATCH)]
    rows = np.vstack(
        work.parts(
            _batch, problem, batches, [start, seed, nmf_tolerance, nmf_max_iterations, nmf_exact]
        )
    )
    findings = [] if sparse is None else list(sparse.findings)
    if stopped := int(np.sum(rows[:, 1] >= nmf_max_iterations)):
        findings.append(paper.RUNS_STOPPED(stopped=stopped, runs=runs))
    return Trials(rows[:, 0], rows[:, 2:].reshape(runs, sources, -1), findings)


@stage("clustering", version=2)
def most_probable(
    kept: Kept, trials: Trials, *, kde_points: int, kde_bandwidth: float, work: Workshop
) -> Spectra:
    _, sources, channels = trials.spectra.shape
    spectra = trials.spectra.reshape(-1, channels)
    labels = correlation_kmeans(spectra, np.arange(sources))
    groups = [spectra[labels == label] for label in range(sources)]
    mode, lower, upper = np.stack(work.map(_density, (kde_points, kde_bandwidth), groups), axis=1)
    return kept.window.answer(
        spectra=mode,
        pixel_used=kept.pixel_used,
        findings=kept.findings + trials.findings,
        run_loss=trials.loss,
        spectra_lower=np.clip(lower, 0, mode),
        spectra_upper=np.maximum(upper, mode),
        interval=INTERVAL,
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
