"""How far unmixed spectra can be trusted: their errors, their freedom and their purity."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from unmixcore.numerics.arrays import Floats, Integers, Mask, every_nth, row_norms, spectral_angle
from unmixcore.numerics.starts.variation import UNSEEN

# The spectra's intervals are made wide enough to cover in hard cases. The scatter to be expected is
# this share of that; it was set by the fluxes' errors in simulations.
EXPECTED = 0.65
TRACE = 0.05  # of a spectrum's peak, below which a channel is as good as empty
CORE = 0.4  # of its peak; a line stands well above that, and a copy or a wing below it
WIDEST_MEAN = 15  # channels, over which a faint continuum comes out of a spectrum's noise


class Freedom(NamedTuple):
    """How far each component can move, by trading with one other, and fit as well."""

    lower: Floats
    upper: Floats
    angle: Floats
    copy: Floats  # [k, j]: the share of spectrum k that is plainly a copy of j
    blend: Floats  # that, or the angle by which k would move without a suspected one


def mixing_error(spectra: Floats, halves: Floats, slack: Floats, varied: Floats) -> Floats:
    """[k, j]: standard deviation of the share of spectrum j in spectrum k (all of unit area)."""
    shares = (halves - spectra) @ np.linalg.pinv(spectra)
    error = np.hypot(EXPECTED * np.sqrt(_split_variance(shares) + slack**2), varied)
    return np.where(np.eye(len(spectra), dtype=bool), 0, np.minimum(error, 1))


def area_error(spectra: Floats, sigma: Floats, widths: Floats, length: float) -> Floats:
    """The noise in the area of unit-area spectra. Channels that were set to zero have none."""
    return np.sqrt(length * (sigma**2 * (spectra > 0)) @ widths**2)


def spectrum_error(
    spectra: Floats, halves: Floats, slack: Floats, sigma: Floats, area: Floats
) -> Floats:
    """Standard deviation of unit-area spectra in each channel.

    It adds the channel's own `sigma`, the error of the `area`, the scatter between fits to half of
    the pixels, and what the faces' slack allows.
    """
    hidden = np.array(
        [
            np.minimum(row, 1) ** 2 @ (spectra - spectrum) ** 2
            for row, spectrum in zip(slack, spectra, strict=True)
        ]
    )
    scatter = _split_variance(halves - spectra)
    return np.sqrt(sigma**2 + (spectra * area[:, None]) ** 2 + scatter + hidden)


class Variation(NamedTuple):
    share: Floats  # RMS, of each spectrum
    error: Floats  # (source, channel) that it leaves in each whitened unit spectrum
    unseen: Floats  # [k, j]: the same, as a share of spectrum j in spectrum k


def own_variation(
    maps: Floats, beyond: Floats, basis: Floats, spectra: Floats, weights: Floats, area: float
) -> Variation:
    """Each source's variation, from the (pixel, term) scores `beyond` the whitened unit `spectra`.

    `weights` are at most one, and `area` is the number of pixels that vary together.
    """
    maps = np.maximum(maps, 0)
    length = row_norms(maps @ np.linalg.qr(spectra.T)[1].T) + 1e-30
    own = (maps / (maps.sum(axis=1, keepdims=True) + 1e-30)) ** 2 * weights[:, None]
    relative = beyond / np.hypot(length, row_norms(beyond))[:, None]
    moments = np.array([(relative * w[:, None]).T @ relative / (w.sum() + 1e-30) for w in own.T])
    share, patches = np.sqrt(np.einsum("kii->k", moments)), np.maximum(own.sum(axis=0) / area, 1)
    seen = np.einsum("kic,ic->kc", moments @ basis, basis)
    unseen = np.outer((UNSEEN * share) ** 2, np.sum(spectra**2, axis=0))
    shares = np.outer(UNSEEN * share / np.sqrt(patches), row_norms(np.linalg.pinv(spectra).T))
    return Variation(share, np.sqrt((np.abs(seen) + unseen) / patches[:, None]), shares)


def freedom(
    spectra: Floats, sigma: Floats, length: float, maps: Floats, map_sigma: Floats, known: int
) -> Freedom:
    """The range that non-negativity leaves open, which only pure pixels close.

    Spectrum k can shed spectrum j until one of its channels turns negative, while map j gains
    map k. It can take up j until map j turns negative. `maps` is (source, point).
    """
    shed = np.full((len(spectra),) * 2, 0.9)
    for window in (1, 5, WIDEST_MEAN):
        smooth, margin = _averaged(spectra, sigma, length, window)
        shed = np.minimum(shed, _least_ratio(smooth + margin, smooth))
    take = np.minimum(_least_ratio(np.maximum(maps, 0) + 2 * map_sigma[:, None], maps).T, 1)
    lower, upper, angle = spectra.copy(), spectra.copy(), np.zeros(len(spectra))
    for k in range(known, len(spectra)):
        trade = np.r_[-shed[k], take[k]][:, None]
        moved = np.maximum(spectra[k] + trade * np.vstack([spectra, spectra]), 0) / (1 + trade)
        lower[k], upper[k] = moved.min(axis=0), moved.max(axis=0)
        angle[k] = spectral_angle(moved, spectra[k]).max()
    suspected, plain = _copies(spectra, sigma, length)
    suspected = np.minimum(suspected, shed)
    suspected[:known] = 0
    turn = suspected * row_norms(spectra) / row_norms(spectra)[:, None]
    return Freedom(lower, upper, angle, suspected * plain, np.maximum(suspected * plain, turn))


def _copies(spectra: Floats, sigma: Floats, length: float) -> tuple[Floats, Mask]:
    """[k, j]: the share of j that k holds in all of j's channels, and whether it is no wing."""
    peaks = spectra.max(axis=1)[:, None]
    whole, cores = (spectra * (spectra > share * peaks) for share in (TRACE, CORE))
    least, apart = np.maximum(spectra - 2 * sigma, 1e-300), cores @ whole.T == 0
    # A faint copy shows only in its core, but there so does the wing of a neighbouring line.
    shares = np.where(apart, _least_ratio(least, cores), _least_ratio(least, whole))
    sparse = np.mean(spectra < 2 * sigma + TRACE * peaks, axis=1) > 0.25
    smooth, margin = _averaged(spectra, sigma, length, WIDEST_MEAN)
    shares = np.maximum(shares, ~sparse * _least_ratio(np.maximum(smooth - margin, 1e-300), whole))
    # Spectra on a continuum can always shed some of each other. One with empty channels cannot.
    return shares * sparse[:, None] * (1 - np.eye(len(spectra))), apart | ~sparse


