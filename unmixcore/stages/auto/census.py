"""The second stage of `auto`: the number of sources among the terms that were found."""

import numpy as np
import xarray as xr

from unmixcore.engine.runner import stage
from unmixcore.numerics.noise.correlation import correlation_length
from unmixcore.numerics.noise.count import Count, noise_aware_count
from unmixcore.numerics.starts.sources import isolated_sources, varying_sources


@stage("census", version=1)
def census(noise: xr.Dataset, count: xr.Dataset, detected: xr.Dataset) -> xr.Dataset:
    """The `count` by eigenvalues alone, corrected for faint sources, variation and baselines."""
    clean, found = detected["clean"].values.astype(float), detected.sizes["found"]
    strength = -np.sort(-detected["strength"].values)
    plain = count["eigenvalues"].values[max(found, noise.attrs["rank"]) :]
    further = np.minimum(detected["passed_over"].values, strength[-1:].sum())
    plain = np.r_[further, np.minimum(plain, 1)]
    eigenvalues = np.r_[strength, plain, [1.0] * (not plain.size)]
    dimensions = min(noise.sizes["pixel"], noise.sizes["channel"])
    length = correlation_length(noise["correlation"].values)
    ours = noise_aware_count(eigenvalues, 1, found, dimensions, length)
    flux = detected["basis"].values[:found].sum(axis=1)
    if varying := varying_sources(clean, flux, noise.attrs["beam_area"], ours.clear):
        ours = Count(varying, clear=True)
    noise_level = np.sqrt(np.diag(detected["covariance"].values)[:found].max(initial=1))
    isolated = isolated_sources(clean, ours.sources, detected.attrs["threshold"] * noise_level / 2)
    counted, decision = ours.sources + len(isolated), dict(count.attrs["auto"])
    if decision["rule"] != "given":
        decision = {"sources": counted, "rule": "break" if ours.clear else "choice"}
    return (
        count.drop_vars("eigenvalues")
        .assign(
            eigenvalues=("term", eigenvalues),
            isolated=(("apart", "found"), isolated[: max(decision["sources"] - ours.sources, 0)]),
        )
        .assign_attrs(
            auto=decision,
            counted=counted,
            detection=detected.attrs,
            significant=found,
            varying=bool(varying),
        )
    )
