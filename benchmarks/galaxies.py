"""A simulated galaxy, fitted blind and by pPXF, which is told the truth.

pip install ppxf  # for this benchmark alone; it has a licence of its own
python -m benchmarks.galaxies

pPXF gets the true stellar templates, the lines, the redshift, the noise and the instrument's width.
Times are CPU seconds.
"""

import time

import numpy as np
from ppxf.ppxf import ppxf
from ppxf.ppxf_util import gaussian, log_rebin
from threadpoolctl import threadpool_limits

from benchmarks.moving import GALAXY, SEEDS, measurable, speed_error
from benchmarks.real_cubes import group_of
from benchmarks.tables import print_table
from unmixcore import Scene, simulate, unmix
from unmixcore.numerics.arrays import Floats
from unmixcore.simulation.galaxy import RESOLUTION
from unmixcore.simulation.scene import FWHM

STRIDE = 3  # pPXF fits every third row and column
ENDS = 15  # samples, into which the templates' ends could be shifted
KINDS = ("stars", "gas")


def by_ppxf(scene: Scene, pixels: Floats) -> Floats:
    """The (stars or gas, y, x) velocities in these `pixels`."""
    waves, is_gas = scene.wavelengths, np.array(scene.groups) == 1
    stars, logs, step = log_rebin(waves, scene.spectra[~is_gas].T)
    centres = np.exp(scene.spectra[is_gas] @ np.log(waves))
    lines = gaussian(logs, centres, FWHM * RESOLUTION)
    templates, good = np.c_[stars / stars.mean(), lines], np.arange(ENDS, len(logs) - ENDS)
    speeds = np.full((2, *pixels.shape), np.nan)
    for y, x in np.argwhere(pixels):
        data, variance = (log_rebin(waves, v[:, y, x])[0] for v in (scene.cube, scene.variance))
        fit = ppxf(
            templates, data, np.sqrt(variance), step, [[0, 100], [0, 50]], goodpixels=good,
            component=scene.groups, gas_component=is_gas, moments=[2, 2], degree=-1, mdegree=4,
            lam=np.exp(logs), quiet=True,
        )  # fmt: skip
        speeds[:, y, x] = [solution[0] for solution in fit.sol]
    return speeds


def main() -> None:
    unmix(simulate("galaxy", side=12).to_hdulist(), "best")  # loads the compiled kernels
    rows = []
    for seed in SEEDS[:3]:
        scene = simulate("galaxy", seed=seed, **GALAXY)
        pixels = np.zeros(scene.maps.shape[1:], bool)
        pixels[::STRIDE, ::STRIDE] = True
        hdus, start = scene.to_hdulist(), time.process_time()
        result = unmix(hdus, "best")
        middle = time.process_time()
        with threadpool_limits(1):  # idle threads of BLAS would count against it
            theirs = by_ppxf(scene, pixels)
        times = (middle - start) / pixels.size, (time.process_time() - middle) / pixels.sum()
        cells = [" / ".join(f"{1e3 * t:.1f}" for t in times), f"{times[1] / times[0]:.1f}"]
        for kind, speeds in zip(KINDS, theirs, strict=True):
            (true, where), group = measurable(scene, kind), group_of(result, kind)
            ours = np.nan * true if group is None else group["shift"].values
            errors = (speed_error(found, true, where & pixels) for found in (ours, speeds))
            cells.append(" / ".join(f"{error:.1f}" for error in errors))
        rows.append([seed, *cells])
    headings = ["ms a pixel, ours / pPXF", "Times as fast", "Stars, km/s", "Gas, km/s"]
    print_table(["Seed", *headings], rows)


if __name__ == "__main__":
    main()
