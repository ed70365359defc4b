"""The search behind `auto`: spectra from the pixels' geometry, refined only if the data object."""

from typing import NamedTuple

import numpy as np

from unmixcore.numerics.arrays import Floats, Mask, energy, row_norms, spectral_angle, unit_rows
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.nnls import solve_gram
from unmixcore.numerics.noise.correlation import correlation_length
from unmixcore.numerics.starts.clusters import find_clusters
from unmixcore.numerics.starts.geometry import Cloud, cone_spectra, half_samples, regression_noise
from unmixcore.numerics.starts.refine import Refined, positive_part, refine
from unmixcore.numerics.starts.smoothing import denoised_wings, without_baselines
from unmixcore.numerics.starts.splits import admixtures, equal_splits, face_depths, matched
from unmixcore.numerics.starts.variation import LARGEST

TOLERANCE = 0.04  # of the error that no spectra could remove, which may be left on top of it
SPILL_OF_VARIATION = 1.0  # the same for variation, which scatters pixels past their own spectrum
FEWEST_PATCHES = 9  # for each source, or no peak in their density could reach three sigma
NEAR = 0.05  # radians; if NMF moves no vertex farther, it only polishes the geometry's answer


class Signal(NamedTuple):
    """The terms of a whitened cube: first those of the sources, then those of their variation."""

    scores: Floats
    clean: Floats  # the scores without their noise
    basis: Floats
    covariance: Floats  # of the scores' noise
    baselines: Floats  # shapes, at their RMS amplitude
    pixel_weight: Floats  # with which NMF fits the whitened data
    channel_weight: Floats
    bright: Mask
    known: Floats  # spectra that are held fixed; they come first
    sources: int
    seen: int  # of the sources; the data show nothing of any further ones
    variation: float
    variation_area: float  # pixels that vary together
    varies: bool  # whether the further terms are the sources' variation, and not more sources
    correlation: Floats
    beam_area: float
    layout: Layout


class Found(NamedTuple):
    spectra: Floats  # non-negative unit rows
    halves: Floats  # (half, source, channel): the same, had only half of the pixels been there
    slack: Floats  # [k, j]: how much of spectrum j the data leave open in spectrum k
    moved: Floats  # radians that NMF had to take each from where the geometry put it
    refined: bool  # whether NMF had to


def search(signal: Signal, cloud: Cloud) -> Found:
    """The whitened spectra of the `signal`'s sources, and what their errors are made from."""
    known, length = len(signal.known), correlation_length(signal.correlation)
    lit = signal.scores[:, : signal.seen].any(axis=1)
    halves = [half & signal.bright for half in half_samples(signal.layout, signal.beam_area)]
    halves = [half if np.sum(half & lit) >= signal.seen else signal.bright for half in halves]
    geometry = _Geometry(signal, cloud)
    vertices = geometry.spectra()
    slack = np.pad(geometry.cone.slack * (not geometry.gathered), (0, signal.sources - signal.seen))
    sigma = spectrum_noise(signal, vertices)[:, None]
    vertices = without_baselines(vertices, sigma, signal.baselines)

    fits = known == signal.sources or geometry.clusters or _cone_fits(signal, vertices, sigma)
    if fits:
        spectra, moved, open_ = denoised_wings(vertices, sigma, length), 0 * sigma[:, 0], None
        refits = (without_baselines(geometry.spectra(h), sigma, signal.baselines) for h in halves)
        moves = [matched(other, vertices) - vertices for other in refits]
    else:
        fitted, spectra, open_ = _Refinement(signal, signal.bright).best(vertices)
        moved = spectral_angle(fitted, matched(unit_rows(vertices), fitted))
        # Many fits are as good, so halves ask only whether this one holds.
        moves = [_Refinement(signal, half).from_start(fitted) - fitted for half in halves]
    slack = np.maximum(slack, _open_faces(signal, vertices, cloud)) if open_ is None else open_
    spectra = unit_rows(
        np.where(spectra.any(axis=1, keepdims=True), spectra, positive_part(vertices))
    )
    spectra[:known] = unit_rows(signal.known)
    others = spectra + np.array(moves) * (np.arange(len(spectra)) >= known)[:, None]
    return Found(spectra, others, slack, moved, not fits)


def clean_maps(signal: Signal, spectra: Floats) -> Floats:
    """(pixel, source) abundances of whitened spectra without their noise, and not cut at zero."""
    return signal.clean @ (signal.basis @ np.linalg.pinv(spectra)) * signal.bright[:, None]


def spectrum_noise(signal: Signal, spectra: Floats) -> Floats:
    """The standard deviation that noise gives each of these whitened spectra in a channel."""
    seen, own = signal.seen, spectra[: signal.seen]
    blur = row_norms(np.linalg.pinv(own).T) ** 2 + 1e-12
    sigma = regression_noise(clean_maps(signal, own), signal.layout, signal.beam_area, blur)
    return np.r_[sigma, row_norms(spectra[seen:]) / np.sqrt(spectra.shape[1])]


class _Geometry:
    """The cone's vertices. If its faces are blurred, the places where the pixels gather."""

    def __init__(self, signal: Signal, cloud: Cloud) -> None:
        self.signal, self.cloud, self.clusters = signal, cloud, None
        self.cone = cone_spectra(cloud, signal.known, signal.bright)
        # A field of a few patches always gathers somewhere.
        patches = signal.bright.sum() / signal.variation_area
        may_gather = 0 < signal.variation <= LARGEST and (
            signal.varies or patches > FEWEST_PATCHES * signal.seen
        )
        if may_gather and signal.seen > 1 and not len(signal.known):
            self.clusters = find_clusters(
                signal.clean, signal.seen, signal.variation, signal.beam_area
            )
        self.gathered = self.clusters is not None and not self.cone.sharp

    def spectra(self, half: Mask | None = None) -> Floats:
        """Whitened unit spectra, from all bright pixels or from half of them."""
        signal = self.signal
        if self.clusters and self.gathered:
            found: Floats = (
                self.clusters.centres(signal.bright if half is None else half) @ signal.basis
            )
        else:
            found = (self.cone if half is None else cone_spectra(self.cloud, signal.known, half))[0]
        return np.vstack([found, signal.basis[signal.seen : signal.sources]])


