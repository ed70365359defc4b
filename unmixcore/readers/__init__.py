"""Cubes in every form, and tables of spectra. `describe` is the way in."""
