"""The number of sources among the terms that were found."""

from dataclasses import replace

import numpy as np

from unmixcore.engine.runner import stage
from unmixcore.numerics.lowrank import LowRank
from unmixcore.numerics.noise.correlation import correlation_length
from unmixcore.numerics.noise.count import noise_aware_count
from unmixcore.numerics.noise.model import NoiseModel
from unmixcore.numerics.starts.image_drift import ImageDrift, image_drift, whole_spectrum
from unmixcore.numerics.starts.sources import isolated_sources, varying_sources
from unmixcore.stages.count import Count, decide
from unmixcore.stages.sample import Sample
from unmixcore.stages.spectra import Decision
from unmixcore.stages.starts.detect import Detected

ONE_IMAGE = "{found} eigenvalues stand above the noise, all from one source whose image changes."


@stage("sources", version=4)
def sources(sample: Sample, noise: NoiseModel, count: Count, detected: Detected) -> Count:
    """The `count` by eigenvalues alone, corrected for faint sources, variation and baselines."""
    distinct = np.unique(noise.bins, return_index=True)[1]
    clean, found = detected.clean[distinct].astype(float), len(detected.strength)
    strength = -np.sort(-detected.strength)
    bulk = count.eigenvalues[max(found, noise.rank) :]
    further = np.minimum(detected.passed_over, strength[-1:].sum())
    bulk = np.r_[further, np.minimum(bulk, 1)]
    eigenvalues = np.r_[strength, bulk, [1.0] * (not bulk.size)]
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
    isolated = isolated[: max(decision.sources - ours.sources, 0)]
    image = _brightest_image(sample, noise) if found > 1 else None
    if image and counted > 1 and asked in (0, 1):
        terms = LowRank(detected.scores[:, :found], detected.basis[:found], strength * noise.edge)
        whole = whole_spectrum(terms, image.holds(sample.y, sample.x), noise.pixel, noise.edge)
        # Two terms could as well be two stars.
        if whole is not None and found > 2:
            counted, isolated = 1, whole[None]
            decision = decision if asked else Decision(1, "break", ONE_IMAGE.format(found=found))
    return replace(
        count,
        ours=decision,
        significant=found,
        counted=counted,
        eigenvalues=eigenvalues,
        threshold=detected.threshold,
        isolated=isolated,
        image=image,
    )


def _brightest_image(sample: Sample, noise: NoiseModel) -> ImageDrift | None:
    scores, basis, _ = noise.terms.first(noise.rank)
    mean = noise.pixel * (scores @ (basis @ noise.channel))
    return image_drift(sample.flux, sample.y, sample.x, int(np.argmax(mean)))
