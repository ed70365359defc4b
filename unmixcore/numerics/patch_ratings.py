"""Rate every patch of a large cube, a tile at a time, against a pilot sample of its pixels."""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, every_nth, reduce_runs, row_norms, unit_rows
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.noise import count
from unmixcore.numerics.noise.correlation import correlation_length
from unmixcore.numerics.noise.model import estimate_noise
from unmixcore.numerics.peak_scan import patch_peaks
from unmixcore.numerics.projection import project
from unmixcore.numerics.residual_sums import Residuals, residual_sums

MOST_TERMS = 8
DIRECTIONS = 24
BRIGHT = 0.25  # of the brightest pixel; the paper's methods see nothing much fainter
# Measured on one side of C channels, a noise level scatters by about 1.6 / sqrt(C) if they are
# Hanning-smoothed. Differences within three times that are put down to chance.
CHANCE_SCATTER = 5.0


class Pilot(NamedTuple):
    """A rough view of a cube from a few of its pixels, against which all are rated."""

    level: Floats  # of the noise in each channel
    sigma: Floats | None  # the usual uncertainty in each, if the cube gives any
    basis: Floats  # of the whitened spectra, as far as they are signal
    directions: Floats  # in which to look for extreme pixels
    brightest: float


class Ratings(NamedTuple):
    """Each is (..., y, x) over the grid of patches. `strength` is NaN for the empty ones."""

    strength: Floats  # signal to noise
    brightness: Floats  # in units of the noise: of the pilot's terms, or of one voxel beyond them
    novelty: Floats  # high where a spectrum has a feature that the pilot lacks, but not for a spike
    leaning: Floats  # (3, direction): in any one pixel, in a bright pixel, and as a whole
    noise: Floats  # (2): without its emission, and with it
    peaks: Floats  # (scale): in units of the former, beyond the pilot's terms and then in each


