"""The number of sources, by the paper's rule and against the noise model."""

import numpy as np
import xarray as xr

from unmixcore.engine.runner import stage
from unmixcore.exceptions import UnfitCubeError
from unmixcore.numerics.lowrank import exact_svd, leading_svd
from unmixcore.numerics.noise.correlation import correlation_length
from unmixcore.numerics.noise.count import noise_aware_count
from unmixcore.numerics.paper.gradient_count import gradient_count
from unmixcore.stages.noise import gaps_filled
from unmixcore.text.quantities import plural


@stage("count", version=1)
def count(
    sample: xr.Dataset,
    noise: xr.Dataset,
    known: xr.Dataset | None = None,
    *,
    sources: int | None,
    count_eigenvalues: int,
) -> xr.Dataset:
    data = gaps_filled(sample, noise)
    pixels, channels = data.shape
    if known is not None:
        sources = max(sources or 0, known.sizes["component"])
        channels = int(known["covered"].sum())
    check_capacity(sources, pixels, channels)

    centred, looked_at = data - data.mean(axis=0), min(count_eigenvalues, pixels - 1, channels)
    if min(data.shape) <= 200:
        covariance = exact_svd(centred, looked_at).power
    else:
        covariance = leading_svd(centred, min(looked_at + 4, *data.shape), iterations=2).power[
            :looked_at
        ]
    paper = gradient_count(covariance)
    power, edge, rank = noise["power"].values, noise.attrs["edge"], noise.attrs["rank"]
    length = correlation_length(noise["correlation"].values)
    ours = noise_aware_count(power, edge, rank, min(data.shape), length)
    residual = np.maximum(noise.attrs["energy"] - np.r_[0, np.cumsum(power)], 0) / data.size

    choice = _decision(sources, "given")
    if not sources:
        choice = _decision(ours.sources, "break" if ours.clear else "choice")
    theirs = choice
    # Centring costs the paper's rule a source whose map the others add up to, so a clear
    # noise-aware count overrules it.
    plausible = paper.sources == ours.sources if ours.clear else 1 < paper.sources <= rank
    if not sources and paper.clear and plausible:
        theirs = _decision(paper.sources, "paper")
    return xr.Dataset(
        {
            "eigenvalues": ("term", power / edge),
            "paper_eigenvalues": ("paper_term", covariance / (covariance[0] or 1)),
            "residual_by_count": ("count", np.sqrt(residual)),
        },
        attrs={
            "auto": choice,
            "paper": theirs,
            "significant": rank,
            "counted": ours.sources,
            "paper_count": paper.sources,
        },
    )


def check_capacity(sources: int | None, pixels: int, channels: int) -> None:
    if sources and sources > min(pixels, channels):
        raise UnfitCubeError(
            f"{pixels:,} pixels by {channels:,} channels cannot hold {sources} sources. "
            f"Ask for {min(pixels, channels)} at most."
        )


def decision_for(method: str, count: xr.Dataset) -> dict[str, int | str]:
    return dict(count.attrs["auto" if method == "auto" else "paper"])


def sources_for(method: str, count: xr.Dataset) -> int:
    return int(decision_for(method, count)["sources"])


def explain(method: str, count: xr.Dataset) -> tuple[str, list[str]]:
    """Why a method has its number of components, and the warnings that go with that."""
    sources, rule = sources_for(method, count), decision_for(method, count)["rule"]
    above = count.attrs["significant"]
    standing = f"{plural(above, 'eigenvalue')} stand{'s' if above == 1 else ''} above the noise"
    if rule == "given":
        doubt = f"{sources} components were asked for, but only {standing}."
        return f"The number was given; {standing}.", [doubt] if sources > above else []
    if rule == "paper":
        return f"The paper's gradient rule finds a clear break after eigenvalue {sources}.", []
    if method == "auto" and count.attrs["varying"]:
        even = "are small and scatter evenly, as the sources' own variation does"
        return f"{standing[0].upper()}{standing[1:]}. Those after the first {sources} {even}.", []
    if sources == 0:
        reason = "Nothing stands above the noise."
    elif rule == "break":
        reason = f"{standing[0].upper()}{standing[1:]}, with a clear break below."
    else:
        reason = (
            f"The number of components, {sources}, is a choice: {standing}, with no clear break. "
            "--sources sets another."
        )
    warnings = [reason] * (rule == "choice")
    if method != "auto" and count.attrs["paper_count"] != sources:
        warnings.append(
            f"The paper's rule gives {count.attrs['paper_count']}, which the noise does not bear "
            f"out, so its methods use the noise-aware count, {sources}."
        )
    return reason, warnings


def _decision(sources: int | None, rule: str) -> dict[str, int | str]:
    return {"sources": sources or 0, "rule": rule}
