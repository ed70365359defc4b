"""Cubes and tables in, results out, and the store of cached stages."""
