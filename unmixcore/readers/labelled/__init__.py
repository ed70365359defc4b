"""Arrays with named dimensions and attributes: xarray's, zarr, NetCDF and HDF5."""
