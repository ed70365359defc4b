"""The number of sources among the terms that were found."""

from dataclasses import replace

import numpy as np

from unmixcore.engine.runner import stage
from unmixcore.numerics.noise.correlation import correlation_length
from unmixcore.numerics.noise.count import noise_aware_count
from unmixcore.numerics.noise.model import NoiseModel
from unmixcore.numerics.starts.sources import isolated_sources, varying_sources
from unmixcore.stages.count import Count, decide
from unmixcore.stages.starts.detect import Detected


@stage("sources", version=2)
def sources(noise: NoiseModel, count: Count, detected: Detected) -> Count:
    """The `count` by eigenvalues alone, corrected for faint sources, variation and baselines."""
    distinct = np.unique(noise.bins, return_index=True)[1]
    clean, found = detected.clean[distinct].astype(float), len(detected.strength)
    strength = -np.sort(-detected.strength)
    plain = count.eigenvalues[max(found, noise.rank) :]
    further = np.minimum(detected.passed_over, strength[-1:].sum())
    plain = np.r_[further, np.minimum(plain, 1)]
    eigenvalues = np.r_[strength, plain, [1.0] * (not plain.size)]
    dimensions = min(len(distinct), len(noise.channel))
    length = correlation_length(noise.correlation)
    ours = noise_aware_count(eigenvalues, 1, found, dimensions, length)
    flux = detected.basis[:found].sum(axis=1)
    if varying := varying_sources(clean, flux, noise.beam_area, ours.clear):
        ours = ours._replace(sources=varying, clear=True)
    noise_level = np.sqrt(np.diag(detected.covariance)[:found].max(initial=1))
    isolated = isolated_sources(clean, ours.sources, detected.threshold * noise_level / 2)
    counted, asked = ours.sources + len(isolated), count.ours.sources * (count.ours.rule == "given")
    decision = decide(asked, counted, ours.clear, found, bool(varying))
    return replace(
        count,
        ours=decision,
        significant=found,
        counted=counted,
        eigenvalues=eigenvalues,
        threshold=detected.threshold,
        isolated=isolated[: max(decision.sources - ours.sources, 0)],
    )
