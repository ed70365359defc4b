"""`auto` on scenes that break the paper's model. No constant was set on these seeds.

python -m benchmarks.real_skies [variation] [baselines] [verdicts] [sources] [alarms] [fluxes]
    [muufl]
"""

import itertools
import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.io import loadmat

from benchmarks import scenes, skies
from benchmarks.accuracy import coverage, errors, floor
from benchmarks.tables import choose_tables, print_table
from unmixcore import Scene, simulate, unmix
from unmixcore.metrics import nrmse, sam, score
from unmixcore.numerics.arrays import Floats

FIRST_SEED = 100


def seeds(count: int) -> range:
    return range(FIRST_SEED, FIRST_SEED + count)


def flux_pulls(result: xr.Dataset, scene: Scene) -> Floats:
    """(flux - truth) / flux_error of the sources that were found."""
    found = score(result, scene).component
    flux, error = (result[name].values[found[found >= 0]] for name in ("flux", "flux_error"))
    truth = scene.maps.sum(axis=(1, 2)) * result["channel_width"].values.mean()
    return (flux - truth[found >= 0]) / error


def denoised_error(result: xr.Dataset, scene: Scene) -> float:
    found = score(result, scene).component
    return 100 * nrmse(scene.maps, result["abundance_denoised"].values[found]).mean()


def fit_to_true_maps(scene: Scene) -> Floats:
    """The spectra by least squares, cut at zero, had the maps been known."""
    maps, data = (values.reshape(len(values), -1).T for values in (scene.maps, scene.cube))
    return np.maximum(np.linalg.lstsq(maps, data)[0], 0)


def variation() -> None:
    rows = []
    for kind, share in itertools.product(skies.VARIATIONS, (0.02, 0.05, 0.1)):
        pairs = [(unmix(s.cube), s) for s in (skies.varying(n, share, kind) for n in seeds(10))]
        right = sum(result.sizes["component"] == 3 for result, _ in pairs)
        ratio = np.median([errors(*pair)[0] / floor(pair[1]) for pair in pairs])
        covered = np.median([coverage(*pair)[0] for pair in pairs])
        rows.append([kind, f"{share:.0%}", f"{right} of 10", f"{ratio:.2f}", f"{covered:.0%}"])
    print_table(["Kind", "Variation", "Count right", "NRMSE over floor", "Covered"], rows)


def baselines() -> None:
    rows = []
    cases = [(level, "pixels") for level in (0.15, 0.3, 1, 3)]
    for level, over in (*cases, (1, "rows"), (0.3, "patches"), (3, "patches")):
        right, ratios = 0, []
        for seed in seeds(10):
            clean = skies.line_clouds(seed, 30)
            result = unmix(skies.with_baselines(clean, level, seed, over).cube)
            right += result.sizes["component"] == 3
            ratios.append(errors(result, clean)[0] / floor(clean))
        name = f"{level} sigma, in {over}"
        rows.append([name, f"{right} of 10", f"{np.median(ratios):.2f}", f"{max(ratios):.2f}"])
    print_table(["Baselines", "Count right", "NRMSE over floor without them", "Worst"], rows)


def _families() -> Iterator[tuple[str, list[Callable[[], Scene]]]]:
    def papers(distances: tuple[int, ...]) -> list[Callable[[], Scene]]:
        cases = itertools.product((2, 4, 6), distances, (1, 10, 30))
        return [
            partial(simulate, sources=n, distance=d, snr=snr, seed=seed)
            for seed, (n, d, snr) in enumerate(cases, FIRST_SEED)
        ]

    def over(make: Callable[..., Scene], *values: float, repeats: int) -> list[Callable[[], Scene]]:
        return [partial(make, seed, v) for seed, v in enumerate(values * repeats, FIRST_SEED)]

    yield "reference, d of 2 to 6", papers((2, 4, 6))
    yield "compact", over(skies.compact, 8, 12, 40, repeats=7)
    yield "photons", over(skies.photons, 0.1, 0.5, repeats=6)
    yield "faint clouds", over(skies.line_clouds, 2, 4, repeats=6)
    yield "reference, d of 1", papers((1,))
    yield "varying", over(skies.varying, 0.02, 0.05, 0.1, repeats=3)
    yield "baselines", over(
        lambda seed, level: skies.with_baselines(skies.line_clouds(seed, 30), level, seed),
        0.3, 3, repeats=3,
    )  # fmt: skip
    yield (
        "moving",
        [
            partial(simulate, k, seed=n, sources=2, side=60)
            for k in ("drifting", "disc")
            for n in seeds(3)
        ],
    )


