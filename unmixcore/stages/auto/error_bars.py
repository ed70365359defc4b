"""The last stage of `auto`: error bars, the range of equally good answers, and verdicts."""

from typing import Any

import numpy as np
import xarray as xr

from unmixcore.engine.runner import stage
from unmixcore.numerics.arrays import Floats, every_nth, row_norms, spectral_angle
from unmixcore.numerics.noise.correlation import correlation_length
from unmixcore.numerics.starts import confidence
from unmixcore.numerics.starts.search import Signal, clean_maps, spectrum_noise
from unmixcore.numerics.starts.variation import damping
from unmixcore.stages.auto.signal import signal_of
from unmixcore.stages.auto.verdict import CLOSE, Evidence, judge
from unmixcore.stages.components import Z_95, components

INTERVAL = "95% confidence interval, given that each component has pure pixels"
MOST_COMPARISONS = 4_000_000  # points times pairs of components


@stage("errors", version=4)
def error_bars(sample: xr.Dataset, terms: xr.Dataset, found: xr.Dataset) -> xr.Dataset:
    signal, cloud = signal_of(terms)
    used, level = terms["channel_used"].values, terms["channel_level"].values
    widths, length = sample["width"].values[used], correlation_length(signal.correlation)
    known, unit, refined = len(signal.known), found["spectra"].values, found.attrs["refined"]

    area = (unit * level) @ widths
    white, in_area = unit / area[:, None], area / area[:, None]
    spectra, slack = white * level, found["slack"].values * in_area
    halves = np.maximum(found["halves"].values, 0) * level
    halves /= np.maximum(halves @ widths, 1e-300)[..., None]

    noise = spectrum_noise(signal, unit)
    sigma = np.outer(noise / area, level / np.sqrt(sample["coverage"].values[used]))
    varied = _variation(signal, unit, terms.attrs["found"])
    scatter = np.hypot(sigma, varied.error * level / area[:, None])
    area_error = confidence.area_error(spectra, sigma, widths, length)
    spread = Z_95 * confidence.spectrum_error(spectra, halves, slack, scatter, area_error)
    spread[:known] = area_error[:known] = 0
    mixing = confidence.mixing_error(spectra, halves, slack, varied.unseen * in_area)
    mixing[:known] = 0

    unmixing = cloud.axes @ np.linalg.pinv(white)
    pixels = np.flatnonzero(signal.bright)
    pixels = pixels[every_nth(len(pixels), MOST_COMPARISONS // len(spectra) ** 2)]
    points = (cloud.views[:, pixels] @ unmixing).reshape(-1, len(spectra)).T
    point_sigma = row_norms(unmixing.T) + 1e-300
    freedom = confidence.freedom(spectra, scatter, length, points, point_sigma, known)
    purity, purest = confidence.purest_points(points, point_sigma)
    instability = np.sqrt(np.mean(spectral_angle(halves, spectra) ** 2, axis=0))
    # A spectrum's noise in one channel, over its length, is one over its whole signal to noise.
    detection = row_norms(np.linalg.pinv(unit[: signal.seen]).T) * noise[: signal.seen]
    detection = np.pad(1 / (detection * np.sqrt(length)), (0, signal.sources - signal.seen))
    columns = (
        detection, purity, instability, row_norms(spread) / row_norms(spectra) / Z_95,
        found["moved"].values, varied.share, freedom.blend.max(axis=1), freedom.blend.max(axis=0),
    )  # fmt: skip
    verdicts = [
        judge(Evidence._make([*row, signal.varies, k < known]))
        for k, row in enumerate(zip(*columns, strict=True))
    ]

    per_component = {
        "purity": purity,
        "instability": instability,
        "ambiguity": freedom.angle,
        "variation": varied.share,
        "area_error": area_error,
        "purest": pixels[purest % len(pixels)],
        "verdict": np.array([verdict for verdict, _ in verdicts]),
        "verdict_reason": np.array([reason for _, reason in verdicts]),
        "given_label": np.array(terms.attrs["labels"] + [""] * (len(spectra) - known)),
    }
    others: dict[str, Any] = {name: ("component", values) for name, values in per_component.items()}
    by_channel = np.zeros((1 + len(signal.baselines), len(used)))
    by_channel[0, used] = ((signal.channel_weight if refined else 1) / level) ** 2
    by_channel[1:, used] = signal.baselines
    others |= {
        "mixing": (("component", "other"), np.hypot(mixing, freedom.copy)),
        "weights": ("channel", by_channel[0]),
        "baseline_shapes": (("baseline", "channel"), by_channel[1:]),
    }
    curves = {
        "spectra": spectra,
        "spectra_lower": np.maximum(spectra - spread, 0),
        "spectra_upper": spectra + spread,
        "ambiguity_lower": freedom.lower,
        "ambiguity_upper": freedom.upper,
    }
    return components(
        terms.assign(value=sample["value"], width=sample["width"]),
        curves,
        others,
        interval=INTERVAL,
        to_noise=not refined,
        warnings=terms.attrs["warnings"] + _fit_warning(signal, refined, found["moved"].values),
    )


def _variation(signal: Signal, unit: Floats, found: int) -> confidence.Variation:
    beyond = slice(signal.sources, found if signal.variation else 0)
    power = row_norms(signal.clean) ** 2
    weights = (1 - damping(power, signal.variation) ** 2) * signal.bright  # variation's share
    return confidence.own_variation(
        clean_maps(signal, unit), signal.clean[:, beyond], signal.basis[beyond], unit,
        weights / (weights.max() or 1), signal.variation_area,
    )  # fmt: skip


def _fit_warning(signal: Signal, refined: bool, moved: Floats) -> list[str]:
    # Without noise any cone is slightly off, and NMF only polishes it.
    if not refined or (not signal.variation and moved.max() < CLOSE / 5):
        return []
    if signal.variation:
        return [
            f"{signal.sources} spectra do not describe this cube down to its noise, as when a line "
            "shifts across the field. The result is a good non-negative fit, not a unique "
            "separation."
        ]
    return [
        "No non-negative spectra enclose all pixels, as when a source has no pure pixel or "
        "there is absorption. The result is a non-negative fit, and may not be unique."
    ]
