"""Large cubes: time beside the first release, memory, accuracy, two workers, and a faint source.

python -m benchmarks.scale [large] [workers] [faint]

Cubes are written to the folder `unmix-scale` in the temporary folder, and kept for the next run.
The first release is unpacked with `git archive`, unless UNMIX_RELEASE names a checkout of it.
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.io import fits
from scipy import ndimage

from benchmarks.accuracy import errors
from benchmarks.speed import best_time
from benchmarks.surveys import RELEASE, ROOT, release_tree
from benchmarks.tables import choose_tables, print_table
from tests.processes import dask_cluster
from unmixcore import Scene, open_result, simulate, unmix
from unmixcore.numerics.arrays import spectral_angle
from unmixcore.simulation import blobs, gaussian_lines

FOLDER = Path(tempfile.gettempdir(), "unmix-scale")
WIDE, DEEP = (1000, 1000), (354, 8000)  # pixels along a side, and channels: 4 GB each

# A child starts with its parent's peak memory, so a small parent does the measuring.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss * 1024, open("/proc/self/io").read().split()[1])
"""


class Cost(NamedTuple):
    seconds: float
    cpu: float
    memory: float  # bytes, at the peak
    read: float  # bytes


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


def run_command(tree: Path, path: Path, out: Path, *flags: str) -> Cost:
    """Of `unmix run --direct` from the checkout `tree`, report included."""
    roots = os.pathsep.join(str(tree / part) for part in ("", "flows", "tasks"))
    words = [sys.executable, "-m", "unmix_flows", "run", path, "--out", out, "--direct", *flags]
    start = time.perf_counter()
    output = subprocess.run(
        [sys.executable, "-c", _MEASURE, *words],
        check=True, capture_output=True, cwd=path.parent, env=os.environ | {"PYTHONPATH": roots},
    )  # fmt: skip
    return Cost(time.perf_counter() - start, *map(float, output.stdout.split()))


def large(turns: int = 2) -> None:
    """The best of some turns, which the two releases take in alternation."""
    rows, per_byte = [], []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        trees = {RELEASE: release_tree(folder), "now": ROOT}
        for label, tree in trees.items():
            run_command(tree, big_scene(160, 100)[0], folder / label)  # compiles
        for side, channels in (WIDE, DEEP):
            path, scene = big_scene(side, channels)
            size, plain = path.stat().st_size, best_time(lambda path=path: plain_pass(path), 3)
            costs: dict[str, list[Cost]] = {label: [] for label in trees}
            for turn in range(turns):
                for label, tree in trees.items():
                    costs[label].append(run_command(tree, path, folder / f"{label}-{side}-{turn}"))
            old = min(costs[RELEASE])
            for label, taken in costs.items():
                cost = min(taken)
                error, angle = errors(open_result(folder / f"{label}-{side}-0/auto.zarr"), scene)
                figures = (
                    cost.seconds, cost.seconds / old.seconds, cost.cpu / old.cpu,
                    cost.seconds / plain, cost.read / size, max(c.memory for c in taken) / 1e9,
                )  # fmt: skip
                shape, accuracy = f"{side} x {side} x {channels}", f"{error:.2f} / {angle:.4f}"
                rows.append([shape, label, *(f"{figure:.2f}" for figure in figures), accuracy])
            per_byte.append(min(costs["now"]).seconds / size)
    headings = ["Seconds", "Ratio", "Of CPU time", "Plain passes", "Times read", "Memory, GB"]
    print_table(["Cube", "Release", *headings, "NRMSE % / SAM"], rows)
    print(f"A byte costs {per_byte[1] / per_byte[0]:.2f} times as much with {DEEP[1]} channels.\n")


def workers() -> None:
    from distributed import Client

    path, small, times = big_scene(*WIDE)[0], big_scene(160, 100)[0], []
    for count in (1, 2):
        with (
            tempfile.TemporaryDirectory() as folder,
            dask_cluster(Path(folder), count) as cluster,
            Client(cluster.address),
        ):
            unmix(small, memory="1MB")  # every worker imports and loads what it needs
            times.append(best_time(lambda: unmix(path), 2))
    figures = (*times, times[0] / times[1])
    print_table(["One worker, s", "Two, s", "Times as fast"], [[f"{f:.2f}" for f in figures]])


def faint(side: int = 1000, channels: int = 1000, beam: float = 1.8, peak: float = 10) -> None:
    """4 GB of noise under a beam, into which one beam-sized source after another is put."""
    rng, cube = np.random.default_rng(0), np.empty((channels, side, side), np.float32)
    for plane in cube:
        white = rng.standard_normal(plane.shape, np.float32)
        plane[:] = ndimage.gaussian_filter(white, beam, mode="wrap")
    cube /= cube[:10].std()
    y, x = np.mgrid[-15:16, -15:16]
    image, lines, fitted = np.exp(-(y**2 + x**2) / (4 * beam**2)), [], []
    rows: list[list[object]] = [[0, unmix(cube).sizes["component"], "", ""]]
    for centre in np.linspace(0.2, 0.8, 3) * channels:
        top, left = rng.integers(side - len(image), size=2)
        lines.append(np.exp(-0.5 * ((np.arange(channels) - centre) / 1.5) ** 2))
        place = cube[:, top : top + len(image), left : left + len(image)]
        place += peak * lines[-1][:, None, None] * image
        fitted.append(spectral_angle(np.tensordot(place, image, 2), lines[-1]))
        found = unmix(cube)["spectra"].values
        ours = max(spectral_angle(found, line).min(initial=np.pi / 2) for line in lines)
        rows.append([len(lines), len(found), f"{ours:.2f}", f"{min(fitted):.2f}"])
    print_table(["Sources", "Counted", "Worst SAM", "Best of a fit to the true map"], rows)


if __name__ == "__main__":
    for table in choose_tables(__doc__, [large, workers, faint]):
        table()
