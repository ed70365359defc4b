"""Line maps, names and objects: against the truth of scenes, and against other tools on real cubes.

python -m benchmarks.measuring [galaxies] [strangers] [pairs] [real] [cost]

`real` and `cost` need the folder of public cubes that UNMIX_TEST_CUBES names.
"""

import os
import time
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from astropy.io import fits
from scipy import ndimage
from scipy.stats import median_abs_deviation

from benchmarks.tables import choose_tables, print_table
from tests.measure.scenes import NEBULA, C, bell, blob, header, optical
from unmixcore import line_ratio, recipe, unmix

METHOD = "best"
SEEDS = range(100, 106)


class Galaxy(NamedTuple):
    cube: fits.HDUList
    redshift: float
    lines: dict[str, np.ndarray]
    floors: dict[str, np.ndarray]  # the error of a fit that is given all but the line's flux


def patchy(rng, side, scale, spread):
    field = ndimage.gaussian_filter(rng.standard_normal((side, side)), scale, mode="wrap")
    return np.exp(spread * field / field.std())


def turning(rng, shape, y, x, size):
    """A disc's light, and its velocity as a share of the top speed."""
    angle, squash = rng.uniform(0, 180), rng.uniform(0.55, 0.9)
    radius = np.sqrt(-2 * np.log(blob(shape, y, x, 1e3, 1e3 * squash, angle))) * 1e3 + 1e-6
    dy, dx = np.indices(shape) - np.reshape([y, x], (2, 1, 1))
    along = dy * np.cos(np.radians(angle)) - dx * np.sin(np.radians(angle))
    return radius / size, np.tanh(2 * radius / size) * along / radius


def galaxy(seed, side=32):
    """Gas whose ratios change, over stars that absorb at its Balmer lines, with shot noise."""
    rng, waves = np.random.default_rng(seed), 4760 + 1.3 * np.arange(1720)
    redshift, speeds = rng.uniform(0.005, 0.035), C * np.log(waves)[:, None, None]
    radius, turn = turning(rng, (side, side), *rng.normal(side / 2, 1, 2), side / 4)
    light, systemic = np.exp(-radius), C * np.log1p(redshift)
    fine = np.arange(speeds.min() - 12_000, speeds.max(), 20.0)
    depth = np.zeros(len(fine))
    depth[rng.integers(0, len(fine), 400)] = rng.exponential(0.8, 400)
    depth = ndimage.gaussian_filter1d(depth, 5.5)
    depth += sum(0.25 * bell(fine, C * np.log(at), 260) for at in (4861.33, 6562.8))
    clean = light * np.interp(speeds - systemic - 110 * turn, fine, np.exp(-depth))
    clean *= (waves[:, None, None] / 5800) ** (0.6 - 0.5 * radius)
    alpha, lines, profiles = 10 * light * patchy(rng, side, 1.5, 0.6), {}, {}
    for name, (rest, ratio) in NEBULA.items():
        sigma = np.hypot(1.1, rest * (30 + 50 * light**2) / C)
        at = rest * np.exp((systemic + 180 * turn) / C)
        profiles[name] = bell(waves[:, None, None], at, sigma) / (sigma * np.sqrt(2 * np.pi))
        lines[name] = alpha * ratio * patchy(rng, side, 2.5, 0.25)
        clean += lines[name] * profiles[name]
    variance = (0.3 + 0.7 * clean) / 40**2
    data = clean + np.sqrt(variance) * rng.standard_normal(clean.shape)
    cards = header("AWAV", 4760.0, 1.3, "Angstrom", BUNIT="1e-17 erg/(s cm2 Angstrom)")
    hdus = [fits.PrimaryHDU(data.astype("f4"), cards), fits.ImageHDU(variance, name="STAT")]
    floors = {name: np.sum(p**2 / variance, axis=0) ** -0.5 for name, p in profiles.items()}
    return Galaxy(fits.HDUList(hdus), redshift, lines, floors)


def line_named(result, name):
    places = np.flatnonzero(result["line_name"].values == name)
    return result.isel(line=places[0]) if places.size else None


def score_galaxies(scenes):
    scores, redshifts = {name: [] for name in NEBULA}, []
    for scene in scenes:
        result = unmix(scene.cube, METHOD)
        redshifts.append(abs((result.attrs["redshift"] or np.inf) - scene.redshift))
        for name, own in scores.items():
            if (line := line_named(result, name)) is not None:
                miss = line["line_flux"].values - scene.lines[name]
                robust = 1.483 * np.median(abs(miss) / scene.floors[name])
                covered = np.mean(abs(miss) < line["line_flux_error"].values)
                own.append((robust, 100 * covered, 100 * miss.sum() / scene.lines[name].sum()))
    rows = [
        [name, f"{len(own)} of {len(redshifts)}"]
        + [
            f"{min(v):z.{n}f} to {max(v):z.{n}f}"
            for v, n in zip(np.transpose(own), (2, 0, 1), strict=False)
        ]
        for name, own in scores.items()
    ]
    print_table(["Line", "Named", "Scatter over the floor", "Errors cover, %", "Bias, %"], rows)
    print(f"The redshift is off by {max(redshifts):.5f} at most.\n")


def galaxies():
    score_galaxies(galaxy(seed) for seed in SEEDS)


