"""The number of sources, by the paper's rule and against the noise model."""

from dataclasses import dataclass

import numpy as np

from unmixcore.engine.runner import stage
from unmixcore.exceptions import UnfitCubeError
from unmixcore.findings import fitting
from unmixcore.findings.paper import COUNT_OVERRULED
from unmixcore.findings.rule import text_of
from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.lowrank import exact_svd, leading_svd
from unmixcore.numerics.noise.correlation import correlation_length
from unmixcore.numerics.noise.count import noise_aware_count
from unmixcore.numerics.noise.model import NoiseModel
from unmixcore.numerics.paper.gradient_count import gradient_count
from unmixcore.numerics.starts.image_drift import ImageDrift
from unmixcore.stages.noise import distinct, gaps_filled
from unmixcore.stages.sample import Sample
from unmixcore.stages.spectra import Decision, Given
from unmixcore.text.quantities import plural


@dataclass(frozen=True)
class Count:
    """The decisions, and their evidence. A result has the arrays under these names."""

    ours: Decision
    paper: Decision  # for the paper's methods
    significant: int  # terms above the noise
    counted: int  # by the noise-aware rule, whatever was asked for
    paper_count: int  # by the paper's rule, whether or not the noise bears it out
    eigenvalues: Floats
    paper_eigenvalues: Floats
    residual_by_count: Floats
    threshold: float | None = None  # of the search for faint sources, if there was one
    isolated: Floats | None = None  # (source, detected term): small sources apart from the rest
    image: ImageDrift | None = None  # of the brightest continuum source


@stage("count", version=4)
def count(
    sample: Sample,
    noise: NoiseModel,
    known: Given | None = None,
    *,
    sources: int | None,
    count_eigenvalues: int,
) -> Count:
    data = gaps_filled(*distinct(sample, noise)[:2])
    pixels, channels = data.shape
    if known is not None:
        sources = max(sources or 0, len(known.spectra))
        channels = int(known.covered.sum())
    check_capacity(sources, pixels, channels)

    centred, looked_at = data - data.mean(axis=0), min(count_eigenvalues, pixels - 1, channels)
    if min(data.shape) <= 200:
        covariance = exact_svd(centred, looked_at).power
    else:
        covariance = leading_svd(centred, min(looked_at + 4, *data.shape), iterations=2).power[
            :looked_at
        ]
    paper = gradient_count(covariance)
    power, edge, rank = noise.terms.power, noise.edge, noise.rank
    length = correlation_length(noise.correlation)
    ours = noise_aware_count(power, edge, rank, min(data.shape), length)
    residual = np.maximum(noise.energy - np.r_[0, np.cumsum(power)], 0) / data.size

    choice = theirs = decide(sources, ours.sources, ours.clear, rank)
    # Centring costs the paper's rule a source whose map the others add up to, so a clear
    # noise-aware count overrules it.
    plausible = paper.sources == ours.sources if ours.clear else 1 < paper.sources <= rank
    if not sources and paper.clear and plausible:
        reason = f"The paper's gradient rule finds a clear break after eigenvalue {paper.sources}."
        theirs = Decision(paper.sources, "paper", reason)
    elif not sources and paper.sources != ours.sources:
        overruled = COUNT_OVERRULED(theirs=paper.sources, sources=ours.sources)
        theirs = choice._replace(findings=(*choice.findings, overruled))
    return Count(
        ours=choice,
        paper=theirs,
        significant=rank,
        counted=ours.sources,
        paper_count=paper.sources,
        eigenvalues=power / edge,
        paper_eigenvalues=covariance / (covariance[0] or 1),
        residual_by_count=np.sqrt(residual),
    )


def check_capacity(sources: int | None, pixels: int, channels: int) -> None:
    if sources and sources > min(pixels, channels):
        raise UnfitCubeError(
            f"{pixels:,} pixels by {channels:,} channels cannot hold {sources} sources. "
            f"Ask for {min(pixels, channels)} at most."
        )


def decide(
    asked: int | None, counted: int, clear: bool, above: int, varying: bool = False
) -> Decision:
    """From the number that was `asked` for, if any, and the eigenvalues `above` the noise."""
    standing = f"{plural(above, 'eigenvalue')} stand{'s' if above == 1 else ''} above the noise"
    if asked:
        doubts = (fitting.TOO_MANY_ASKED(sources=asked, standing=standing),) * (asked > above)
        return Decision(asked, "given", f"The number was given; {standing}.", doubts, varying)
    if not clear:
        return a_choice(counted, f"{standing}, with no clear break")
    if varying and counted == 1:  # only pixels that pile up on other spectra could show it
        why = f"{standing}, as from one source that varies or from several that are never pure"
        return a_choice(1, why)._replace(varying=True)
    reason = (
        f"{standing}, with a clear break below." if counted else "Nothing stands above the noise."
    )
    if varying:
        even = "are small and scatter evenly, as the sources' own variation does"
        reason = f"{standing}. Those after the first {counted} {even}."
    return Decision(counted, "break", reason, (), varying)


def a_choice(sources: int, why: str) -> Decision:
    doubt = fitting.COUNT_IS_A_CHOICE(sources=sources, why=why)
    return Decision(sources, "choice", text_of(doubt), (doubt,))
