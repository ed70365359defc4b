"""What runs stages: their keys, the store that caches them, and dask."""