class _Refinement:
    """NMF of some pixels, for a cube that no cone of non-negative spectra fits."""

    def __init__(self, signal: Signal, pixels: Mask) -> None:
        self.signal, self.weight = signal, signal.channel_weight
        frame, triangle = np.linalg.qr((signal.basis * self.weight).T)
        scores = (signal.scores * signal.pixel_weight[:, None])[pixels] @ triangle.T
        power, turn = (v[..., ::-1] for v in np.linalg.eigh(scores.T @ scores))
        self.scores, self.basis = scores @ turn, (frame @ turn).T
        self.noise = np.mean(signal.pixel_weight[pixels] ** 2) * np.mean(self.weight**2)
        # Past this, NMF only trades the geometry for noise.
        self.enough = (1 + TOLERANCE) * power[signal.seen :].sum()
        self.enough += self.noise * _absorbed(signal, len(scores))

    def best(self, vertices: Floats) -> tuple[Floats, Floats, Floats | None]:
        """Whitened unit spectra that fit well enough, and the same with denoised wings.

        Last come the admixtures of the other splits, unless the `vertices` were nearly right.
        """
        signal, start = self.signal, positive_part(vertices)
        fit = self._run(start * self.weight, 400)
        splits = unit_rows(fit.spectra / self.weight)[None]
        if far := spectral_angle(splits[0], start).max() > NEAR:
            splits = self.splits(splits[0])
            fit = self._run(splits.mean(axis=0) * self.weight, 400)
        sigma = fit.sigma * np.sqrt(self.noise * signal.beam_area)
        # Where the spectra cannot fit, the fit's own zeros matter more than a pedestal of noise.
        quiet = denoised_wings(fit.unclipped, sigma, correlation_length(signal.correlation))
        quiet = np.where((fit.spectra > 0) | (signal.variation == 0), quiet, 0)
        # Under the others' emission, a spectrum is only empty if it is so in every split.
        mean = unit_rows(splits * self.weight).mean(axis=0)
        quiet = np.where((quiet == 0) & (quiet > sigma).any(axis=0), mean, quiet)
        fitted = unit_rows(fit.spectra / self.weight)
        return fitted, quiet / self.weight, admixtures(splits, fitted) if far else None

    def splits(self, first: Floats) -> Floats:
        """(run, source, channel) whitened unit spectra that all fit as well."""
        known = len(self.signal.known)
        first = np.vstack([self.signal.known, first[known:]]) * self.weight
        return unit_rows(
            equal_splits(self.scores, self.basis, first, known, TOLERANCE) / self.weight
        )

    def from_start(self, start: Floats) -> Floats:
        return unit_rows(self._run(start * self.weight, 100).spectra / self.weight)

    def _run(self, start: Floats, limit: int) -> Refined:
        known = self.signal.known * self.weight
        start = np.vstack([known, start[len(known) :]])
        return refine(self.scores, self.basis, start, len(known), self.enough, limit)


def _open_faces(signal: Signal, vertices: Floats, cloud: Cloud) -> Floats:
    """[k, j]: the share of j that k may hold because no pixels pile up on the face without j."""
    own, unseen = vertices[: signal.seen], (0, signal.sources - signal.seen)
    if signal.varies or signal.seen <= max(len(signal.known), 1):
        return np.zeros((signal.sources,) * 2)
    maps = cloud.views[-1, signal.bright] @ (cloud.axes @ np.linalg.pinv(own))
    shares = face_depths(maps, signal.variation > 0) * (1 - np.eye(len(own)))
    if shares.max() > NEAR:  # else the other splits could only lower a bound that is small already
        splits = _Refinement(signal, signal.bright).splits(positive_part(own))
        shares = np.minimum(shares, admixtures(splits, own))
    return np.pad(shares, unseen)


def _cone_fits(signal: Signal, vertices: Floats, sigma: Floats) -> bool:
    """Whether noise and variation explain the spectra's negative values, and the pixels that lie
    outside their cone."""
    free, channels = slice(len(signal.known), signal.seen), vertices.shape[1]
    scatter = np.hypot(sigma, signal.variation * signal.varies / np.sqrt(channels))
    negativity = np.mean(np.minimum(vertices / scatter, 0)[free] ** 2, axis=1)  # a half, if empty
    if negativity.max(initial=0) > 1 + 3 * np.sqrt(
        correlation_length(signal.correlation) / channels
    ):
        return False
    scores, inside = signal.scores[signal.bright], vertices[: signal.seen] @ signal.basis.T
    error = energy(scores - solve_gram(inside @ inside.T, scores @ inside.T) @ inside)
    least = energy(scores[:, signal.seen :])
    room = (SPILL_OF_VARIATION if signal.varies else TOLERANCE) * least
    return error < least + room + 2 * _absorbed(signal, len(scores))


def _absorbed(signal: Signal, pixels: int) -> float:
    """The unit noise that a fit takes up if its spectra and maps may go below zero."""
    channels, variance = signal.basis.shape[1], np.diag(signal.covariance)[: signal.seen].mean()
    samples = pixels * variance + channels * signal.beam_area
    return min(0.5 * signal.seen * samples, TOLERANCE * pixels * channels)
