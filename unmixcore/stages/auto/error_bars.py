"""The last stage of `auto`: error bars, the range of equally good answers, and verdicts."""

from typing import Any

import numpy as np
import xarray as xr

from unmixcore.engine.runner import stage
from unmixcore.numerics.arrays import row_norms, spectral_angle
from unmixcore.numerics.auto import confidence
from unmixcore.numerics.auto.geometry import regression_noise
from unmixcore.numerics.noise.correlation import correlation_length
from unmixcore.numerics.noise.count import noise_edge
from unmixcore.stages.auto.signal import signal_of
from unmixcore.stages.auto.verdict import Evidence, judge
from unmixcore.stages.components import components

INTERVAL = "95% confidence interval, given that each component has pure pixels"
Z_95 = 1.96


@stage("errors", version=1)
def error_bars(sample: xr.Dataset, terms: xr.Dataset, found: xr.Dataset) -> xr.Dataset:
    signal, cloud = signal_of(terms)
    used, level = terms["channel_used"].values, terms["channel_level"].values
    widths, length = sample["width"].values[used], correlation_length(signal.correlation)
    known, bright = len(signal.known), signal.bright

    area = (found["spectra"].values * level) @ widths
    white = found["spectra"].values / area[:, None]
    spectra, slack = white * level, found["slack"].values * area / area[:, None]
    halves = np.maximum(found["halves"].values, 0) * level
    halves /= np.maximum(halves @ widths, 1e-300)[..., None]

    unmixing = cloud.axes @ np.linalg.pinv(white)
    points = (cloud.views[:, bright] @ unmixing).reshape(-1, len(spectra)).T
    point_sigma = row_norms(unmixing.T)
    maps = cloud.views[0] @ unmixing * bright[:, None]
    noise = regression_noise(maps, signal.layout, signal.beam_area)
    sigma = noise[:, None] * level / np.sqrt(sample["coverage"].values[used])
    spread = Z_95 * confidence.spectrum_error(spectra, halves, slack, sigma, widths, length)
    spread[:known] = 0
    mixing = confidence.mixing_error(spectra, halves, slack)
    freedom = confidence.freedom(spectra, sigma, length, points, point_sigma, known)
    purity, purest = confidence.purest_points(points, point_sigma)
    instability = np.sqrt(np.mean(spectral_angle(halves, spectra) ** 2, axis=0))

    # What a component adds to the others, against the strongest pattern in noise.
    distinct = 1 / (regression_noise(maps, signal.layout, 1) * point_sigma + 1e-300) ** 2
    detection = distinct / noise_edge((bright.sum(), len(widths)), 1, signal.beam_area)
    error = row_norms(spread) / row_norms(spectra) / Z_95
    verdicts = [
        judge(
            Evidence(
                detection[k], purity[k], instability[k], error[k], freedom.angle[k],
                freedom.map_change[k], signal.has_rank, not found.attrs["iterations"],
                given=k < known,
            )
        )
        for k in range(len(spectra))
    ]  # fmt: skip

    per_component = {
        "purity": purity,
        "instability": instability,
        "ambiguity": freedom.angle,
        "purest": np.flatnonzero(bright)[purest % bright.sum()],
        "verdict": np.array([verdict for verdict, _ in verdicts]),
        "verdict_reason": np.array([reason for _, reason in verdicts]),
        "given_label": np.array(terms.attrs["labels"] + [""] * (len(spectra) - known)),
    }
    others: dict[str, Any] = {name: ("component", values) for name, values in per_component.items()}
    weights = np.zeros(len(used))
    weights[used] = level**-2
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
        others | {"mixing": (("component", "other"), mixing), "weights": ("channel", weights)},
        interval=INTERVAL,
        to_noise=signal.has_rank or bool(known),
        warnings=terms.attrs["warnings"]
        + _fallback_warning(signal.has_rank, found.attrs["iterations"], len(spectra)),
        smoothing=cloud.widths,
    )


def _fallback_warning(has_rank: bool, iterations: int, sources: int) -> list[str]:
    if not has_rank:
        return [
            f"{sources} spectra do not describe this cube down to its noise, as when a line shifts "
            "across the field. The result is a good non-negative fit, not a unique separation."
        ]
    if iterations:
        return [
            "No non-negative spectra enclose all pixels, as when a source has no pure pixel or "
            "there is absorption. The result is a non-negative fit, and may not be unique."
        ]
    return []
