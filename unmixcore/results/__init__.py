"""What a run gives: the schema, zarr and FITS, summaries, comparisons and the output folder."""
