"""The paper's preprocessing: keep the channels and pixels with signal, and reset negatives."""

import numpy as np
import xarray as xr

from unmixcore.engine.runner import stage
from unmixcore.numerics.arrays import Floats, row_norms
from unmixcore.numerics.paper.thresholds import bright_enough, signal_window
from unmixcore.stages.count import sources_for
from unmixcore.stages.noise import gaps_filled


@stage("spectral-threshold", version=1)
def spectral_threshold(
    sample: xr.Dataset,
    noise: xr.Dataset,
    count: xr.Dataset,
    *,
    window_sigma: float,
    negative_floor: float,
) -> xr.Dataset:
    rank, sources = noise.attrs["rank"], sources_for("mass", count)
    window = signal_window(
        noise["basis"].values[:rank],
        noise["power"].values[:rank],
        noise.attrs["beam_area"],
        window_sigma,
    )
    if window.sum() < max(sources, 3):
        window[:] = True
    return (
        sample[["value", "width"]]
        .assign(channel_used=("channel", window))
        .assign_attrs(sources=sources, floor=negative_floor)
    )


@stage("spatial-threshold", version=1)
def spatial_threshold(
    sample: xr.Dataset, noise: xr.Dataset, window: xr.Dataset, *, pixel_threshold: float
) -> xr.Dataset:
    data, sources = clipped(sample, noise, window), window.attrs["sources"]
    kept = bright_enough(data, pixel_threshold, sources)
    norms, warnings = row_norms(data), []
    if norms[kept].min() < pixel_threshold * norms.max():
        warnings.append(
            f"Too few pixels pass pixel_threshold, so the {sources} brightest are used."
        )
    elif kept.sum() < min(10 * sources, 0.1 * len(kept)):
        warnings.append(
            f"Only {kept.sum()} of {len(kept)} pixels pass pixel_threshold, so fainter sources "
            "are missed. Lower it, or use the method auto."
        )
    return window.assign(
        flux=(("kept", "used"), data[kept]), pixel_used=("pixel", kept)
    ).assign_attrs(warnings=warnings)


def clipped(sample: xr.Dataset, noise: xr.Dataset, window: xr.Dataset) -> Floats:
    """The sample within the window, with negatives reset."""
    used = np.flatnonzero(window["channel_used"].values)
    return np.maximum(
        gaps_filled(sample, noise)[:, used[0] : used[-1] + 1], np.float32(window.attrs["floor"])
    )


def used_widths(window: xr.Dataset) -> Floats:
    return window["width"].values[window["channel_used"].values]
