"""What the public line cubes and galaxies give with no flag, beside other tools' answers.

python -m benchmarks.real_cubes [lines] [galaxies]

UNMIX_TEST_CUBES names their folder, which is laid out as in answers.py. Times are CPU seconds.
"""

import os
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage
from scipy.stats import median_abs_deviation

from benchmarks.answers import CUBES, Answer
from benchmarks.tables import choose_tables, print_table
from unmixcore import model_cube, residual_cube, simulate, unmix
from unmixcore.numerics.arrays import Floats
from unmixcore.results.groups import by_group, members

BRIGHT = 1 / 3  # of the highest peak, after smoothing by a pixel and a channel
OUTLIER = 4  # times the scatter
GALAXIES = [name for name in CUBES if name.startswith(("GAMA", "SAMI"))]


class Agreement(NamedTuple):
    scatter: float  # robust, about the median difference
    within: float  # the share of their pixels that are no outliers; one that we lack is an outlier


def group_of(result: xr.Dataset, kind: str) -> xr.Dataset | None:
    """The brightest moving group with that label. Any stands in for gas or an absorber."""
    groups = by_group(result)
    moving = np.flatnonzero(groups.get("moves", []))
    labelled = [g for g in moving if groups["label"].values[g].startswith(kind)]
    others = [g for g in moving if kind != "stars"]
    best = max(labelled or others, key=lambda g: abs(groups["flux"].values[g]), default=None)
    return None if best is None else groups.isel(component=best)


def agreement(result: xr.Dataset, kind: str, theirs: Floats) -> Agreement:
    if (group := group_of(result, kind)) is None:
        return Agreement(np.inf, 0.0)
    differences = (group["shift"].values - theirs)[np.isfinite(theirs)]
    scatter = median_abs_deviation(differences, scale="normal", nan_policy="omit")
    near = np.abs(differences - np.nanmedian(differences)) <= OUTLIER * scatter
    return Agreement(float(scatter), float(near.mean()))


def flux_held(result: xr.Dataset, cube: Any) -> float:
    """The share of the bright pixels' flux that the sources hold, without any baseline."""
    model = model_cube(result).compute()
    data = model + residual_cube(result, cube).compute()
    observed, held = (
        (values.where(data.notnull()) * result["channel_width"]).sum("spectral").values
        for values in (data, model)
    )
    # Chosen by their sums, the pixels would favour those whose noise happens to add up.
    peaks = ndimage.gaussian_filter(data.fillna(0).values, 1).max(axis=0)
    bright = peaks > BRIGHT * peaks.max()
    return float(held[bright].sum() / observed[bright].sum())


def row(name: str, answer: Answer) -> list[object]:
    start = time.process_time()
    result = unmix(answer.cube, "best")
    seconds, velocities, flux = time.process_time() - start, [], ""
    for kind, theirs in answer.velocities.items():
        scatter, within = agreement(result, kind, theirs)
        velocities.append(f"{kind} {scatter:.2g} ({within:.0%})" if within else f"no {kind}")
    if answer.flux:
        flux = f"{result['physical_flux'].values.sum():.0f} / {answer.flux:.0f}"
    return [
        name,
        f"`{result.attrs['method']}`",
        len(members(result)),
        " to ".join(map(str, sorted({min(answer.count), max(answer.count)}))),
        ", ".join(velocities),
        f"{flux_held(result, answer.cube):.0%}",
        flux,
        f"{seconds:.1f}",
    ]


def table(names: Iterable[str]) -> None:
    unmix(simulate("disc", side=20, channels=60).to_hdu(), "best")  # loads the compiled kernels
    folder = Path(os.environ["UNMIX_TEST_CUBES"])
    headings = ["Cube", "Leads", "Groups", "By eye", "Velocities, km/s", "Flux held"]
    rows = (row(name, CUBES[name](folder)) for name in names)
    print_table([*headings, "Jy km/s, ours / theirs", "Seconds"], rows)


def lines() -> None:
    table(name for name in CUBES if name not in GALAXIES)


def galaxies() -> None:
    table(GALAXIES)


if __name__ == "__main__":
    for chosen in choose_tables(__doc__, [lines, galaxies]):
        chosen()
