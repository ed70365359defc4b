"""One module for each stage: xarray and dask over the numerics.

Between stages, flux is in units of the cube's scale, and channel widths in units of their
median. `result` restores the cube's own units.
"""
