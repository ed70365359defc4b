"""The first stage of `auto`: the pixels with signal, and the subspace that they span."""

import numpy as np
import xarray as xr

from unmixcore.engine.runner import stage
from unmixcore.numerics.arrays import Floats, Mask, energy, row_norms
from unmixcore.numerics.auto.geometry import Cloud, bright_pixels, make_cloud
from unmixcore.numerics.auto.search import Signal
from unmixcore.numerics.lowrank import leading_svd, weighted_grams
from unmixcore.numerics.noise.correlation import correlation_length
from unmixcore.numerics.noise.whitening import whiten
from unmixcore.stages.count import sources_for
from unmixcore.stages.noise import lightly_cleaned, whitened
from unmixcore.stages.sample import layout_of


@stage("signal", version=1)
def signal(
    sample: xr.Dataset, noise: xr.Dataset, count: xr.Dataset, known: xr.Dataset | None = None
) -> xr.Dataset:
    sources, rank = sources_for("auto", count), noise.attrs["rank"]
    data, layout = whitened(sample, noise), layout_of(sample)
    pixel, channel = noise["pixel_level"].values, noise["channel_level"].values
    correlation, beam_area = noise["correlation"].values, noise.attrs["beam_area"]
    scores, basis = (noise[name].values.astype(float) for name in ("scores", "basis"))
    seen = max(min(sources, rank), 1)
    bright = bright_pixels(
        make_cloud(scores[:, :seen], basis[:seen], correlation, layout, beam_area)
    )
    if bright.sum() < 3 * sources:
        bright[:] = True

    has_rank = not (noise["power"].values[sources:rank] > 2 * noise.attrs["edge"]).any()
    if known is None and rank:
        even_pixel, even_channel = _even_levels(scores[:, :rank], basis[:rank], pixel, channel)
        change = even_pixel / pixel, even_channel / channel
        # Misfit that passes for noise is smooth along the spectrum, or leaves terms over.
        if rank > sources or correlation_length(correlation) > 2:
            even = whiten(data, *change)
            model = whiten(scores[:, :sources] @ basis[:sources], *change)
            has_rank = has_rank and _is_near_best(model, even, sources)
            if not has_rank:
                data = whiten(lightly_cleaned(sample, noise), even_pixel, even_channel)
                channel = even_channel

    used = np.ones(len(channel), bool) if known is None else known["covered"].values
    data, channel = data if used.all() else data[:, used], channel[used]
    fixed = np.zeros((0, len(channel))) if known is None else known["spectra"].values / channel
    basis = _subspace(data[bright], fixed, sources, max(sources, min(rank, 3 * sources)) + 4)
    scores = (data @ basis.T.astype(data.dtype)).astype(float)
    # Where the model cannot fit, its misfit takes the place of the noise.
    misfit = energy(data[bright]) - energy(scores[bright, :sources])
    scores /= np.sqrt(max(misfit / bright.sum() / len(channel), 1))
    if has_rank and (sample["coverage"].values < 1).any():
        scores *= _certainty(np.isfinite(sample["flux"].values[:, used]), basis[:sources])[:, None]
    return xr.Dataset(
        {
            "scores": (("pixel", "term"), scores),
            "basis": (("term", "used"), basis),
            "known": (("fixed", "used"), fixed),
            "channel_level": ("used", channel),
            "correlation": noise["correlation"],
            "position": sample["position"],
            "pixel_used": ("pixel", bright),
            "channel_used": ("channel", used),
        },
        attrs={
            "sources": sources,
            "has_rank": has_rank,
            "beam_area": beam_area,
            "layout": sample.attrs["layout"],
            "labels": [] if known is None else known.attrs["labels"],
            "warnings": [] if known is None else known.attrs["warnings"],
        },
    )


def signal_of(dataset: xr.Dataset) -> tuple[Signal, Cloud]:
    scores, basis, bright, known = (
        dataset[name].values for name in ("scores", "basis", "pixel_used", "known")
    )
    sources, beam_area = dataset.attrs["sources"], dataset.attrs["beam_area"]
    correlation, layout = dataset["correlation"].values, layout_of(dataset)
    signal = Signal(
        scores,
        basis,
        bright,
        known,
        sources,
        dataset.attrs["has_rank"],
        correlation,
        beam_area,
        layout,
    )
    return signal, make_cloud(scores[:, :sources], basis[:sources], correlation, layout, beam_area)


def _subspace(data: Floats, fixed: Floats, sources: int, terms: int) -> Floats:
    """Orthonormal rows that span the `fixed` spectra, then the strongest of what they leave."""
    frame = np.linalg.qr(fixed.T)[0].T
    if sources == len(fixed):
        return frame
    rest = data - (data @ frame.T @ frame).astype(data.dtype) if len(fixed) else data
    others = leading_svd(rest, min(terms, *rest.shape) - len(fixed)).basis
    return np.linalg.qr(np.vstack([frame, others]).T)[0].T


def _certainty(valid: Mask, basis: Floats) -> Floats:
    """Factors that bring each pixel's noise back to one, in the direction that its gaps hide."""
    least = np.linalg.eigvalsh(weighted_grams(valid.astype(np.float32), basis))[:, 0]
    return np.sqrt(np.maximum(least, 1e-12))  # at zero, a pixel would have no direction


def _even_levels(
    scores: Floats, basis: Floats, pixel: Floats, channel: Floats
) -> tuple[Floats, Floats]:
    """Levels for a cube that no small model fits to its noise.

    The misfit then grows with brightness, and noise weights would neglect the brightest parts.
    So all count alike, but for pixels and channels whose noise swamps their own signal.
    """

    def tempered(level: Floats, signal_to_noise: Floats) -> Floats:
        typical = np.median(level)
        excess = np.maximum(1, level / (2 * typical + level * signal_to_noise / 3))
        return typical * np.maximum(excess**0.35, excess / 3)

    by_channel = np.sqrt(np.sum(scores**2, axis=0) @ basis**2 / len(scores))
    return tempered(pixel, row_norms(scores) / np.sqrt(len(channel))), tempered(channel, by_channel)


def _is_near_best(model: Floats, even: Floats, sources: int) -> bool:
    """Whether a model found under noise weights is about the best under even ones too.

    It is if what it leaves is noise. If that is misfit, the weights have hidden it as noise.
    """
    best = leading_svd(even, min(sources + 4, *even.shape)).model(sources)
    ours, least, whole = energy(even - model), energy(even - best), energy(even)
    return bool(ours < 1.12 * least + 1e-9 * whole)
