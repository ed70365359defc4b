"""What a low-rank model leaves of whitened data, and what that says about the noise."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from unmixcore.numerics.arrays import Floats, Mask, every_nth
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.lowrank import LowRank
from unmixcore.numerics.noise import count, scatter
from unmixcore.numerics.noise.correlation import (
    beam_area,
    channel_covariance,
    correlation_length,
    robust_variance,
)

EMISSION_SIGMA = 7.0
ALONE = 0.7  # leverage past which a pixel or channel fits itself, and its residual says nothing


class Leftover(NamedTuple):
    rank: int
    residual: Floats
    bent: Floats  # the residual's curvature, which holds its noise but little of any signal
    valid: Mask | None
    correlation: Floats
    variance: float
    beam_area: float
    quiet: Floats  # some rows of the residual, NaN in gaps and where signal may remain

    @property
    def edge(self) -> float:
        length = correlation_length(self.correlation)
        return self.variance * count.noise_edge(self.residual.shape, length, self.beam_area)


def leftover(
    whitened: Floats, terms: LowRank, rank: int, valid: Mask | None, layout: Layout, floor: float
) -> Leftover:
    residual = terms.model(rank)
    np.subtract(whitened, residual, out=residual)
    bent = scatter.curvature(residual)
    some = every_nth(len(residual), max(200_000 // residual.shape[1], 8))
    rows = residual[some] if valid is None else np.where(valid[some], residual[some], np.nan)
    rows = np.where(_quiet(residual[some], bent[some]), rows, np.nan)
    covariance = channel_covariance(rows)
    kept = max((1 - rank / residual.shape[0]) * (1 - rank / residual.shape[1]), 0.05)
    variance = max(float(covariance[0]) / kept, floor**2)
    area = beam_area(bent, layout)
    return Leftover(rank, residual, bent, valid, covariance / covariance[0], variance, area, rows)


def first_edge(whitened: Floats, terms: LowRank, area: float) -> float:
    """A noise edge, found before any signal is removed, that bright signal hardly raises.

    The noise's shape along the spectrum comes from what many terms leave over, and its level
    from curvature, as does the beam's `area`.
    """
    some = every_nth(len(whitened), max(100_000 // whitened.shape[1], 16))
    many = min(8, min(whitened.shape) // 4)
    rest = whitened[some] - terms.scores[some, :many] @ terms.basis[:many]
    covariance = channel_covariance(rest)
    gain = robust_variance(scatter.curvature(whitened[some])) / (
        robust_variance(scatter.curvature(rest)) or 1
    )
    length = correlation_length(covariance / covariance[0])
    return gain * covariance[0] * count.noise_edge(whitened.shape, length, area)


def has_emission(whitened: Floats, left: Leftover) -> bool:
    """Whether the mean spectrum rises above zero, on any scale. Noise of no kind does.

    This settles what eigenvalues cannot: a source that fills the field and the band looks like
    strongly correlated noise, and a faint line under a wide beam stays below the edge.
    """
    mean = whitened.mean(axis=0, dtype=float)
    if mean.mean() > whitened[every_nth(len(whitened), 500)].std():
        return True
    gain = robust_variance(scatter.curvature(mean[None])) / (robust_variance(left.bent[:2000]) or 1)
    mean /= np.sqrt(left.variance * max(gain, left.beam_area / len(whitened)))
    length = correlation_length(left.correlation)
    windows = [w for w in 3 ** np.arange(8) if w < len(mean)] + [len(mean)]
    return any(
        ndimage.uniform_filter1d(mean, w, mode="constant").max() * np.sqrt(max(w / length, 1))
        > EMISSION_SIGMA
        for w in windows
    )


def corrections(left: Leftover, terms: LowRank, current: Floats) -> tuple[Floats, Floats]:
    """Factors, with median one, that even out the noise over pixels and channels.

    Curvature judges the pixels and caps the channels, so that signal which the model has not
    yet taken up is not written off as noise. Both allow for the noise that it absorbed.
    """

    def levels(values: Floats, valid: Mask | None, span: float) -> Floats:
        return scatter.row_scale(values, 1.3 * scatter.rough_scale(values, valid), valid, span)

    def restored(level: Floats, leverage: Floats) -> Floats:
        level = level / np.sqrt(np.maximum(1 - leverage, 0.05))
        return np.where(leverage > ALONE, 1, level / np.median(level))

    power = np.maximum(terms.power[: left.rank], 1e-30)
    span = 1.5 + min(correlation_length(left.correlation), 3)
    pixel = scatter.pixel_scale(left.bent, left.valid, span, margin=1.3)
    pixel = restored(pixel, (terms.scores[:, : left.rank] ** 2 / power).sum(axis=1))
    some = every_nth(len(pixel), int(4000 * left.beam_area))
    valid = None if left.valid is None else left.valid[some].T
    direct, bent = (
        levels((values[some] / pixel[some, None].astype(values.dtype)).T, valid, left.beam_area)
        for values in (left.residual, left.bent)
    )
    bent = ndimage.maximum_filter1d(bent, 5)  # interpolated channels have no curvature
    channel = np.minimum(direct, 1.3 * bent * np.percentile(direct / bent, 30))
    leverage = (terms.basis[: left.rank] ** 2).sum(axis=0)
    # An unresolved line has a term to itself, or a positive mean. Its neighbours show its noise.
    mean = (left.residual[some] / pixel[some, None]).mean(axis=0) / direct
    shining = mean > max(0.2, 5 * np.sqrt(left.beam_area / len(pixel)))
    channel = restored(channel, leverage)
    around = ndimage.median_filter(channel * current, 21, mode="mirror") / current
    channel = np.where(shining, np.minimum(around, channel), channel)
    return pixel, np.where(leverage > ALONE, around, channel)


def roughness(left: Leftover, channel: Floats) -> float:
    """Variance of the noise's curvature over its own, before whitening. It is one if white."""
    rows = left.quiet * channel
    bent, whole = (robust_variance(v, cap=np.inf) for v in (scatter.curvature(rows)[:, 1:-1], rows))
    return bent / whole if bent and whole else 1.0


def _quiet(residual: Floats, bent: Floats) -> Mask:
    """Stretches of channels that are no smoother than the rest, and so hold no signal."""
    window = int(np.clip(residual.shape[1] // 8, 3, 31))
    total, rough = (
        ndimage.uniform_filter1d(np.einsum("pc,pc->c", v, v).astype(float), window) + 1e-30
        for v in (residual, bent)
    )
    return total / rough <= 1.6 * np.percentile(total / rough, 25)