def make_pilot(data: Floats, sigma: Floats | None, seed: int) -> Pilot:
    """From (pixel, channel) `data` with NaN in its gaps, whose pixels come in runs along the sky.

    Terms of noise are left out. Patches chosen for leaning along one would make a source of it.
    """
    size = min(2 * MOST_TERMS, *data.shape)
    noise = estimate_noise(data, sigma, Layout((1, 1, len(data)), np.arange(len(data))), size)
    # A run of pixels shows only one side of the beam.
    edge = count.noise_edge(data.shape, correlation_length(noise.correlation), noise.beam_area**2)
    terms = noise.terms.first(min(noise.rank, MOST_TERMS, int(np.sum(noise.terms.power > edge))))
    level = (noise.channel * np.median(noise.pixel)).astype(np.float32)
    brightest = np.max(row_norms(terms.scores) * noise.pixel) / np.median(noise.pixel)
    rank = len(terms.basis)
    directions = np.random.default_rng(seed).standard_normal((DIRECTIONS // 2 * (rank > 1), rank))
    directions[:, :1] = 0  # the mean spectrum tells no pixels apart
    return Pilot(
        level,
        None if sigma is None else gapless_median(sigma[every_nth(len(sigma), 256)].T),
        terms.basis,
        unit_rows(np.vstack([directions, -directions])).astype(np.float32),
        float(brightest),
    )


def rate_patches(
    pilot: Pilot, flux: Floats, sigma: Floats | None, patch: tuple[int, int]
) -> Ratings:
    """For the patches of a (channel, y, x) tile, which is used up."""

    def by_patch(combine: np.ufunc, values: Floats) -> Floats:
        values = values.reshape(*values.shape[:-1], *flux.shape[1:])
        return reduce_runs(combine, reduce_runs(combine, values, patch[0], -2), patch[1], -1)

    def highest(values: Floats) -> Floats:
        return by_patch(np.fmax, values.astype(np.float32, copy=False) + unusable)

    def lean(scores: Floats, noise: Floats) -> Floats:
        length = np.linalg.norm(scores, axis=0)
        return (np.tensordot(pilot.directions, scores, 1) - 4 * noise) / (
            length + 4 * noise + 1e-30
        )

    left = np.ascontiguousarray(flux, np.float32).reshape(len(flux), -1)
    scores = _scores(pilot, left)
    sums = residual_sums(left, pilot.basis * pilot.level, scores, pilot.level, overwrite=True)
    if sigma is not None and pilot.sigma is not None:
        left *= np.nan_to_num(pilot.sigma, nan=1)[:, None] / sigma.reshape(left.shape)
        sums = residual_sums(left, pilot.basis[:0], scores[:0], pilot.level, overwrite=True)
    usable = sums.channels > 0.1 * len(left)
    unusable = np.where(usable, 0, np.nan).astype(np.float32)
    noise = np.sqrt(sums.white_squares / np.maximum(sums.channels, 1), dtype=np.float32) + 1e-6
    # With zeros beyond the ends, a spike bends a spectrum as much there as anywhere else.
    ends = sum(end**2 + (2 * end - inner) ** 2 for end, inner in (left[:2], left[:-3:-1]))
    novelty = 1 - (sums.bent_squares + ends) / (6 * sums.squares + 1e-30)
    length = np.linalg.norm(scores, axis=0)
    strength = np.sqrt((length / noise) ** 2 + np.maximum(novelty, 0) * sums.channels)
    single = lean(scores, noise)
    bright = np.where(length > BRIGHT * pilot.brightest, single, -2)
    whole = lean(by_patch(np.add, scores * usable), np.sqrt(by_patch(np.add, noise**2 * usable)))

    own = np.where(usable, [_beneath_emission(sums), noise], np.nan)
    usual, weight = _evened(own.reshape(2, *flux.shape[1:]), patch, len(left))
    peaks = patch_peaks(left.reshape(flux.shape), 1 / pilot.level, weight, patch)
    in_terms = np.vstack([length, np.abs(scores)]).reshape(-1, *weight.shape) * weight
    # The second highest pixel, as the highest may hold a spike.
    in_terms = np.sort(np.nan_to_num(_members(in_terms, patch)))[..., -2].astype(np.float32)
    return Ratings(
        highest(strength),
        np.maximum(in_terms[0], peaks[0]),
        highest(novelty),
        np.stack([highest(single), highest(bright), whole]),
        usual,
        np.concatenate([peaks, in_terms[1:]]),
    )


def within_chance(usual: Floats, own: Floats, channels: float) -> Floats:
    """The `usual` noise level, as far as a place's `own`, from so many channels, allows it.

    That is measured without the emission and with it. Either alone would follow the peaks: a
    source would pass for noise, or a spectrum that happens to lie high for a quiet one.
    """
    chance = np.exp(CHANCE_SCATTER / np.sqrt(channels))
    return np.clip(usual, own[0] / chance, own[1] * chance)


def _scores(pilot: Pilot, data: Floats) -> Floats:
    """Of the pilot's terms, with the gaps filled in by those."""
    spectra, projector = pilot.basis * pilot.level, pilot.basis / pilot.level
    scores = project(projector, data)
    if (partial := np.isnan(scores).any(axis=0)).any():
        gappy = data[:, partial]
        gaps, filling = np.isnan(gappy), np.zeros_like(gappy)
        for _ in range(3):
            scores[:, partial] = projector @ np.where(gaps, filling, gappy)
            filling = spectra.T @ scores[:, partial]
    return scores


def _beneath_emission(sums: Residuals) -> Floats:
    """Each pixel's noise, from its negative side unless next to nothing lies there."""
    squares = np.maximum(2 * sums.white_below, 0.01 * sums.white_squares)
    return np.sqrt(squares / np.maximum(sums.channels, 1)) + 1e-6


def _evened(noise: Floats, patch: tuple[int, int], channels: int) -> tuple[Floats, Floats]:
    """From images of `noise`, each patch's medians, and weights that bring pixels to one."""
    usual = gapless_median(_members(noise, patch))
    spread = usual[0].repeat(patch[0], 0).repeat(patch[1], 1)[: noise.shape[1], : noise.shape[2]]
    return usual, np.nan_to_num(1 / within_chance(spread, noise, channels)).astype(np.float32)


def _members(images: Floats, patch: tuple[int, int]) -> Floats:
    """(image, y, x, pixel) over the grid of patches, with NaN beyond the images' edges."""
    (number, rows, columns), (height, width) = images.shape, patch
    ends = ((0, 0), (0, -rows % height), (0, -columns % width))
    padded = np.pad(images, ends, constant_values=np.nan)
    members = padded.reshape(number, padded.shape[1] // height, height, -1, width).swapaxes(2, 3)
    return members.reshape(*members.shape[:3], -1)


def gapless_median(values: Floats) -> Floats:
    """Along the last axis, without the gaps, and NaN where there is nothing else."""
    middle = np.isfinite(values).sum(axis=-1, keepdims=True) // 2
    return np.take_along_axis(np.sort(values), middle, -1)[..., 0]
