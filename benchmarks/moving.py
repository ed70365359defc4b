"""The method `moving`: accuracy, speed beside SciPy, real cubes, and the memory of a 4 GB disc.

python -m benchmarks.moving [accuracy] [speed] [real] [large]

Times are CPU seconds. `large` writes its cube to the temporary folder, and deletes it again.
"""

import json
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr
from astropy.io import fits
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares

from benchmarks.real_skies import flux_pulls
from benchmarks.scale import run_command
from benchmarks.surveys import ROOT
from benchmarks.tables import choose_tables, print_table
from unmix_flows.cli import execute
from unmixcore import Scene, metrics, open_result, simulate, unmix
from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.model.alignment import shift_difference
from unmixcore.results.summary import residual_over_noise
from unmixcore.simulation import CHANNEL_WIDTH, moving

SEEDS = range(100, 110)
SMALL = {"side": 64, "channels": 240, "snr": 8}  # the brightest line is at 40 sigma or so
SCENES = {
    "2 clouds, drift 0.3": ("drifting", {"sources": 2, "drift": 0.3}),
    "2 clouds, drift 2": ("drifting", {"sources": 2, "drift": 2.0}),
    "3 clouds, drift 1, broadening 0.15": ("drifting", {"sources": 3, "broadening": 0.15}),
    "Disc": ("disc", {"snr": 0}),
    "Nebular lines on a continuum": ("optical", {"side": 40, "channels": 1000, "snr": 20}),
}
REAL = (
    "kapteyn/ngc6946.fits",
    "maskmoment/NGC4047.co.smo7msk.fits.gz",
    "scousepy_tutorials/n2h+10_37.fits",
    "mwydyn/SDC326_n2h+_TP+7m+12m.subcube.fits",
    "pyPAHdb/sample_data_NGC7023.fits",
)


def errors(result: xr.Dataset, scene: Scene) -> list[float]:
    """Of the sources that move: map NRMSE in percent, SAM, shifts in widths, and coverage."""
    score, covered = metrics.score(result, scene), []
    moves = np.flatnonzero(scene.shifts.any(axis=(1, 2)))
    for source in moves:
        ours, flux = result.isel(component=score.component[source]), scene.maps[source]
        miss = ours["shift"].values - scene.shifts[source]
        miss -= np.average(miss, weights=flux**2)
        covered.append((np.abs(miss) < ours["shift_error"].values)[flux > 0.1 * flux.max()].mean())
    shifts = metrics.shift_errors(result, scene)[moves] / scene.widths[moves].mean(axis=(1, 2))
    return [
        100 * score.nrmse[moves].mean(),
        score.sam[moves].mean(),
        shifts.mean(),
        np.mean(covered),
    ]


def accuracy() -> None:
    rows = []
    for name, (kind, options) in SCENES.items():
        scenes = [simulate(kind, seed=seed, **SMALL | options) for seed in SEEDS]
        pairs = [(unmix(scene.to_hdu(), "moving"), scene) for scene in scenes]
        right = sum(result.sizes["component"] == len(scene.maps) for result, scene in pairs)
        maps, angle, shifts, covered = np.median([errors(*pair) for pair in pairs], axis=0)
        figures = f"{maps:.1f}", f"{angle:.3f}", f"{shifts:.3f}", f"{covered:.0%}"
        pulls = np.concatenate([flux_pulls(*pair) for pair in pairs])
        pull = f"{pulls.mean():.2f} ± {pulls.std():.2f}"
        rows.append([name, f"{right} of {len(SEEDS)}", *figures, pull])
    headings = ["Scene", "Count right", "NRMSE %", "SAM", "Shifts, widths", "Covered", "Flux pull"]
    print_table(headings, rows)


def pixel_by_pixel(scene: Scene) -> tuple[Floats, Floats]:
    """Maps and shifts from SciPy, which is told the true profiles and starts from moments."""
    axis, count = scene.velocities, len(scene.spectra)
    profiles = [CubicSpline(axis, spectrum) for spectrum in scene.spectra]
    peaks = axis[scene.spectra.argmax(axis=1)]
    near = np.abs(axis - peaks[:, None]) < 2.5 * scene.widths.mean()

    def misfit(values: Floats, data: Floats) -> Floats:
        parts = zip(values[:count], values[count:], profiles, strict=True)
        return (
            sum(flux * own(np.clip(axis - shift, 0, axis[-1])) for flux, shift, own in parts) - data
        )

    found, lowest = [], np.r_[np.zeros(count), np.full(count, -np.inf)]
    for data in scene.cube.reshape(len(axis), -1).T:
        lines = near * np.maximum(data, 0) + 1e-12
        fluxes = lines.sum(axis=1) / np.sum(near * scene.spectra, axis=1)
        start = np.r_[fluxes, lines @ axis / lines.sum(axis=1) - peaks]
        found.append(least_squares(misfit, start, bounds=(lowest, np.inf), args=(data,)).x)
    maps, shifts = np.transpose(found).reshape(2, *scene.maps.shape)
    return maps, shifts


