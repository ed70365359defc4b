"""The pixels with signal, and their terms, the sources' first."""

from typing import NamedTuple

import numpy as np

from unmixcore.engine.runner import stage
from unmixcore.numerics.arrays import Floats, Mask, row_norms
from unmixcore.numerics.lowrank import leading_svd, weighted_grams
from unmixcore.numerics.noise import copies
from unmixcore.numerics.noise.correlation import beam_area, projected_covariance
from unmixcore.numerics.noise.model import NoiseModel
from unmixcore.numerics.starts.geometry import Cloud, smoothed_points
from unmixcore.numerics.starts.search import Signal
from unmixcore.numerics.starts.smoothing import has_signal
from unmixcore.numerics.starts.variation import LARGEST, MOST_TERMS, principal
from unmixcore.stages.count import Count
from unmixcore.stages.noise import whitened
from unmixcore.stages.sample import Sample
from unmixcore.stages.spectra import Given
from unmixcore.stages.starts.detect import Detected

LIT = 0.1  # of its noise; a denoised pixel that is fainter adds nothing to a spectrum


class Terms(NamedTuple):
    """On the used channels."""

    signal: Signal
    cloud: Cloud
    channel_used: Mask
    found: int  # terms that stand above the noise


@stage("signal", version=4)
def signal(
    sample: Sample,
    noise: NoiseModel,
    count: Count,
    detected: Detected,
    known: Given | None = None,
) -> Terms:
    sources, found = count.ours.sources, len(detected.strength)
    used = np.ones(len(sample.index), bool) if known is None else known.covered
    pixel, channel = noise.pixel, noise.channel[used]
    fixed = np.zeros((0, len(channel))) if known is None else known.spectra / channel
    terms, emission = detected.basis[:, used], detected.clean.astype(float)
    isolated = np.zeros((0, found)) if count.isolated is None else count.isolated
    basis = _ordered(emission, terms, fixed, isolated, sources)

    if known is None and len(basis) >= sources:
        turn = basis @ terms.T
        scores: Floats = detected.scores @ turn.T
        covariance: Floats = turn @ detected.covariance @ turn.T
    else:
        baselines = detected.baselines.scores @ detected.baselines.basis
        data = (whitened(sample, noise) - baselines.astype(np.float32))[:, used]
        if len(basis) < sources:
            more = leading_svd(data, min(len(basis) + sources, *data.shape), iterations=1).basis
            basis = _orthonormal(basis, more)
        scores = (data @ basis.T.astype(data.dtype)).astype(float)
        covariance = projected_covariance(basis, noise.correlation)
    clean = emission @ (terms[:found] @ basis.T)
    seen = min(max(found, len(fixed), 1), sources)
    variation = _variation(clean, sources) if found > sources else 0.0

    beyond = clean[:, sources:found] * principal(clean, sources).weights[:, None]
    distinct = copies.representatives(noise.bins, sample.layout)
    layout = sample.layout._replace(positions=sample.layout.positions[distinct])
    area = beam_area(beyond[distinct, :MOST_TERMS], layout) if beyond.size else 1.0
    if (sample.coverage < 1).any():
        scores *= _certainty(np.isfinite(sample.flux[:, used]), basis[:seen])[:, None]
    bright = row_norms(clean[:, :seen] / np.sqrt(np.diag(covariance))[:seen]) > LIT
    kept = min(seen + MOST_TERMS, found) if 0 < variation <= LARGEST else seen
    views, axes = smoothed_points(
        scores[distinct, :kept], basis[:seen], covariance[:kept, :kept], layout, noise.beam_area
    )
    views = views[:, copies.originals(noise.bins, distinct)]
    bright &= np.logical_or.reduce(has_signal(views[..., :seen]))
    bright |= bright[distinct].sum() < 3 * seen
    bright &= np.isin(np.arange(len(bright)), distinct)  # a copy says nothing new
    whole = Signal(
        scores=scores,
        clean=clean,
        basis=basis,
        covariance=covariance,
        baselines=detected.baseline_shapes[:, used],
        pixel_weight=_misfit_weights(pixel, row_norms(clean) ** 2 / len(channel)),
        channel_weight=_misfit_weights(channel, _typical_power(clean, basis)),
        bright=bright,
        known=fixed,
        sources=sources,
        seen=seen,
        variation=variation,
        variation_area=max(area, noise.beam_area),
        varies=count.ours.varying and count.counted == sources,
        correlation=noise.correlation,
        beam_area=noise.beam_area,
        layout=sample.layout,
    )
    return Terms(whole, Cloud(views[..., :seen], views[..., seen:], axes, variation), used, found)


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


def _misfit_weights(level: Floats, power: Floats) -> Floats:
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
