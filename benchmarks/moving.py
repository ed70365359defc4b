"""Groups that move: accuracy on each kind of scene, speed beside SciPy, and a 4 GB disc.

python -m benchmarks.moving [accuracy] [layers] [absorbers] [galaxy] [speed] [large]

Times are CPU seconds. `large` writes its cube to the temporary folder, and deletes it again.
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr
from astropy.io import fits
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares, linear_sum_assignment

from benchmarks.real_cubes import group_of
from benchmarks.real_skies import flux_pulls
from benchmarks.scale import ROOT, run_command
from benchmarks.tables import choose_tables, print_table
from unmixcore import Scene, metrics, open_result, simulate, unmix
from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.model.alignment import shift_difference
from unmixcore.results.groups import by_group, members
from unmixcore.simulation import CHANNEL_WIDTH, moving

SEEDS = range(700, 710)
SMALL = {"side": 64, "channels": 240, "snr": 8}  # the brightest line is at 40 sigma or so
SCENES = {
    "2 clouds, drift 0.3": ("drifting", {"sources": 2, "drift": 0.3}),
    "2 clouds, drift 2": ("drifting", {"sources": 2, "drift": 2.0}),
    "3 clouds, drift 1, broadening 0.15": ("drifting", {"sources": 3, "broadening": 0.15}),
    "Disc": ("disc", {"snr": 0}),
    "Nebular lines on a continuum": ("optical", {"side": 40, "channels": 1000, "snr": 20}),
}
LAYERS = {"side": 64, "channels": 60, "distance": 2.8, "snr": 12}  # 50 sigma at the peak
GALAXY = {"side": 36, "channels": 1800, "snr": 22}  # the central continuum is at 45 sigma
ABSORBING = {"side": 64, "channels": 120, "snr": -2}  # the disc peaks at 25 sigma
LINE_SEEN, STARS_SEEN = 10, 8  # sigma: of H alpha's flux, and of the continuum in a channel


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
        np.nan_to_num(shifts, nan=np.inf).mean(),  # a missed source counts against the median
        np.mean(covered),
    ]


def accuracy() -> None:
    rows = []
    for name, (kind, options) in SCENES.items():
        scenes = [simulate(kind, seed=seed, **SMALL | options) for seed in SEEDS]
        pairs = [(by_group(unmix(scene.to_hdu(), "moving")), scene) for scene in scenes]
        right = sum(result.sizes["component"] == len(scene.maps) for result, scene in pairs)
        maps, angle, shifts, covered = np.median([errors(*pair) for pair in pairs], axis=0)
        figures = f"{maps:.1f}", f"{angle:.3f}", f"{shifts:.3f}", f"{covered:.0%}"
        pulls = np.concatenate([flux_pulls(*pair) for pair in pairs])
        pull = f"{pulls.mean():.2f} ± {pulls.std():.2f}"
        rows.append([name, f"{right} of {len(SEEDS)}", *figures, pull])
    headings = ["Scene", "Count right", "NRMSE %", "SAM", "Shifts, widths", "Covered", "Flux pull"]
    print_table(headings, rows)


def group_totals(result: xr.Dataset, scene: Scene) -> tuple[xr.Dataset, Floats]:
    """For each true source the nearest group, or NaN if there is none, and its true flux."""
    groups, true = by_group(result), scene.maps.sum(axis=(1, 2)) * CHANNEL_WIDTH
    misses = metrics.nrmse(CHANNEL_WIDTH * scene.maps[:, None], groups["abundance"].values[None])
    places = np.full(len(true), -1)
    np.put(places, *linear_sum_assignment(misses))
    groups = groups[["abundance", "flux", "flux_error", "verdict"]].drop_vars("component")
    return groups.isel(component=places).where(xr.DataArray(places >= 0, dims="component")), true


def layers() -> None:
    right, maps, misled = 0, [], 0
    for seed in SEEDS:
        scene = simulate("layers", seed=seed, **LAYERS)
        result = unmix(scene.to_hdu(), "best")
        groups, true = group_totals(result, scene)
        right += len(members(result)) == 2
        maps.append(metrics.nrmse(CHANNEL_WIDTH * scene.maps, groups["abundance"].fillna(0).values))
        allowed = np.maximum(0.15 * true, 3 * groups["flux_error"])
        misled += int(
            ((abs(groups["flux"] - true) > allowed) & (groups["verdict"] == "trust")).sum()
        )
    row = [f"{right} of {len(SEEDS)}", f"{100 * np.median(maps):.0f}", misled]
    print_table(["Count right", "NRMSE %", "Trusted fluxes off by 15% and three errors"], [row])


def absorbed_fluxes(result: xr.Dataset, scene: Scene) -> tuple[float, float]:
    """The flux of all emission lines and that of all absorbers, each over the truth."""
    flux, true = result["flux"].values, scene.maps.sum(axis=(1, 2)) * CHANNEL_WIDTH
    is_line = ~np.char.startswith(result["group_label"].values.astype(str), "continuum")
    return flux[is_line & (flux > 0)].sum() / true[0], flux[flux < 0].sum() / true[true < 0].sum()


def absorbers() -> None:
    rows = []
    for name, continuum in (("Taken off", 0), ("Left in", 1)):
        scenes = (simulate("absorbing", seed=s, continuum=continuum, **ABSORBING) for s in SEEDS)
        ratios = np.array([absorbed_fluxes(unmix(one.to_hdu(), "best"), one) for one in scenes])
        cells = []
        for own, bound in zip(ratios.T, (0.05, 0.1), strict=True):
            cells += [f"{np.median(own):.2f}", f"{np.sum(abs(own - 1) < bound)} of {len(SEEDS)}"]
        rows.append([name, *cells])
    print_table(["Continuum", "Disc's flux", "Within 5%", "Absorbers' flux", "Within 10%"], rows)


def measurable(scene: Scene, kind: str) -> tuple[Floats, Mask]:
    """The true velocities of a galaxy's "stars" or "gas", and where they are bright enough."""
    if kind == "stars":
        return scene.shifts[0], np.median(scene.cube / np.sqrt(scene.variance), 0) > STARS_SEEN
    k = scene.labels.index("H alpha")
    significance = scene.maps[k] * np.sqrt(
        np.tensordot(scene.spectra[k] ** 2, 1 / scene.variance, 1)
    )
    return scene.shifts[k], significance > LINE_SEEN


