"""Speed beside scikit-learn and SciPy, in one process on the same cores.

python -m benchmarks.speed [nmf] [maps] [auto] [many] [exact] [startup]
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy import optimize
from sklearn.decomposition import NMF
from threadpoolctl import threadpool_limits

from benchmarks import scenes
from benchmarks.tables import choose_tables, print_table
from unmixcore import compare, simulate, unmix
from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.nnls import nnls
from unmixcore.simulation import gaussian_lines

UNMIX = str(Path(sys.executable).with_name("unmix"))


def best_time(work: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def kept_data(cube: Floats) -> tuple[Floats, float]:
    """What `mc-nmf` factorises, and its mean loss there."""
    result = unmix(cube, "mc-nmf")
    data = cube[result["channel_used"].values][:, result["pixel_used"].values].T
    return np.maximum(data, 1e-16).astype(np.float32), float(result["run_loss"].mean())


def scikit_learn(data: Floats, solver: str, fits: int) -> tuple[float, float]:
    """Seconds and mean loss, with one BLAS thread or all, whichever is faster."""

    def fit(seed: int) -> float:
        with warnings.catch_warnings(action="ignore"):
            model = NMF(4, solver=solver, init="random", random_state=seed).fit(data)
        return model.reconstruction_err_**2 / 2 / np.sum(data.astype(float) ** 2)

    def trial(threads: int | None) -> float:
        with threadpool_limits(threads):
            return best_time(lambda: fit(0), 3)

    with threadpool_limits(min((1, None), key=trial)):
        start = time.perf_counter()
        losses = [fit(seed) for seed in range(fits)]
        return time.perf_counter() - start, float(np.mean(losses))


def nmf() -> None:
    rows = []
    for side in (100, 316):
        cube = simulate(side=side).cube.astype(np.float32)
        data, loss = kept_data(cube)
        ours = best_time(lambda cube=cube: unmix(cube, "mc-nmf"))
        for solver in ("mu", "cd"):
            theirs, their_loss = scikit_learn(data, solver, 100)
            rows.append(
                [
                    f"{side} x {side}",
                    solver,
                    f"{ours:.2f}",
                    f"{theirs:.1f}",
                    f"{theirs / ours:.1f}",
                    f"{loss / their_loss:.3f}",
                ]
            )
    print_table(
        ["Pixels", "Solver", "`mc-nmf`, s", "100 fits, s", "Times as fast", "Our loss over theirs"],
        rows,
    )


def maps() -> None:
    rng, rows = np.random.default_rng(0), []
    for sources in (4, 12):
        spectra = gaussian_lines(sources, 300)
        data = rng.standard_normal((10**6, 300), np.float32) * np.float32(0.03)
        data += rng.dirichlet(np.full(sources, 0.5), 10**6).astype(np.float32) @ spectra.astype(
            np.float32
        )
        ours = best_time(lambda s=spectra, d=data: nnls(s, d), 3)
        theirs = 50 * best_time(
            lambda s=spectra, d=data: [optimize.nnls(s.T, row) for row in d[:20_000]], 2
        )
        rows.append([sources, f"{ours:.2f}", f"{theirs:.0f}", f"{theirs / ours:.0f}"])
    print_table(["Sources", "10^6 pixels, s", "SciPy loop, s", "Times as fast"], rows)


def auto() -> None:
    cube = simulate().cube.astype(np.float32)
    figures = best_time(lambda: unmix(cube), 8), scikit_learn(kept_data(cube)[0], "mu", 10)[0]
    print_table(["`auto`, s", "10 fits, s"], [[f"{figure:.2f}" for figure in figures]])


def many() -> None:
    rows = []
    for side, sources in ((100, 40), (316, 64)):
        cube = simulate(side=side).cube.astype(np.float32)
        few, more = (best_time(partial(unmix, cube, sources=n), 2) for n in (4, sources))
        rows.append([f"{side} x {side}", sources, f"{few:.2f}", f"{more:.2f}", f"{more / few:.1f}"])
    print_table(["Pixels", "Sources", "With four, s", "With these, s", "Ratio"], rows)


def exact() -> None:
    """Whether the low-rank path's spectra lie within the exact path's own spread."""
    cubes = {"reference scene": simulate().cube}
    cubes |= {Path(n).name: Path(os.environ["UNMIX_TEST_CUBES"], n) for n in scenes.EMISSION_CUBES}
    rows = []
    for name, cube in cubes.items():
        fast, slow = (unmix(cube, "mc-nmf", nmf_exact=flag) for flag in (False, True))
        pairs = compare(slow, fast)
        ours = fast["spectra"].values[pairs["second"].values]
        rounding = 1e-4 * np.nanmax(ours, axis=1, keepdims=True)
        inside = (slow["spectra_lower"].values - rounding <= ours) & (
            ours <= slow["spectra_upper"].values + rounding
        )
        reseeded = compare(slow, unmix(cube, "mc-nmf", nmf_exact=True, seed=1))["angle"].max()
        rows.append(
            [
                name,
                f"{inside[:, slow['channel_used'].values].mean():.1%}",
                f"{pairs['angle'].max():.4f}",
                f"{reseeded:.4f}",
            ]
        )
    print_table(["Cube", "Within the exact spread", "Angle to exact", "Exact, another seed"], rows)


def startup() -> None:
    with tempfile.TemporaryDirectory() as folder:
        cube = Path(folder, "cube.fits")
        simulate().to_hdu().writeto(cube)

        def unmix_command(*words: object, **variables: str) -> None:
            environment = os.environ | {"TMPDIR": folder} | variables
            subprocess.run(
                [UNMIX, *map(str, words)], check=True, capture_output=True, env=environment
            )

        def run(*flags: str, **variables: str) -> None:
            unmix_command("run", cube, "--out", tempfile.mkdtemp(dir=folder), *flags, **variables)

        def on_the_disc(**variables: str) -> None:
            out = tempfile.mkdtemp(dir=folder)
            unmix_command("run", disc, "--out", out, "--direct", **variables)

        disc, again = Path(folder, "disc.fits"), ("run", cube, "--out", Path(folder, "again"))
        simulate("disc", side=30, channels=80).to_hdu().writeto(disc)
        run("--direct")  # compiles
        times = {
            "`unmix --help`": best_time(lambda: unmix_command("--help")),
            "`unmix info`": best_time(lambda: unmix_command("info", cube)),
            "`unmix run --direct`": best_time(lambda: run("--direct"), 3),
            "`unmix run`, the first ever": best_time(run, 1),
            "`unmix run`": best_time(run, 3),
            "`unmix run`, repeated": best_time(lambda: unmix_command(*again), 3),
            "compiling, once for each installation": best_time(
                lambda: on_the_disc(NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder)), 1
            )
            - best_time(on_the_disc, 2),
        }
    print_table(
        ["Command", "Seconds"], [[name, f"{seconds:.2f}"] for name, seconds in times.items()]
    )


if __name__ == "__main__":
    for table in choose_tables(__doc__, [nmf, maps, auto, many, exact, startup]):
        table()
