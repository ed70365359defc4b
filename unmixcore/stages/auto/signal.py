"""The third stage of `auto`: the pixels with signal, and their terms, the sources' first."""

import numpy as np
import xarray as xr

from unmixcore.engine.runner import stage
from unmixcore.numerics.arrays import Floats, Mask, row_norms
from unmixcore.numerics.lowrank import leading_svd, weighted_grams
from unmixcore.numerics.noise.correlation import beam_area, projected_covariance
from unmixcore.numerics.starts.geometry import Cloud, smoothed_points
from unmixcore.numerics.starts.search import Signal
from unmixcore.numerics.starts.smoothing import has_signal
from unmixcore.numerics.starts.variation import LARGEST, MOST_TERMS, principal
from unmixcore.stages.count import sources_for
from unmixcore.stages.noise import whitened
from unmixcore.stages.sample import layout_of

LIT = 0.1  # of its noise; a denoised pixel that is fainter adds nothing to a spectrum


@stage("signal", version=2)
def signal(
    sample: xr.Dataset,
    noise: xr.Dataset,
    count: xr.Dataset,
    detected: xr.Dataset,
    known: xr.Dataset | None = None,
) -> xr.Dataset:
    sources, found = sources_for("auto", count), detected.sizes["found"]
    used = np.ones(sample.sizes["channel"], bool) if known is None else known["covered"].values
    pixel, channel = noise["pixel_level"].values, noise["channel_level"].values[used]
    fixed = np.zeros((0, len(channel))) if known is None else known["spectra"].values / channel
    terms, emission = detected["basis"].values[:, used], detected["clean"].values.astype(float)
    basis = _ordered(emission, terms, fixed, count["isolated"].values, sources)

    if known is None and len(basis) >= sources:
        turn = basis @ terms.T
        scores = detected["scores"].values @ turn.T
        covariance = turn @ detected["covariance"].values @ turn.T
    else:
        baselines = detected["baseline_scores"].values @ detected["baseline_basis"].values
        data = (whitened(sample, noise) - baselines.astype(np.float32))[:, used]
        if len(basis) < sources:
            more = leading_svd(data, min(len(basis) + sources, *data.shape), iterations=1).basis
            basis = _orthonormal(basis, more)
        scores = (data @ basis.T.astype(data.dtype)).astype(float)
        covariance = projected_covariance(basis, noise["correlation"].values)
    clean = emission @ (terms[:found] @ basis.T)
    seen = min(max(found, len(fixed), 1), sources)
    variation = _variation(clean, sources) if found > sources else 0.0

    beyond = clean[:, sources:found] * principal(clean, sources).weights[:, None]
    area = beam_area(beyond[:, :MOST_TERMS], layout_of(sample)) if beyond.size else 1.0
    if (sample["coverage"].values < 1).any():
        scores *= _certainty(np.isfinite(sample["flux"].values[:, used]), basis[:seen])[:, None]
    bright = row_norms(clean[:, :seen] / np.sqrt(np.diag(covariance))[:seen]) > LIT
    kept = min(seen + MOST_TERMS, found) if 0 < variation <= LARGEST else seen
    views, axes = smoothed_points(
        scores[:, :kept],
        basis[:seen],
        covariance[:kept, :kept],
        layout_of(sample),
        noise.attrs["beam_area"],
    )
    bright &= np.logical_or.reduce(has_signal(views[..., :seen]))
    bright |= bright.sum() < 3 * seen
    return xr.Dataset(
        {
            "scores": (("pixel", "term"), scores),
            "clean": (("pixel", "term"), clean),
            "views": (("view", "pixel", "kept"), views),
            "axes": (("seen", "used"), axes),
            "basis": (("term", "used"), basis),
            "covariance": (("term", "other"), covariance),
            "baselines": (("baseline", "used"), detected["baseline_shapes"].values[:, used]),
            "pixel_weight": ("pixel", _evening(pixel, row_norms(clean) ** 2 / len(channel))),
            "channel_weight": ("used", _evening(channel, _typical_power(clean, basis))),
            "known": (("fixed", "used"), fixed),
            "channel_level": ("used", channel),
            "correlation": noise["correlation"],
            "position": sample["position"],
            "pixel_used": ("pixel", bright),
            "channel_used": ("channel", used),
        },
        attrs={
            "sources": sources,
            "seen": seen,
            "found": found,
            "variation": variation,
            "variation_area": max(area, noise.attrs["beam_area"]),
            "varies": count.attrs["varying"] and count.attrs["counted"] == sources,
            "beam_area": noise.attrs["beam_area"],
            "threshold": detected.attrs["threshold"],
            "layout": sample.attrs["layout"],
            "labels": [] if known is None else known.attrs["labels"],
            "warnings": [] if known is None else known.attrs["warnings"],
        },
    )


def signal_of(dataset: xr.Dataset) -> tuple[Signal, Cloud]:
    held = {name: array.values for name, array in dataset.items()} | dataset.attrs
    held |= {"bright": held["pixel_used"], "layout": layout_of(dataset)}
    signal = Signal._make(held[name] for name in Signal._fields)
    own, further = np.split(held["views"], [signal.seen], axis=-1)
    return signal, Cloud(own, further, held["axes"], signal.variation)


def _ordered(clean: Floats, terms: Floats, fixed: Floats, isolated: Floats, sources: int) -> Floats:
    """Orthonormal rows that span the `fixed` spectra, then the other sources, then the rest."""
    found, frame = clean.shape[1], _orthonormal(fixed)
    rest, triangle = np.linalg.qr((terms[:found] - terms[:found] @ frame.T @ frame).T)
    main = max(sources - len(fixed) - len(isolated), 0)
    strongest = (rest @ principal(clean @ triangle.T, main).turn).T
    apart = isolated[: sources - len(fixed)] @ terms[:found]
    return _orthonormal(frame, strongest[:main], apart, strongest[main:], terms[found:])


def _orthonormal(*groups: Floats) -> Floats:
    """The rows in order, each less its part along those before. Those with nothing left go."""
    basis = groups[0][:0]
    for row in np.vstack(groups):
        left = row - row @ basis.T @ basis
        if (length := row_norms(left)) > 1e-5 * row_norms(row):
            basis = np.vstack([basis, (left - left @ basis.T @ basis) / length])
    return basis


def _variation(clean: Floats, sources: int) -> float:
    weights = principal(clean, sources).weights
    power = np.sum((clean * weights[:, None]) ** 2, axis=0)
    return float(np.sqrt(power[sources:].sum() / (power.sum() or 1)))


def _typical_power(clean: Floats, basis: Floats) -> Floats:
    """Each channel's squared signal, averaged over the pixels by their own."""
    power = row_norms(clean) ** 2
    moments = (clean * power[:, None]).T @ clean / (power.sum() or 1)
    return np.einsum("ic,ic->c", moments @ basis, basis)


def _evening(level: Floats, power: Floats) -> Floats:
    """Factors that undo the noise's weights wherever the signal's whitened `power` outshines it.

    What fixed spectra cannot fit lies where the signal does. Under the noise's weights, a fit would
    neglect the brightest parts, since those are often the noisiest too.
    """
    relative = level / np.median(level)
    return relative / np.sqrt(1 + np.maximum(relative**2 - 1, 0) / (1 + power))


def _certainty(valid: Mask, basis: Floats) -> Floats:
    """Factors that bring each pixel's noise back to one, in the direction that its gaps hide."""
    least = np.linalg.eigvalsh(weighted_grams(valid.astype(np.float32), basis))[:, 0]
    return np.sqrt(np.maximum(least, 1e-12))  # at zero, a pixel would have no direction
