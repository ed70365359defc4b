"""Error bars, the range of equally good answers, and the grounds of the verdicts."""

import numpy as np

from unmixcore.engine.runner import stage
from unmixcore.findings import fitting
from unmixcore.findings.rule import Finding
from unmixcore.numerics.arrays import Floats, every_nth, row_norms, spectral_angle
from unmixcore.numerics.noise.correlation import correlation_length
from unmixcore.numerics.noise.model import NoiseModel
from unmixcore.numerics.starts import confidence
from unmixcore.numerics.starts.search import Found, Signal, clean_maps, spectrum_noise
from unmixcore.numerics.starts.variation import damping
from unmixcore.stages.count import Count
from unmixcore.stages.sample import Sample
from unmixcore.stages.spectra import Z_95, Given, Measures, Spectra, finished
from unmixcore.stages.starts.signal import Terms
from unmixcore.stages.verdict import CLOSE, Evidence, grounds

INTERVAL = "95% confidence interval, given that each component has pure pixels"
FAINTEST = 3.0  # signal to noise of what a component adds to the others
MOST_COMPARISONS = 4_000_000  # points times pairs of components


@stage("errors", version=5)
def error_bars(
    sample: Sample,
    noise: NoiseModel,
    count: Count,
    terms: Terms,
    found: Found,
    given: Given | None = None,
) -> Spectra:
    signal, cloud, used, _ = terms
    level = noise.channel[used]
    widths, length = sample.width[used], correlation_length(signal.correlation)
    known, unit, refined = len(signal.known), found.spectra, found.refined

    area = (unit * level) @ widths
    white, in_area = unit / area[:, None], area / area[:, None]
    spectra, slack = white * level, found.slack * in_area
    halves = np.maximum(found.halves, 0) * level
    halves /= np.maximum(halves @ widths, 1e-300)[..., None]

    error = spectrum_noise(signal, unit)
    sigma = np.outer(error / area, level / np.sqrt(sample.coverage[used]))
    varied = _variation(signal, unit, terms.found)
    scatter = np.hypot(sigma, varied.error * level / area[:, None])
    area_error = confidence.area_error(spectra, sigma, widths, length)
    spread = Z_95 * confidence.spectrum_error(spectra, halves, slack, scatter, area_error)
    mixing = confidence.mixing_error(spectra, halves, slack, varied.unseen * in_area)
    spread[:known] = mixing[:known] = 0
    below, above = spread.copy(), spread.copy()
    if given:
        below[:known], above[:known] = given.spread
        area_error[:known], mixing[:known, :known] = given.area_error, given.mixing

    unmixing = cloud.axes @ np.linalg.pinv(white)
    pixels = np.flatnonzero(signal.bright)
    pixels = pixels[every_nth(len(pixels), MOST_COMPARISONS // len(spectra) ** 2)]
    points = (cloud.views[:, pixels] @ unmixing).reshape(-1, len(spectra)).T
    point_sigma = row_norms(unmixing.T) + 1e-300
    freedom = confidence.freedom(spectra, scatter, length, points, point_sigma, known)
    purity, purest = confidence.purest_points(points, point_sigma)
    instability = np.sqrt(np.mean(spectral_angle(halves, spectra) ** 2, axis=0))
    # A spectrum's noise in one channel, over its length, is one over its whole signal to noise.
    detection = row_norms(np.linalg.pinv(unit[: signal.seen]).T) * error[: signal.seen]
    detection = np.pad(1 / (detection * np.sqrt(length)), (0, signal.sources - signal.seen))
    angle = row_norms(spread) / row_norms(spectra) / Z_95
    findings = [*(given.findings if given else []), *_fit_warning(signal, refined, found.moved)]
    for k in range(len(spectra)):
        evidence = Evidence(
            detection[k] >= FAINTEST, k < known, instability[k], angle[k], varied.share[k],
            purity[k], found.moved[k], freedom.blend[k].max(), freedom.blend[:, k].max(),
            signal.varies,
        )  # fmt: skip
        findings += grounds(k, evidence)

    by_channel = np.zeros((1 + len(signal.baselines), len(used)))
    by_channel[0, used] = ((signal.channel_weight if refined else 1) / level) ** 2
    by_channel[1:, used] = signal.baselines
    measures = Measures(
        varied.share, purity, instability, freedom.angle, pixels[purest % len(pixels)]
    )
    answer = Spectra(
        spectra=spectra,
        channel_used=used,
        pixel_used=signal.bright,
        decision=(given and given.decision) or count.ours,
        findings=findings,
        labels=tuple(given.labels if given else ()),
        numbers=given.numbers if given else None,
        measures=measures,
        spectra_lower=np.maximum(spectra - below, 0),
        spectra_upper=spectra + above,
        interval=(given and given.interval) or INTERVAL,
        ambiguity_lower=freedom.lower,
        ambiguity_upper=freedom.upper,
        area_error=area_error,
        mixing=np.hypot(mixing, freedom.copy),
        weights=by_channel[0],
        baseline_shapes=by_channel[1:],
        to_noise=not refined,
    )
    return finished(answer, sample.value, sample.width)


def _variation(signal: Signal, unit: Floats, found: int) -> confidence.Variation:
    beyond = slice(signal.sources, found if signal.variation else 0)
    power = row_norms(signal.clean) ** 2
    weights = (1 - damping(power, signal.variation) ** 2) * signal.bright  # variation's share
    return confidence.own_variation(
        clean_maps(signal, unit), signal.clean[:, beyond], signal.basis[beyond], unit,
        weights / (weights.max() or 1), signal.variation_area,
    )  # fmt: skip


def _fit_warning(signal: Signal, refined: bool, moved: Floats) -> list[Finding]:
    # Without noise any cone is slightly off, and NMF only polishes it.
    if not refined or (not signal.variation and moved.max() < CLOSE / 5):
        return []
    if signal.variation:
        return [fitting.NOT_DOWN_TO_NOISE(sources=signal.sources)]
    return [fitting.PIXELS_NOT_ENCLOSED()]