def cpu_seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def speed() -> None:
    scene = simulate("drifting", sources=2, seed=SEEDS[0], **SMALL)
    hdu, start = scene.to_hdu(), time.process_time()
    maps, shifts = pixel_by_pixel(scene)
    theirs = time.process_time() - start
    misses = [
        shift_difference(*each) for each in zip(shifts, scene.shifts, scene.maps**2, strict=True)
    ]
    their_errors = (
        100 * metrics.nrmse(scene.maps, maps).mean(),
        np.mean(misses / scene.widths[:, 0, 0]),
    )
    our_errors = errors(unmix(hdu, "moving"), scene)[::2]
    ours, auto = (cpu_seconds(lambda m=method: unmix(hdu, m)) for method in ("moving", "auto"))
    rows = [
        [name, f"{seconds:.2f}", f"{seconds / ours:.2f}", f"{nrmse:.2f}", f"{shift:.3f}"]
        for name, seconds, (nrmse, shift) in (
            ("`moving`, blind, `auto` included", ours, our_errors),
            ("`least_squares`, given the true profiles", theirs, their_errors),
        )
    ]
    rows.append(["`auto`", f"{auto:.2f}", f"{auto / ours:.2f}", "", ""])
    print_table(["Fit", "Seconds", "Over `moving`", "NRMSE %", "Shifts, widths"], rows)


def real() -> None:
    rows = []
    for path in (Path(os.environ["UNMIX_TEST_CUBES"], name) for name in REAL):
        with tempfile.TemporaryDirectory() as out:
            execute(["run", str(path), "--out", out, "--direct"])
            record = json.loads(Path(out, "run.json").read_text())
            results = [open_result(f"{out}/{method}.zarr").load() for method in record["results"]]
        levels = [float((result["residual_rms"] ** 2).mean()) ** 0.5 for result in results]
        counts = " / ".join(str(result.sizes["component"]) for result in results)
        ratios = " / ".join(f"{residual_over_noise(result):.2f}" for result in results)
        change = f"{levels[-1] / levels[0]:.2f}" * (len(levels) > 1)
        rows.append([path.name, f"`{record['leading']}`", counts, ratios, change])
    headings = ["Components, `auto` / `moving`", "Residual over noise", "RMS over `auto`'s"]
    print_table(["Cube", "Leads", *headings], rows)


def large(side: int = 1000, channels: int = 1000) -> None:
    """A disc whose brightest line is at 25 sigma, written a channel at a time."""
    rng = np.random.default_rng(0)
    (disc,) = moving.disc(side, channels, rng)
    axis, rest = CHANNEL_WIDTH * np.arange(channels), np.zeros((1, 1))
    spectrum = disc.profile(axis, rest, rest + disc.width)[:, 0, 0]
    noise = disc.flux.max() * spectrum.max() / spectrum.sum() / 25
    header = simulate(side=3, channels=3).to_hdu().header
    header.update(NAXIS1=side, NAXIS2=side, NAXIS3=channels)
    with tempfile.TemporaryDirectory() as folder:
        with fits.StreamingHDU(f"{folder}/disc.fits", header) as stream:
            for velocity in axis[:, None]:
                plane = disc.profile(velocity, disc.shift, rest + disc.width)[0] * disc.flux
                plane = plane / spectrum.sum() + noise * rng.standard_normal(plane.shape, "f4")
                stream.write(plane.astype(np.float32))
        cost = run_command(ROOT, Path(folder, "disc.fits"), Path(folder, "out"), "--method=moving")
        seconds, memory = cost.seconds, cost.memory / 1e9
        result = open_result(f"{folder}/out/moving.zarr").load()
    fields = disc.shift[None], np.full((1, side, side), disc.width)
    scene = Scene(
        np.empty(channels), spectrum[None] / spectrum.sum(), disc.flux[None], noise, 0, *fields
    )
    maps, _, shifts, _ = errors(result, scene)
    row = [
        result.sizes["component"],
        f"{seconds:.0f}",
        f"{memory:.2f}",
        f"{maps:.1f}",
        f"{shifts:.3f}",
    ]
    print_table(["Components", "Wall seconds", "Memory, GB", "NRMSE %", "Shifts, widths"], [row])


if __name__ == "__main__":
    for table in choose_tables(__doc__, [accuracy, speed, real, large]):
        table()