def verdicts() -> None:
    rows, pooled = [], []
    for name, makers in _families():
        pairs = []
        for scene in (make() for make in makers):
            if (result := unmix(scene.cube)).sizes["component"]:
                angles = sam(scene.spectra[:, None], result["spectra"].values[None]).min(axis=0)
                pairs += zip(angles, result["verdict"].values == "trust", strict=True)
        rows.append([name, *_shares(pairs)])
        pooled += pairs
    headings = ["Scenes", "Components", "Trusted", "Of those, within 0.05 rad", "Within 0.02 rad"]
    print_table([*headings, "Of those, trusted"], [*rows, ["all", *_shares(pooled)]])


def _shares(pairs: list[tuple[float, bool]]) -> list[object]:
    angle, trusted = np.array(pairs).T
    trusted, close = trusted == 1, angle < 0.02
    right = f"{np.mean(angle[trusted] < 0.05):.0%}" if trusted.any() else ""
    return [
        len(angle),
        trusted.sum(),
        right,
        close.sum(),
        f"{trusted[close].mean():.0%}" if close.any() else "",
    ]


def sources() -> None:
    rows = []
    for peak in (6, 8, 10):
        angles, best = [], []
        for scene in (skies.compact(seed, peak, side=200) for seed in seeds(20)):
            angles += list(score(unmix(scene.cube), scene).sam)
            best += list(sam(scene.spectra, fit_to_true_maps(scene)))
        found = np.array(angles) < np.pi / 4
        ratio = np.mean(np.array(angles)[found]) / np.mean(np.array(best)[found])
        rows.append([peak, f"{found.sum()} of {len(found)}", f"{ratio:.2f}"])
    print_table(["Peak, sigma", "Counted", "Spectra's error over a fit to the true maps"], rows)


def alarms() -> None:
    rows = []
    for kind in (*scenes.NOISE_KINDS, "spikes", "noisy edges", "beam+heavy tails"):
        shapes = [(40, 100, 100), (200, 40, 40), (600, 16, 16), (60, 60, 60)] * 10
        cubes = (scenes.noise(kind, shape, seed) for seed, shape in enumerate(shapes, FIRST_SEED))
        rows.append([kind, f"{sum(unmix(cube).sizes['component'] > 0 for cube in cubes)} of 40"])
    print_table(["Noise", "Cubes with a component"], rows)


def fluxes() -> None:
    rows = []
    for name, makers in itertools.islice(_families(), 4):
        every, pulls, ratios = [], [], []
        for scene in (make() for make in makers):
            every += list(flux_pulls(result := unmix(scene.cube), scene))
            if result.sizes["component"] == len(scene.spectra):
                pulls += list(flux_pulls(result, scene))
                best = denoised_error(result, scene)
                ratios.append([best / floor(scene), best / errors(result, scene)[0]])
        over_floor, over_own = np.array(ratios).T
        spreads = (f"{np.mean(some):.2f} ± {np.std(some):.2f}" for some in (every, pulls))
        denoised = f"{np.median(over_floor):.2f}", f"{over_own.max():.2f}"
        rows.append([name, f"{len(ratios)} of {len(makers)}", *spreads, *denoised])
    headings = ["Scenes", "Count right", "Pull", "Where the count is right", "Denoised over floor"]
    print_table([*headings, "Over `abundance`, worst"], rows)


def muufl() -> None:
    rows, scene = [], muufl_scene(Path(os.environ["UNMIX_TEST_CUBES"]))
    for method in ("auto", "mass", "mass-nmf-map", "spacecorr"):
        rows.append([f"`{method}`", f"{score(unmix(scene.cube, method, 5), scene).sam.mean():.3f}"])
    print_table(["Method", "SAM"], rows)


def muufl_scene(cubes: Path) -> Scene:
    """Part of the MUUFL Gulfport airborne image (Gader, Zare et al. 2013). It has no true maps."""
    stored = loadmat(cubes / "MUNet" / "muffle_dataset_130_90.mat")
    cube, spectra = np.moveaxis(stored["Y"], -1, 0), stored["M"].T
    return Scene(cube, spectra / spectra.sum(axis=1)[:, None], np.ones((5, *cube.shape[1:])), 0)


if __name__ == "__main__":
    tables = [variation, baselines, verdicts, sources, alarms, fluxes, muufl]
    for table in choose_tables(__doc__, tables):
        table()