def speed_error(found: Floats, true: Floats, where: Mask) -> float:
    """RMS, without the zero of velocity, which no blind fit knows."""
    return float(np.std((found - true)[where]))


def galaxy_errors(result: xr.Dataset, scene: Scene, kind: str) -> tuple[float, float]:
    """The velocities' RMS error, and the share of them that `shift_error` covers."""
    if (group := group_of(result, kind)) is None:
        return np.inf, 0.0
    true, where = measurable(scene, kind)
    miss = (group["shift"].values - true)[where]
    covered = np.abs(miss - np.median(miss)) < group["shift_error"].values[where]
    return speed_error(group["shift"].values, true, where), covered.mean()


def galaxy() -> None:
    rows, seeds = [], SEEDS[:5]
    for name, kinds in (("Stars and gas", ("stars", "gas")), ("Stars alone", ("stars",))):
        right, figures = 0, []
        for seed in seeds:
            scene = simulate("galaxy", seed=seed, gas=len(kinds) - 1, **GALAXY)
            result = unmix(scene.to_hdulist(), "best")
            right += len(members(result)) == len(kinds)
            figures.append([galaxy_errors(result, scene, kind) for kind in kinds])
        cells = [cell for e, c in np.median(figures, axis=0) for cell in (f"{e:.1f}", f"{c:.0%}")]
        rows.append([name, f"{right} of {len(seeds)}", *cells, *[""] * (4 - len(cells))])
    print_table(["Scene", "Count right", "Stars, km/s", "Covered", "Gas, km/s", "Covered"], rows)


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

    # In an empty pixel, a line that may leave the band can take any flux.
    found, farthest = [], 5 * scene.widths.mean()
    bounds = np.repeat([[0, -farthest], [np.inf, farthest]], count, axis=1)
    for data in scene.cube.reshape(len(axis), -1).T:
        lines = near * np.maximum(data, 0) + 1e-12
        fluxes = lines.sum(axis=1) / np.sum(near * scene.spectra, axis=1)
        start = np.r_[fluxes, lines @ axis / lines.sum(axis=1) - peaks]
        found.append(least_squares(misfit, start.clip(*bounds), bounds=bounds, args=(data,)).x)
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
    our_errors = errors(by_group(unmix(hdu, "moving")), scene)[::2]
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


def write_disc(path: Path, side: int = 1000, channels: int = 1000) -> Scene:
    """A disc whose brightest line is at 25 sigma, written a channel at a time."""
    rng = np.random.default_rng(0)
    (disc,) = moving.disc(side, channels, rng)
    axis, rest = CHANNEL_WIDTH * np.arange(channels), np.zeros((1, 1))
    spectrum = disc.profile(axis, rest, rest + disc.width)[:, 0, 0]
    noise = disc.flux.max() * spectrum.max() / spectrum.sum() / 25
    header = simulate(side=3, channels=3).to_hdu().header
    header.update(NAXIS1=side, NAXIS2=side, NAXIS3=channels)
    with fits.StreamingHDU(path, header) as stream:
        for velocity in axis[:, None]:
            plane = disc.profile(velocity, disc.shift, rest + disc.width)[0] * disc.flux
            plane = plane / spectrum.sum() + noise * rng.standard_normal(plane.shape, "f4")
            stream.write(plane.astype(np.float32))
    fields = disc.shift[None], np.full((1, side, side), disc.width)
    return Scene(
        np.empty(channels), spectrum[None] / spectrum.sum(), disc.flux[None], noise, 0, *fields
    )


def large() -> None:
    """With no flag, so the command also writes the tiles of `auto`."""
    with tempfile.TemporaryDirectory() as folder:
        scene = write_disc(Path(folder, "disc.fits"))
        cost = run_command(ROOT, Path(folder, "disc.fits"), Path(folder, "out"))
        seconds, memory = cost.seconds, cost.memory / 1e9
        result = by_group(open_result(f"{folder}/out/moving.zarr").load())
    maps, _, shifts, _ = errors(result, scene)
    row = [
        result.sizes["component"],
        f"{seconds:.0f}",
        f"{memory:.2f}",
        f"{maps:.1f}",
        f"{shifts:.3f}",
    ]
    print_table(["Groups", "Wall seconds", "Memory, GB", "NRMSE %", "Shifts, widths"], [row])


if __name__ == "__main__":
    for table in choose_tables(__doc__, [accuracy, layers, absorbers, galaxy, speed, large]):
        table()
