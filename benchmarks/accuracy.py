"""Accuracy on scenes with known truth, beside the paper, the floor and scikit-learn.

python -m benchmarks.accuracy [paper] [grid] [hard] [count] [intervals] [real]
"""

import csv
import itertools
import os
import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from sklearn.decomposition import NMF

from benchmarks import scenes
from benchmarks.tables import choose_tables, print_table
from unmixcore import Scene, model_cube, residual_cube, simulate, unmix
from unmixcore.metrics import nmceb, nrmse, score
from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.nnls import nnls
from unmixcore.settings import PAPER_METHODS

SEEDS = range(3)
GRID = list(itertools.product((2, 4, 6), (2, 3, 4, 5, 6)))


def errors(result: xr.Dataset, scene: Scene) -> tuple[float, float]:
    """Mean NRMSE in percent and mean SAM in radians."""
    found = score(result, scene)
    return 100 * found.nrmse.mean(), found.sam.mean()


def floor(scene: Scene) -> float:
    """NRMSE in percent of maps fitted to the true spectra."""
    maps = nnls(scene.spectra, scene.cube.reshape(len(scene.cube), -1).T).T
    return 100 * nrmse(scene.maps, maps.reshape(scene.maps.shape)).mean()


def best_named(scene: Scene, sources: int | None) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as cache:
        results = [unmix(scene.cube, m, sources, runs=30, cache=cache) for m in PAPER_METHODS]
    return tuple(np.min([errors(result, scene) for result in results], axis=0))


def scikit_learn(cube: Floats, sources: int) -> xr.Dataset:
    data = np.maximum(cube.reshape(len(cube), -1).T, 0)
    scale = data.std()
    with warnings.catch_warnings(action="ignore"):
        model = NMF(sources, init="nndsvda", max_iter=500, random_state=0)
        maps = scale * model.fit_transform(data / scale).T.reshape(sources, *cube.shape[1:])
    spectra = (("component", "spectral"), model.components_)
    return xr.Dataset({"spectra": spectra, "abundance": (("component", "y", "x"), maps)})


def coverage(result: xr.Dataset, scene: Scene) -> tuple[float, float]:
    """Share of line channels whose interval holds the truth, and half-width over RMS error."""
    matched = result.isel(component=score(result, scene).component)
    lower, spectra, upper = (matched[f"spectra{end}"].values for end in ("_lower", "", "_upper"))
    true = scene.spectra / result["channel_width"].values
    line = true > 0.1 * true.max(axis=1, keepdims=True)
    error = np.sqrt(np.mean((spectra - true)[line] ** 2))
    return np.mean(((lower <= true) & (true <= upper))[line]), np.mean(
        (upper - lower)[line]
    ) / 2 / error


def residual_ratio(path: Path) -> tuple[xr.Dataset, float]:
    """`auto`'s result, and its residual norm over scikit-learn's. That gets our model in gaps."""
    result = unmix(path)
    model, residual = model_cube(result).fillna(0).values, residual_cube(result, path).values
    data, seen = model + np.nan_to_num(residual), np.isfinite(residual)
    theirs = scikit_learn(data, result.sizes["component"])
    left = data - np.tensordot(theirs["spectra"].values.T, theirs["abundance"].values, 1)
    return result, np.linalg.norm(residual[seen]) / np.linalg.norm(left[seen])


def paper() -> None:
    with (Path(__file__).parents[1] / "data" / "paper_results.csv").open() as file:
        lines = (line for line in file if not line.startswith("#"))
        theirs = {(row["method"], int(row["distance"])): row for row in csv.DictReader(lines)}
    rows = []
    for distance, method in itertools.product((6, 2), (*PAPER_METHODS, "auto")):
        figures = []
        for scene in (simulate(distance=distance, seed=seed) for seed in SEEDS):
            result = unmix(scene.cube, method)
            spread = 100 * nmceb(result).max() if "nmf" in method else np.nan
            figures.append([*errors(result, scene), spread])
        error, angle, spread = np.mean(figures, axis=0)
        known = theirs.get((method, distance), {})
        rows.append([
            distance, f"`{method}`", f"{error:.2f}", known.get("nrmse", ""), f"{angle:.4f}",
            known.get("sam", ""), f"{spread:.2g}".replace("nan", ""), known.get("nmceb", ""),
        ])  # fmt: skip
    print_table(["d", "Method", "NRMSE %", "Paper", "SAM", "Paper", "NMCEB %", "Paper"], rows)


