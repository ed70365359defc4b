"""Speed beside scikit-learn and SciPy, in one process on the same cores.

python -m benchmarks.speed [nmf] [maps] [auto] [many] [exact] [startup] [command]

The first release is unpacked with `git archive`, unless UNMIX_RELEASE names a checkout of it.
"""

import itertools
import os
import resource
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
from benchmarks.surveys import RELEASE, ROOT, release_tree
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


_TIME_AUTO = """
import timeit, unmixcore
cube = unmixcore.simulate().cube.astype("f4")
print(min(timeit.repeat(lambda: unmixcore.unmix(cube), number=1, repeat=8)))
"""


def auto(turns: int = 4) -> None:
    def seconds(tree: Path) -> float:
        variables = os.environ | {"PYTHONPATH": str(tree)}
        words = [sys.executable, "-c", _TIME_AUTO]
        return float(subprocess.check_output(words, cwd=tree, env=variables))

    with tempfile.TemporaryDirectory() as folder:
        trees = release_tree(Path(folder)), ROOT
        old, new = np.median([[seconds(tree) for tree in trees] for _ in range(turns)], axis=0)
    theirs = scikit_learn(kept_data(simulate().cube.astype(np.float32))[0], "mu", 10)[0]
    figures = old, new, new / old, theirs
    print_table([f"{RELEASE}, s", "Now, s", "Ratio", "10 fits, s"], [[f"{f:.2f}" for f in figures]])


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


def _homes(folder: Path) -> dict[str, str]:
    """Where embedded servers keep their databases, in the first release and now."""
    return {"PREFECT_HOME": str(folder / "prefect"), "TMPDIR": str(folder)}


def startup() -> None:
    with tempfile.TemporaryDirectory() as folder:
        cube = Path(folder, "cube.fits")
        simulate().to_hdu().writeto(cube)

        def unmix_command(*words: object, **variables: str) -> None:
            environment = os.environ | _homes(Path(folder)) | variables
            subprocess.run(
                [UNMIX, *map(str, words)], check=True, capture_output=True, env=environment
            )

        def run(*flags: str, **variables: str) -> None:
            unmix_command("run", cube, "--out", tempfile.mkdtemp(dir=folder), *flags, **variables)

        def compiling() -> None:
            run("--direct", "--method", "mc-nmf", NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder))

        run("--direct")  # compiles
        times = {
            "`unmix --help`": best_time(lambda: unmix_command("--help")),
            "`unmix info`": best_time(lambda: unmix_command("info", cube)),
            "`unmix run --direct`": best_time(lambda: run("--direct"), 3),
            "`unmix run`, the first ever": best_time(run, 1),
            "`unmix run`": best_time(run, 3),
            "compiling, once for each installation": best_time(compiling, 1)
            - best_time(lambda: run("--direct", "--method", "mc-nmf"), 2),
        }
    print_table(
        ["Command", "Seconds"], [[name, f"{seconds:.2f}"] for name, seconds in times.items()]
    )


def command(turns: int = 5) -> None:
    """`unmix run` on the reference scene beside the first release: medians of turns taken."""
    with tempfile.TemporaryDirectory() as name:
        folder, costs = Path(name), {}
        simulate().to_hdu().writeto(folder / "cube.fits")
        trees = {RELEASE: release_tree(folder), "now": ROOT}

        def run(tree: Path, out: str, *flags: str) -> tuple[float, float]:
            """Seconds of waiting, and of CPU time with the server's."""
            roots = os.pathsep.join(str(tree / part) for part in ("", "flows", "tasks"))
            words = [sys.executable, "-m", "unmix_flows", "run", "cube.fits", "--out", out, *flags]
            variables = os.environ | _homes(folder) | {"PYTHONPATH": roots}
            start, used = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
            subprocess.run(words, check=True, capture_output=True, cwd=folder, env=variables)
            cpu = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(used[:2])
            return time.perf_counter() - start, cpu

        for label, tree in trees.items():
            run(tree, label)  # compiles, and makes the database
        for turn, flags, label in itertools.product(range(turns), [("--direct",), ()], trees):
            for kind in ("", ", repeated"):
                case = f"`{' '.join(['unmix run', *flags])}`{kind}"
                cost = run(trees[label], f"{label}-{turn}-{len(flags)}", *flags)
                costs.setdefault(case, {}).setdefault(label, []).append(cost)
    rows = []
    for case, taken in costs.items():
        old, new = (np.median(taken[label], axis=0) for label in trees)
        rows.append([case, *(f"{figure:.2f}" for figure in (old[0], new[0], *(new / old)))])
    print_table(["Command", f"{RELEASE}, s", "Now, s", "Ratio", "Of CPU time"], rows)


if __name__ == "__main__":
    for table in choose_tables(__doc__, [nmf, maps, auto, many, exact, startup, command]):
        table()
