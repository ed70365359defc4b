"""The paper's preprocessing: keep the channels and pixels with signal, and reset negatives."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from unmixcore.engine.runner import stage
from unmixcore.findings import paper
from unmixcore.findings.rule import Finding
from unmixcore.numerics.arrays import Floats, Mask, row_norms
from unmixcore.numerics.noise.model import NoiseModel
from unmixcore.numerics.paper.thresholds import bright_enough, signal_window
from unmixcore.stages.count import Count
from unmixcore.stages.noise import gaps_filled
from unmixcore.stages.sample import Sample
from unmixcore.stages.spectra import Decision, Spectra, finished


@dataclass(frozen=True)
class Window:
    """The sample's channels, and which of them hold signal."""

    value: Floats
    width: Floats
    channel_used: Mask
    decision: Decision
    floor: float

    @property
    def sources(self) -> int:
        return self.decision.sources

    @property
    def used_widths(self) -> Floats:
        return self.width[self.channel_used]

    def answer(self, **members: Any) -> Spectra:
        """From the other `members` of Spectra, with curves on the used channels."""
        found = Spectra(
            channel_used=self.channel_used, decision=self.decision, floor=self.floor, **members
        )
        return finished(found, self.value, self.width)


@dataclass(frozen=True)
class Kept:
    window: Window
    flux: Floats  # of the used pixels and channels
    pixel_used: Mask
    findings: list[Finding]


@stage("spectral-threshold", version=2)
def spectral_threshold(
    sample: Sample,
    noise: NoiseModel,
    count: Count,
    *,
    window_sigma: float,
    negative_floor: float,
) -> Window:
    rank, sources = noise.rank, count.paper.sources
    window = signal_window(
        noise.terms.basis[:rank],
        noise.terms.power[:rank],
        noise.beam_area,
        window_sigma,
    )
    if window.sum() < max(sources, 3):
        window[:] = True
    return Window(sample.value, sample.width, window, count.paper, negative_floor)


@stage("spatial-threshold", version=2)
def spatial_threshold(
    sample: Sample, noise: NoiseModel, window: Window, *, pixel_threshold: float
) -> Kept:
    data, sources = clipped(sample, noise, window), window.sources
    kept = bright_enough(data, pixel_threshold, sources)
    norms, findings = row_norms(data), []
    if norms[kept].min() < pixel_threshold * norms.max():
        findings.append(paper.BRIGHTEST_PIXELS_USED(sources=sources))
    elif kept.sum() < min(10 * sources, 0.1 * len(kept)):
        findings.append(paper.FEW_PIXELS_PASS(kept=kept.sum(), pixels=len(kept)))
    return Kept(window, data[kept], kept, findings)


def clipped(sample: Sample, noise: NoiseModel, window: Window) -> Floats:
    """The sample within the window, with negatives reset."""
    used = np.flatnonzero(window.channel_used)
    return np.maximum(
        gaps_filled(sample, noise)[:, used[0] : used[-1] + 1], np.float32(window.floor)
    )
