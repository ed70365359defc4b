"""Draw the README's picture from the demo's result: unmix demo && python docs/demo_picture.py"""

from pathlib import Path

from matplotlib import pyplot

from unmixcore import open_result, plots

result = open_result("demo/auto.zarr").load()
figure = pyplot.figure(figsize=(9.5, 3.1), layout="constrained")
grid = figure.add_gridspec(1, 2, width_ratios=(1.7, 1))
plots.spectra(result, ax=figure.add_subplot(grid[0]))
plots.composite(result, ax=figure.add_subplot(grid[1], projection=plots.sky_wcs(result)))
figure.savefig(Path(__file__).with_name("demo.png"), dpi=110)
