"""The two sparse methods, MASS and SpaceCorr. The hybrids start from their output."""

import numpy as np
import xarray as xr

from unmixcore.engine.runner import stage
from unmixcore.exceptions import UnfitCubeError
from unmixcore.numerics.arrays import Floats, Integers, row_norms
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.paper import mass as geometric
from unmixcore.numerics.paper import spacecorr as zonal
from unmixcore.stages.components import components
from unmixcore.stages.paper.thresholds import clipped, used_widths
from unmixcore.stages.sample import layout_of


@stage("mass", version=1)
def mass(kept: xr.Dataset, *, mass_tolerance: float) -> xr.Dataset:
    spectra, anchors = geometric.mass(kept["flux"].values, kept.attrs["sources"], mass_tolerance)
    pixels = np.flatnonzero(kept["pixel_used"].values)[anchors]
    return components(kept, {"spectra": spectra}, {"purest": ("component", pixels)})


@stage("spacecorr", version=1)
def spacecorr(
    sample: xr.Dataset,
    noise: xr.Dataset,
    window: xr.Dataset,
    *,
    zone_size: int,
    zone_overlap: bool,
    zone_threshold: float,
    zone_quality: float | None,
) -> xr.Dataset:
    data, sources = clipped(sample, noise, window), window.attrs["sources"]
    zones, warnings = _zones(
        data, layout_of(sample), sources, zone_size, zone_overlap, zone_threshold
    )
    level = noise["channel_level"].values[window["channel_used"].values] * np.median(
        noise["pixel_level"].values
    )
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
    spectra, labels = zonal.cluster_columns(columns[best], sources, used_widths(window))
    finest = zones[
        [np.where(labels == label, quality, -np.inf).argmax() for label in range(sources)]
    ]
    purest = [np.sort(zone[zone >= 0])[np.sum(zone >= 0) // 2] for zone in finest]
    frame = window.assign(pixel_used=("pixel", np.isin(np.arange(len(data)), zones)))
    return components(
        frame, {"spectra": spectra}, {"purest": ("component", purest)}, warnings=warnings
    )


def _zones(
    data: Floats, layout: Layout, sources: int, size: int, overlap: bool, threshold: float
) -> tuple[Integers, list[str]]:
    """The zones asked for, or the nearest kind of which the cube has enough."""
    asked = (size, 1 if overlap else size, threshold)
    sizes = range(min(size, *layout.shape[1:]), 1, -1)
    options = [asked, *((side, 1, cut) for cut in (threshold, threshold / 10, 0) for side in sizes)]
    for option in options:
        zones = zonal.bright_zones(data, layout, *option)
        if len(zones) >= (2 if option[2] else 1) * sources:
            warning = (
                f"Too few zones pass as set, so SpaceCorr uses overlapping zones of {option[0]} "
                f"by {option[0]} pixels and a threshold of {option[2]:g}."
            )
            return zones, [warning] * (option != asked)
    brightest = np.argsort(-row_norms(data))[: 4 * sources, None]
    return brightest, ["The cube has no room for zones, so SpaceCorr clusters single pixels."]
