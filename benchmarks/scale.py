"""A 4 GB cube: time beside a plain pass over the file, memory, accuracy, and two workers.

python -m benchmarks.scale [large] [workers]

The cubes are written once to the folder `unmix-scale` in the temporary folder.
"""

import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
from astropy.io import fits

from benchmarks.accuracy import errors
from benchmarks.speed import UNMIX, best_time
from benchmarks.tables import choose_tables, print_table
from tests.processes import dask_cluster
from unmixcore import Scene, open_result, simulate, unmix
from unmixcore.simulation import blobs, gaussian_lines

METHODS = ("auto", "mass-nmf-map")
FOLDER = Path(tempfile.gettempdir(), "unmix-scale")


@cache
def big_scene(side: int, channels: int) -> tuple[Path, Scene]:
    """The reference scene at d=2 and 20 dB, written a channel at a time."""
    rng = np.random.default_rng(0)
    spectra, maps = gaussian_lines(4, channels), blobs(4, side, 2)
    spectra /= spectra.sum(axis=1, keepdims=True)
    maps *= rng.uniform(0.9, 1.1, maps.shape)
    flat = maps.reshape(4, -1)
    noise = np.sqrt(np.sum(spectra @ spectra.T * (flat @ flat.T)) / (channels * side**2) / 100)
    path = FOLDER / f"{side}-{channels}.fits"
    if not path.exists():
        FOLDER.mkdir(exist_ok=True)
        header = simulate(side=3, channels=3).to_hdu().header
        header.update(NAXIS1=side, NAXIS2=side, NAXIS3=channels)
        path.with_suffix(".part").unlink(missing_ok=True)
        with fits.StreamingHDU(str(path.with_suffix(".part")), header) as stream:
            for weights in spectra.T:
                stream.write(
                    (weights @ flat + noise * rng.standard_normal(side**2)).astype(np.float32)
                )
        path.with_suffix(".part").rename(path)
    return path, Scene(np.empty(0), spectra, maps, noise)


def plain_pass(path: Path) -> float:
    with path.open("rb") as file:
        file.seek(2880)
        total = 0.0
        while (block := np.fromfile(file, ">f4", 1 << 22)).size:
            total += block.sum()
    return total


def measured_command(path: Path, out: str, method: str) -> tuple[float, float]:
    """Seconds and peak resident gigabytes of a whole command, report included."""
    # A child starts with its parent's peak memory, so a small parent does the measuring.
    measure = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    words = [UNMIX, "run", path, "--out", out, "--method", method, "--direct"]
    start = time.perf_counter()
    output = subprocess.run(
        [sys.executable, "-c", measure, *words], check=True, capture_output=True
    )
    return time.perf_counter() - start, int(output.stdout.split()[-1]) * 1024 / 1e9


def run_command(path: Path, method: str, scene: Scene) -> tuple[float, float, float, float]:
    """Those, and the result's NRMSE and SAM."""
    with tempfile.TemporaryDirectory() as out:
        cost = measured_command(path, out, method)
        return *cost, *errors(open_result(f"{out}/{method}.zarr"), scene)


def large() -> None:
    rows = []
    for side, channels in ((100, 1000), (316, 1000), (1000, 1000), (316, 8000)):
        path, scene = big_scene(side, channels)
        plain = best_time(lambda path=path: plain_pass(path), 3)
        for method in METHODS:
            seconds, memory, error, angle = min(run_command(path, method, scene) for _ in range(2))
            ratio = f"{seconds / plain:.1f}" if path.stat().st_size > 1e9 else ""
            rows.append(
                [
                    f"{side} x {side} x {channels}",
                    f"`{method}`",
                    f"{seconds:.1f}",
                    ratio,
                    f"{memory:.2f}",
                    f"{error:.2f} / {angle:.4f}",
                ]
            )
    print_table(["Cube", "Method", "Seconds", "Plain passes", "Memory, GB", "NRMSE % / SAM"], rows)


def workers() -> None:
    from distributed import Client

    path, times = big_scene(1000, 1000)[0], {}
    for count in (1, 2):
        with tempfile.TemporaryDirectory() as folder, dask_cluster(Path(folder), count) as cluster:
            for method in METHODS:

                def command(method: str = method) -> None:
                    words = [
                        "run",
                        path,
                        "--method",
                        method,
                        "--direct",
                        "--scheduler",
                        cluster.address,
                    ]
                    subprocess.run(
                        [UNMIX, *words, "--out", tempfile.mkdtemp(dir=folder)],
                        check=True,
                        capture_output=True,
                    )

                with Client(cluster.address):
                    times[method, "`unmix()`", count] = best_time(
                        lambda method=method: unmix(path, method), 3
                    )
                times[method, "`unmix run --direct`", count] = best_time(command, 2)
    rows = [
        [
            f"`{method}`",
            way,
            f"{one:.1f}",
            f"{times[method, way, 2]:.1f}",
            f"{one / times[method, way, 2]:.2f}",
        ]
        for (method, way, count), one in times.items()
        if count == 1
    ]
    print_table(["Method", "Through", "One worker, s", "Two, s", "Times as fast"], rows)


if __name__ == "__main__":
    for table in choose_tables(__doc__, [large, workers]):
        table()