def _averaged(spectra: Floats, sigma: Floats, length: float, window: int) -> tuple[Floats, Floats]:
    """Running means, and twice their noise."""
    margin = 2 * ndimage.uniform_filter1d(sigma, window) * min(length / window, 1) ** 0.5
    return ndimage.uniform_filter1d(spectra, window), margin


def purest_points(maps: Floats, map_sigma: Floats) -> tuple[Floats, Integers]:
    """Each source's share of the flux where it is most surely dominant, and the best point.

    The share is taken over enough points to hold a fiftieth of the source's power. The very
    best point lies on the fitted vertex whether it is pure or not.
    """
    total = maps.sum(axis=0)
    margin = 2 * map_sigma.max()
    dominance = (maps - margin) / (np.abs(maps).sum(axis=0) + margin)
    purity = []
    for own, merit in zip(maps, dominance, strict=True):
        best = _best_until(merit, own**2, 0.02 * own @ own)
        purity.append(own[best].sum() / max(total[best].sum(), 1e-300))
    return np.clip(purity, 0, 1), dominance.argmax(axis=1)


def _best_until(merit: Floats, power: Floats, enough: float) -> Integers:
    """The fewest points of most merit that hold `enough` power. Only the likely ones are sorted."""
    likely = np.flatnonzero(merit >= np.quantile(merit[every_nth(len(merit), 1000)], 0.9))
    ranked = likely if power[likely].sum() >= enough else np.arange(len(merit))
    ranked = ranked[np.argsort(-merit[ranked])]
    return ranked[: 1 + np.searchsorted(np.cumsum(power[ranked]), enough)]


def _split_variance(moves: Floats) -> Floats:
    """Variance of a fit, from how far its complementary halves move.

    Noise moves both halves alike. A half that only lost the one pure pixel moves alone, and
    says nothing about the error of the whole.
    """
    return np.mean(np.abs(moves[::2] * moves[1::2]), axis=0)


def _least_ratio(above: Floats, below: Floats) -> Floats:
    """[k, j]: the largest e for which above[k] - e * below[j] is nowhere negative."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.array([1 / np.maximum((below / row).max(axis=1), 1e-300) for row in above])
