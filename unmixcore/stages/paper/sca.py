"""The two sparse methods, MASS and SpaceCorr. The hybrids start from their output."""

import numpy as np

from unmixcore.engine.runner import stage
from unmixcore.exceptions import UnfitCubeError
from unmixcore.findings import paper
from unmixcore.findings.rule import Finding
from unmixcore.numerics.arrays import Floats, Integers, row_norms
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.noise.model import NoiseModel
from unmixcore.numerics.paper import mass as geometric
from unmixcore.numerics.paper import spacecorr as zonal
from unmixcore.stages.paper.thresholds import Kept, Window, clipped
from unmixcore.stages.sample import Sample
from unmixcore.stages.spectra import Measures, Spectra


@stage("mass", version=2)
def mass(kept: Kept, *, mass_tolerance: float) -> Spectra:
    spectra, anchors = geometric.mass(kept.flux, kept.window.sources, mass_tolerance)
    pixels = np.flatnonzero(kept.pixel_used)[anchors]
    return kept.window.answer(
        spectra=spectra,
        pixel_used=kept.pixel_used,
        findings=kept.findings,
        measures=Measures(purest=pixels),
    )


@stage("spacecorr", version=2)
def spacecorr(
    sample: Sample,
    noise: NoiseModel,
    window: Window,
    *,
    zone_size: int,
    zone_overlap: bool,
    zone_threshold: float,
    zone_quality: float | None,
) -> Spectra:
    data, sources = clipped(sample, noise, window), window.sources
    zones, findings = _zones(data, sample.layout, sources, zone_size, zone_overlap, zone_threshold)
    level = noise.channel[window.channel_used] * np.median(noise.pixel)
    quality, columns = zonal.zone_estimates(data, zones, level)
    best = (
        zonal.best_zones(quality, columns, sources)
        if zone_quality is None
        else quality >= zone_quality
    )
    if best.sum() < sources:
        raise UnfitCubeError(
            f"only {best.sum()} zones reach zone_quality = {zone_quality}, and {sources} are "
            f"needed. Lower it to {np.floor(1000 * np.sort(quality)[-sources]) / 1000} or less."
        )
    zones, quality = zones[best], quality[best]
    spectra, labels = zonal.cluster_columns(columns[best], sources, window.used_widths)
    finest = zones[
        [np.where(labels == label, quality, -np.inf).argmax() for label in range(sources)]
    ]
    purest = [np.sort(zone[zone >= 0])[np.sum(zone >= 0) // 2] for zone in finest]
    return window.answer(
        spectra=spectra,
        pixel_used=np.isin(np.arange(len(data)), zones),
        findings=findings,
        measures=Measures(purest=np.array(purest)),
    )


def _zones(
    data: Floats, layout: Layout, sources: int, size: int, overlap: bool, threshold: float
) -> tuple[Integers, list[Finding]]:
    """The zones asked for, or the nearest kind of which the cube has enough."""
    asked = (size, 1 if overlap else size, threshold)
    sizes = range(min(size, *layout.shape[1:]), 1, -1)
    options = [asked, *((side, 1, cut) for cut in (threshold, threshold / 10, 0) for side in sizes)]
    for option in options:
        zones = zonal.bright_zones(data, layout, *option)
        if len(zones) >= (2 if option[2] else 1) * sources:
            return zones, [paper.OTHER_ZONES(side=option[0], threshold=option[2])] * (
                option != asked
            )
    brightest = np.argsort(-row_norms(data))[: 4 * sources, None]
    return brightest, [paper.NO_ZONES()]
