"""Draw the README's picture from two of the cubes in UNMIX_TEST_CUBES: python docs/picture.py"""

import os
from pathlib import Path

from matplotlib import pyplot

from unmixcore import plots, unmix

cubes = Path(os.environ["UNMIX_TEST_CUBES"])
nebula = unmix(cubes / "pyPAHdb" / "NGC7023_194ch_cubism.fits", sources=3)
galaxy = unmix(cubes / "kapteyn" / "ngc6946.fits", "best")

figure = pyplot.figure(figsize=(13, 3.5), layout="constrained")
grid = figure.add_gridspec(1, 3, width_ratios=(1.6, 1, 1.15))
plots.spectra(nebula, ax=figure.add_subplot(grid[0]))
sky = figure.add_subplot(grid[1], projection=plots.sky_wcs(nebula))
plots.composite(nebula, ax=sky).set_title("NGC 7023: three components")
sky = figure.add_subplot(grid[2], projection=plots.sky_wcs(galaxy))
disc = int(galaxy["group"][galaxy["group_flux"].argmax("component")])
plots.velocity(galaxy, group=disc, ax=sky).set_title("NGC 6946: the disc's velocities")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)
