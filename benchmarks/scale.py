"""Large cubes: time in passes over the file, memory, accuracy, two workers, and a faint source.

python -m benchmarks.scale [large] [galaxy] [workers] [faint]

Cubes are written to the folder `unmix-scale` in the temporary folder, and kept for the next run.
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
from benchmarks.real_cubes import group_of
from benchmarks.speed import best_time
from benchmarks.tables import choose_tables, print_table
from tests.processes import dask_cluster
from unmixcore import Scene, open_result, simulate, unmix
from unmixcore.numerics.arrays import Floats, spectral_angle
from unmixcore.results.groups import members
from unmixcore.simulation import blobs, gaussian_lines

ROOT = Path(__file__).parents[1]
FOLDER = Path(tempfile.gettempdir(), "unmix-scale")
WIDE, DEEP = (1000, 1000), (354, 8000)  # pixels along a side, and channels: 4 GB each
QUIET, GALAXY_SNR = 80, 22  # dB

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
        total = 0.0
        while (block := np.fromfile(file, ">f4", 1 << 22)).size:
            with np.errstate(all="ignore"):  # the headers are summed too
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
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run_command(ROOT, big_scene(160, 100)[0], folder / "first")  # compiles
        for side, channels in (WIDE, DEEP):
            (path, scene), outs = (
                big_scene(side, channels),
                [folder / f"{side}-{n}" for n in range(turns)],
            )
            cost = min(run_command(ROOT, path, out) for out in outs)
            error, angle = errors(open_result(outs[0] / "auto.zarr"), scene)
            rows.append(
                [f"{side} x {side} x {channels}", *_cells(cost, path), f"{error:.2f} / {angle:.4f}"]
            )
    print_table(["Cube", *_HEADINGS, "NRMSE % / SAM"], rows)


_HEADINGS = ("Seconds", "Plain passes", "Times read", "Memory, GB")


def _cells(cost: Cost, path: Path) -> list[str]:
    plain, size = best_time(lambda: plain_pass(path), 3), path.stat().st_size
    return [
        f"{v:.2f}"
        for v in (cost.seconds, cost.seconds / plain, cost.read / size, cost.memory / 1e9)
    ]


def big_galaxy(side: int = 320, channels: int = 3680, zoom: int = 4) -> tuple[Path, Floats, Floats]:
    """A cube of MUSE's size with its variance, and the stars' and the gas's velocities where seen.

    A small scene without noise is enlarged, and written a channel at a time.
    """
    scene = simulate("galaxy", side=side // zoom, channels=channels, snr=QUIET, seed=700)
    enlarge = ndimage.zoom(np.eye(side // zoom, dtype=np.float32), (zoom, 1), order=1)
    variance, rng = scene.variance * 10 ** ((QUIET - GALAXY_SNR) / 10), np.random.default_rng(0)
    path, header = FOLDER / f"galaxy-{side}-{channels}.fits", scene.to_hdu().header
    if not path.exists():
        FOLDER.mkdir(exist_ok=True)
        (part := path.with_suffix(".part")).unlink(missing_ok=True)
        header.update(NAXIS1=side, NAXIS2=side, BITPIX=-32, EXTEND=True)
        glow = variance[:, 0, 0] - ndimage.median_filter(variance[:, 0, 0], 101)
        slices = 0.4 * rng.normal(0.7, 1, (side, 1)) / np.sqrt(np.median(variance))
        with fits.StreamingHDU(str(part), header) as stream:
            for plane, own, sky in zip(scene.cube, variance, glow, strict=True):
                noise = np.sqrt(enlarge @ own @ enlarge.T) * rng.standard_normal((side, side), "f4")
                stream.write(
                    (enlarge @ plane @ enlarge.T + noise + sky * slices).astype(np.float32)
                )
        header["EXTNAME"] = "STAT"
        del header["BUNIT"]
        with fits.StreamingHDU(str(part), header) as stream:
            for own in variance:
                stream.write((enlarge @ own @ enlarge.T).astype(np.float32))
        part.rename(path)
    seen = np.median(scene.cube / np.sqrt(variance), axis=0) > 8
    speeds = np.where(seen, scene.shifts[[0, -1]], np.nan)
    return path, *(ndimage.zoom(own, zoom, order=1) for own in speeds)


def galaxy() -> None:
    path, *speeds = big_galaxy()
    with tempfile.TemporaryDirectory() as name:
        cost, result = (
            run_command(ROOT, path, Path(name)),
            open_result(f"{name}/moving.zarr").load(),
        )
    found = (group_of(result, kind)["shift"].values for kind in ("stars", "gas"))
    misses = [f"{np.nanstd(ours - true):.1f}" for ours, true in zip(found, speeds, strict=True)]
    row = [len(members(result)), *_cells(cost, path), *misses]
    print_table(["Groups", *_HEADINGS, "Stars, km/s", "Gas, km/s"], [row])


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
    for table in choose_tables(__doc__, [large, galaxy, workers, faint]):
        table()