def strangers():
    """Rotating discs with two to nine lines at random places, measured at their true velocities."""
    named = found = made = 0
    for seed in range(100):
        rng = np.random.default_rng([1, seed])
        radius, turn = turning(rng, (6, 6), 3, 3, 3)
        places = rng.uniform(4850, 6950, rng.integers(2, 10))
        images = [rng.uniform(1.5, 10) * np.exp(-radius) for _ in places]
        result = optical(places, images, 150 * turn, seed=seed)
        named += any(result["line_name"].values)
        found, made = found + result.sizes["line"], made + len(places)
    print_table(["Scenes", "Lines", "Found", "Scenes with a name"], [[100, made, found, named]])


def pairs():
    """Two discs with one profile, 25 sigma at the brighter one's peak, under a beam."""
    rows, shape, speeds = [], (48, 80), 8.0 * np.arange(80)[:, None, None]
    for seed in SEEDS:
        rng, discs = np.random.default_rng(seed), []
        for x, height in ((22, 1), (58, rng.uniform(0.4, 1))):
            radius, turn = turning(rng, shape, rng.normal(24, 3), x, rng.uniform(5, 8))
            centre = rng.uniform(240, 400) + 110 * turn
            discs.append(height * np.exp(-(radius**2)) * bell(speeds, centre, 11))
        noise = ndimage.gaussian_filter(rng.standard_normal(discs[0].shape), (0, 1.2, 1.2))
        data = sum(discs) + noise / noise.std() / 25
        result = unmix(fits.PrimaryHDU(data, header("VRAD", 0, 8.0, "km/s", BUNIT="K")), METHOD)
        found = result["object_flux"].values[np.argsort(result["object_x"].values)]
        misses = (
            f"{100 * (f / (8 * d.sum()) - 1):+.1f}" for f, d in zip(found, discs, strict=False)
        )
        rows.append([seed, len(found), ", ".join(misses)])
    print_table(["Seed", "Objects", "Flux error, %"], rows)


def cubes():
    if not (folder := os.environ.get("UNMIX_TEST_CUBES")):
        raise SystemExit("Set UNMIX_TEST_CUBES to the folder of public cubes.")
    return Path(folder)


def real():
    rows = []
    result = unmix(cubes() / "pyFAT-astro/NGC_2903.fits", METHOD)
    rows.append(["NGC 2903, objects", result.sizes["object"], "1, SoFiA"])
    main = result.isel(object=int(np.argmax(result["object_flux"].values)))
    for name, theirs in (("physical_flux", 260), ("velocity", 548.9), ("w50", 369), ("w20", 388)):
        rows.append(
            [f"NGC 2903, `object_{name}`", f"{main[f'object_{name}']:.1f}", f"{theirs}, SoFiA"]
        )

    stem = cubes() / "spaxelsleuth/209807_A"
    arms = {"red": {"H alpha": "Halpha", "[N II] 6583": "NII6583"}}
    arms["blue"] = {"H beta": "Hbeta", "[O III] 5007": "OIII5007"}
    for arm, lines in arms.items():
        result = unmix(f"{stem}_sectors_{arm}.fits.gz", METHOD)
        for name, theirs in lines.items():
            survey = fits.getdata(f"{stem}_{theirs}_sectors_1-comp.fits").reshape(-1, 50, 50)[0]
            ratio = (line_named(result, name)["line_flux"].values / survey)[survey > 0]
            scatter = median_abs_deviation(ratio, scale="normal", nan_policy="omit")
            ours = f"{np.nanmedian(ratio):.2f}, with a scatter of {scatter:.2f}"
            rows.append([f"SAMI 209807, {name} over the survey's", ours, "1, LZIFU"])

    result = unmix(cubes() / "pyPAHdb/sample_data_NGC7023.fits", METHOD)
    for name in ("PAH 6.2", "PAH 7.7"):
        low, high = np.nanpercentile(line_ratio(result, name, "PAH 11.3")["ratio"], [5, 95])
        rows.append([f"NGC 7023, {name} over PAH 11.3", f"{low:.1f} to {high:.1f}", ""])
    print_table(["Quantity", "Here", "Other tool"], rows)


def cost():
    """CPU time in one process, on a second run, so without imports or compiling."""
    rows, measure, spent = [], recipe.measured, [0.0]

    def timed(*arguments):
        start = time.process_time()
        result = measure(*arguments)
        spent[0] += time.process_time() - start
        return result

    for name in (
        "pyPAHdb/sample_data_NGC7023.fits",
        "pyFAT-astro/NGC_2903.fits",
        "scousepy_tutorials/n2h+10_37.fits",
        "spaxelsleuth/209807_A_sectors_red.fits.gz",
    ):
        with mock.patch.object(recipe, "measured", timed):
            for _ in range(2):
                spent[0], start = 0, time.process_time()
                unmix(cubes() / name, METHOD)
        rest = time.process_time() - start - spent[0]
        rows.append([Path(name).name, f"{rest:.2f}", f"{100 * spent[0] / rest:.0f}"])
    print_table(["Cube", "Unmixing, s", "Measuring adds, %"], rows)


if __name__ == "__main__":
    for chosen in choose_tables(__doc__, [galaxies, strangers, pairs, real, cost]):
        chosen()