def grid() -> None:
    rows = []
    for snr in (30, 20, 10, 5, 3, 1):
        given, ratios, against, counted = snr < 10, [], [], []
        for (sources, distance), seed in itertools.product(GRID, SEEDS):
            scene = simulate(sources=sources, distance=distance, snr=snr, seed=seed)
            result = unmix(scene.cube, sources=sources if given else None)
            error, count = errors(result, scene)[0], result.attrs["count"]
            ratios.append(error / floor(scene))
            if seed == SEEDS[0]:
                against.append(error / best_named(scene, sources)[0])
            counted.append([count["counted"] == sources, count["paper_count"] == sources])
        right = [f"{n} of {len(counted)}" for n in np.sum(counted, axis=0)]
        rows.append(
            [snr, *(f"{v:.2f}" for v in (np.median(ratios), max(ratios), max(against))), *right]
        )
    print_table(
        [
            "SNR dB",
            "Over floor, median",
            "Worst",
            "Over best named, worst",
            "Count right",
            "Paper's rule",
        ],
        rows,
    )


def hard() -> None:
    rows = []
    for name in scenes.HARD_SCENES:
        figures = []
        for scene in (scenes.hard_scene(name, seed) for seed in SEEDS):
            figures.append(
                [
                    errors(unmix(scene.cube), scene),
                    best_named(scene, 4),
                    errors(scikit_learn(scene.cube, 4), scene),
                ]
            )
        rows.append(
            [name, *(f"{error:.2f} / {angle:.4f}" for error, angle in np.mean(figures, axis=0))]
        )
    print_table(["Scene", "`auto`", "Best named", "scikit-learn"], rows)


def count() -> None:
    rows = []
    for kind in scenes.NOISE_KINDS:
        row = [kind]
        for side, channels in ((64, 300), (16, 1000)):
            empty = (scenes.noise(kind, (channels, side, side), seed) for seed in range(20))
            mixed = (scenes.under_noise(kind, seed, side, channels).cube for seed in range(20))
            for cubes, right in ((empty, 0), (mixed, 4)):
                row.append(str(sum(unmix(cube).sizes["component"] == right for cube in cubes)))
        rows.append(row)
    print_table(["Noise", "0 sources", "4 sources", "0, 16 x 16 x 1000", "4, 16 x 16 x 1000"], rows)


def intervals() -> None:
    cases = {
        f"d={distance}": [
            lambda seed, n=n, d=distance, snr=snr: simulate(
                sources=n, distance=d, snr=snr, seed=seed
            )
            for n, snr in itertools.product((2, 4, 6), (10, 20, 30))
        ]
        for distance in (6, 5, 4, 3, 2, 1)
    }
    cases["beam and Hanning noise"] = [lambda seed: scenes.under_noise("beam+hanning", seed)]
    cases["no pure pixel"] = [lambda seed: scenes.hard_scene("no pure pixel", seed)]
    rows = []
    for name, makers in cases.items():
        figures = []
        for make in makers:
            pairs = [(unmix(s.cube, sources=len(s.spectra)), s) for s in map(make, SEEDS)]
            warned = [(result["verdict"] != "trust").any() for result, _ in pairs]
            figures.append([*np.mean([coverage(*pair) for pair in pairs], axis=0), np.mean(warned)])
        covered, width, warned = np.array(figures).T
        rows.append(
            [
                name,
                f"{covered.mean():.0%}",
                f"{covered.min():.0%}",
                f"{width.mean():.1f}",
                f"{width.max():.1f}",
                f"{warned.mean():.0%}",
            ]
        )
    print_table(
        ["Scenes", "Covered", "Worst", "Half-width / error", "Worst", "Verdict warns"], rows
    )


def real() -> None:
    rows = []
    for name in scenes.EMISSION_CUBES:
        result, ratio = residual_ratio(Path(os.environ["UNMIX_TEST_CUBES"], name))
        found = result.attrs["count"]
        rows.append(
            [Path(name).name, found["sources"], found["rule"], found["paper_count"], f"{ratio:.3f}"]
        )
    print_table(["Cube", "Components", "By", "Paper's rule", "Residual over scikit-learn's"], rows)


if __name__ == "__main__":
    for table in choose_tables(__doc__, [paper, grid, hard, count, intervals, real]):
        table()
